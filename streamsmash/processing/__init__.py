"""One partition's records in, events and dead letters out. No Kafka client here."""
