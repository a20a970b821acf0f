import time
from contextlib import ExitStack

import pytest

from tests.broker import Broker, cluster
from tests.kafka.worker.plant import Plant
from tests.kafka.worker.signals import CYCLE, IN_FAULT, LEARNT, RECOVERED

pytestmark = [
    pytest.mark.usefixtures("kafka_installed"),
    pytest.mark.timeout(900),
    pytest.mark.slow,
]
QUICK_TO_NOTICE = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}


def wait_until_unready(worker):
    worker.wait_for(lambda: worker.get("/readyz")[0] == 503)
    worker.wait_for(lambda: worker.metric("streamsmash_failures_total", cause="connection"))


def test_a_broker_that_is_down_at_start_restarts_and_is_then_gone_for_long(tmp_path):
    with Broker(QUICK_TO_NOTICE) as broker, Plant(broker, tmp_path, partitions=2) as plant:
        plant.waits |= {"ANSWER": 5.0, "STOP": 2.0}
        plant.run_until(LEARNT + 5)
        broker.stop()
        worker = plant.start()
        wait_until_unready(worker)
        assert broker.bootstrap in worker.get("/readyz")[1]
        broker.start()
        plant.settle()

        plant.run_until(IN_FAULT)
        broker.kill()
        broker.start()
        plant.run_until(RECOVERED)
        plant.settle()

        worker.wait_until_ready()
        memory = worker.metric("streamsmash_process_resident_memory_bytes")
        failures = worker.metric("streamsmash_failures_total")
        plant.run_for(CYCLE)
        broker.kill()
        gone = time.monotonic()
        wait_until_unready(worker)
        worker.wait_for(lambda: time.monotonic() > gone + 2 * plant.waits["ANSWER"])
        assert [worker.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        assert worker.metric("streamsmash_failures_total") - failures < 60  # it backs off
        assert worker.metric("streamsmash_process_resident_memory_bytes") < memory + 30e6
        broker.start()
        plant.run_for(CYCLE)
        plant.assert_undisturbed()
        plant.assert_consistent()

        worker.wait_until_ready()
        broker.kill()
        assert worker.stop() == 0


def test_the_loss_of_one_broker_out_of_three_changes_nothing(tmp_path):
    brokers = cluster(3, QUICK_TO_NOTICE)
    with ExitStack() as stack:
        for each in brokers:
            stack.callback(each.close)
            each.launch()
        for each in brokers:
            each.wait_until_started()
        plant = stack.enter_context(
            Plant(brokers[0], tmp_path, partitions=3, channels=3, replication=3)
        )
        plant.waits["ANSWER"] = 10.0
        plant.settings["kafka"]["bootstrap"] = [each.bootstrap for each in brokers]
        worker = plant.start().wait_until_ready()
        plant.run_until(IN_FAULT)
        plant.settle()

        # The group's coordinator, which also leads one input partition, hurts most.
        doomed = brokers[0].admin(lambda admin: admin.find_coordinator(plant.name))
        plant.broker = survivor = brokers[doomed - 1]
        plant.run_for(10)
        brokers[doomed].kill()

        def noticed():
            try:
                return len(survivor.admin(lambda admin: admin.describe_cluster())["brokers"]) == 2
            except Exception:
                return False

        worker.wait_for(noticed, "the cluster to notice")
        plant.run_until(RECOVERED + CYCLE)
        plant.assert_undisturbed()
        worker.wait_until_ready()
