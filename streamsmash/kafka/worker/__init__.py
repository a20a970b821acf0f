"""The service behind `streamsmash run`.

Start with commit.py, the protocol that keeps the promise, and partition.py, the life of one input
partition. Each has a task and clients of its own; the consumer group only shares them out.
"""
