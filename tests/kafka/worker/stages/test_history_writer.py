import json

from streamsmash.kafka.worker.stages import history_writer
from tests.kafka.worker.offline import feed, watcher
from tests.kafka.worker.signals import IN_FAULT, RECOVERED


def kept(stage):
    messages = [each for each in stage.pending.messages if each.topic == "plant.incidents"]
    return [json.loads(each.value) for each in messages if b"/event/" not in each.key]


def firing(until=IN_FAULT):
    stage = watcher()
    stage._context.optional.usable.add("plant.incidents")
    feed(stage, "pump", range(until))
    return stage


def test_an_alert_commits_with_its_record_and_its_picture_follows():
    stage = firing()
    events = [event.id for event in stage.pending.events if event.type == "anomaly"]
    assert [record["event"]["id"] for record in kept(stage)] == events
    *_, alert = kept(stage)
    assert alert["picture"] is None
    stage.seal(0)
    feed(stage, "pump", [IN_FAULT])
    [again] = kept(stage)
    assert again["picture"] and again | {"picture": None} == alert


def test_an_open_incident_is_written_again():
    stage = firing()
    stage.tick(0, None)
    stage.seal(0)
    for _ in range(2):
        stage.tick(4e9, None)
    written = [(it["moment"], bool(it["picture"])) for it in kept(stage)]
    assert written == [("open", True)]


def test_an_incident_that_ends_within_a_batch_has_its_pictures_at_once_and_stays_ended():
    stage = firing(RECOVERED)
    stage.tick(4e9, None)
    written = [(it["moment"], bool(it["picture"])) for it in kept(stage)]
    assert (written[0], written[-1]) == (("opened", True), ("resolved", True))


def test_a_fault_in_a_picture_costs_the_picture_alone(monkeypatch):
    monkeypatch.setattr(history_writer, "take_picture", lambda *_: 1 / 0)
    stage = firing()
    stage.tick(4e9, None)
    assert {record["picture"] for record in kept(stage)} == {None}
