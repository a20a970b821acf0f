"""Real Apache Kafka for tests and benchmarks. `python -m tests.broker` starts it by hand."""

from tests.broker.client import Client, blocking, unique
from tests.broker.jars import Unavailable
from tests.broker.processes import free_port, free_ports, wait_for
from tests.broker.server import Broker, cluster
from tests.broker.worker import Worker

__all__ = [
    "Broker",
    "Client",
    "Unavailable",
    "Worker",
    "blocking",
    "cluster",
    "free_port",
    "free_ports",
    "unique",
    "wait_for",
]
