import functools
import hashlib
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from tests.broker import Unavailable, jars


def test_what_is_produced_can_be_read(broker):
    topic = broker.create_topic(partitions=2)
    broker.produce(topic, [("a", {"value": 1}, 1), ("b", {"value": 2}, 0)])
    assert broker.read_json(topic) == [{"value": 2}, {"value": 1}]


def test_without_maven_jars_are_downloaded_checked_and_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jar, pinned = tmp_path / "a.jar", tmp_path / "pinned"
    pinned.write_text(f"{hashlib.sha256(b'right').hexdigest()}  a.jar\n")
    monkeypatch.delenv(jars.REPOSITORY, raising=False)
    with pytest.raises(Unavailable, match="install Maven"):
        jars.fetch(pinned)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        central = f"http://127.0.0.1:{server.server_port}"
        with pytest.raises(Unavailable, match="could not be fetched"):
            jars.fetch(pinned, central)
        jar.write_bytes(b"wrong")
        with pytest.raises(Unavailable, match="checksum"):
            jars.fetch(pinned, central)
        jar.write_bytes(b"right")
        jars.fetch(pinned, central)
        server.shutdown()
    assert (jars.fetch(pinned, central) / "a.jar").read_bytes() == b"right"
