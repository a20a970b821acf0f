"""Consuming, committing, state and topics: the only importer of aiokafka."""
