"""The `broker` fixture: one Kafka for the whole run, whichever xdist worker asks first."""

import atexit
import os

import pytest

from tests.broker import jars
from tests.broker.client import Client
from tests.broker.server import Broker, java


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "kafka_installed" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.broker)


@pytest.fixture(scope="session")
def kafka_installed():
    """For tests that start brokers of their own."""
    try:
        java()
        jars.fetch()
    except jars.Unavailable as reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))


@pytest.fixture(scope="session")
def _shared_broker(kafka_installed, tmp_path_factory):
    """A Client of the shared broker, or of the one at STREAMSMASH_TEST_BOOTSTRAP."""
    if bootstrap := os.environ.get("STREAMSMASH_TEST_BOOTSTRAP"):
        return Client(bootstrap)
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    address = shared / "broker"
    with jars.locked(shared / "broker.lock"):
        if not address.exists():
            server = Broker()
            # Not a fixture teardown: this process lives on until every xdist worker is done.
            atexit.register(server.close)
            address.write_text(f"{server.start().bootstrap}\n{server.folder}")
    return Client(*address.read_text().splitlines())


@pytest.fixture(scope="module")
def broker(_shared_broker):
    """Each file's topics are deleted, because many clients keep reading the list of all topics."""
    yield _shared_broker
    _shared_broker.delete_own_topics()
