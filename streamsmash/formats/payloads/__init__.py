"""Kafka records as producers send them, read into samples. Nothing here keeps a channel's state."""
