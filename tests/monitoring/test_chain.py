"""A topic, a real worker, Prometheus, Alertmanager and a webhook, end to end."""

import json
import math

import numpy as np
import pytest

from streamsmash.detection.library.library import Library
from tests.broker import unique
from tests.kafka.worker.forked import ForkedWorker
from tests.monitoring.chain import CONFIGS, Chain

VARIABLES = {"$job": "streamsmash", "$channel": ".*", "$__rate_interval": "5m"}


def healthy(random, size=8192):
    return random.standard_normal(size)


def worn(random, size=8192):
    return np.convolve(random.standard_normal(size + 3), [0.5] * 4, "valid")


class Plant:
    def __init__(self, broker, chain, folder):
        self.broker, self.chain, self.topic = broker, chain, broker.create_topic()
        self.random = np.random.default_rng(0)
        recordings = {"normal": [healthy(self.random, 10**5)], "worn": [worn(self.random, 10**5)]}
        Library.learn(recordings, window=1024).save(folder / "pumps.smash")
        self.settings = {
            "name": unique("chain"),
            "kafka": {"bootstrap": broker.bootstrap, "own_topics": {"partitions": 1}},
            "input": {"topics": [self.topic]},
            "channels": [{"match": "*", "library": "pumps.smash", "silent_after": "never"}],
            "http": {"listen": chain.worker},
        }

    def send(self, channel, source):
        self.broker.produce(self.topic, [(channel, {"values": source(self.random).tolist()})])

    def alerts(self, channel):
        return [alert for alert in self.chain.alerts if alert["labels"].get("channel") == channel]


@pytest.fixture(scope="module")
def plant(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    with Chain(folder) as chain:
        plant = Plant(broker, chain, folder)
        with ForkedWorker(plant.settings, folder) as plant.worker:
            plant.worker.wait_until_ready()
            plant.worker.wait_for(lambda: chain.query("streamsmash_ready == 1"), "a scrape")
            yield plant


def test_a_fault_in_a_topic_reaches_a_webhook_and_then_resolves(plant):
    plant.send("calm", healthy)
    plant.send("pump", healthy)
    plant.send("pump", worn)

    def latest(status):
        named = [alert for alert in plant.alerts("pump") if alert["labels"].get("label") == "worn"]
        return named and named[-1]["status"] == status and named[-1]

    fired = plant.worker.wait_for(lambda: latest("firing"), "the alert")
    events = plant.broker.read_json(f"{plant.settings['name']}.anomaly")
    assert fired["labels"]["alertname"] == "StreamsmashIncident"
    assert fired["annotations"] == {"summary": "pump: worn", "description": events[-1]["summary"]}

    plant.send("pump", healthy)
    resolved = plant.worker.wait_for(lambda: latest("resolved"), "the alert to resolve")
    assert resolved["fingerprint"] == fired["fingerprint"]
    assert plant.alerts("calm") == []


def test_every_query_of_the_dashboard_returns_data(plant):
    plant.send("fan", healthy)
    plant.send("fan", worn)
    dashboard = json.loads((CONFIGS / "grafana-dashboard.json").read_text())
    queries = {
        target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])
    }
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = variable["query"].removeprefix("label_values(")[:-1].rsplit(", ", 1)
            queries.add(f"count by ({label}) ({series}) unless on ({label}) vector(0)")
    assert len(queries) > 20

    def answered(query):
        for variable, value in VARIABLES.items():
            query = query.replace(variable, value)
        return any(math.isfinite(float(found["value"][1])) for found in plant.chain.query(query))

    for query in sorted(queries):
        plant.worker.wait_for(lambda query=query: answered(query), query, timeout=60)
