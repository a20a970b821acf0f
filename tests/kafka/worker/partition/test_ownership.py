from tests.kafka.worker.offline import feed, watcher
from tests.kafka.worker.signals import IN_FAULT, RECOVERED


def test_a_new_incident_is_urgent_and_its_end_can_wait_a_moment():
    stage = watcher()
    feed(stage, "a", range(IN_FAULT))
    assert (stage.pending.urgent, stage.pending.resolves) == (True, False)
    stage.seal(0)
    stage.committed()
    feed(stage, "a", range(IN_FAULT, RECOVERED))
    assert (stage.pending.urgent, stage.pending.resolves) == (False, True)
