"""From bytes to samples: Kafka payloads and files."""
