"""Kafka records as producers send them."""
