"""Whom a notice goes to, when, and in what words."""

import pytest

from streamsmash.errors import InputError
from streamsmash.notify import messages as wording
from streamsmash.notify.delivery import Notice
from streamsmash.notify.outbox import PacedOutbox
from streamsmash.notify.selection import NotifiedIncidents, wanted
from tests.notify.receivers import settings_with
from tests.web.live.site import event

PAGE = "http://page/"


def receivers(*notify):
    return settings_with(*notify).notify


def compose(events, plant, page, room):
    return wording.compose(Notice(tuple(events)), plant, page, room, now=0)


def silent(n, state="firing"):
    return event(f"gateway/{n:03}", state, "silent", incident=str(n), severity="warning")


def test_a_receiver_keeps_its_name_when_its_secret_changes_and_the_name_gives_none_away(
    monkeypatch,
):
    notify = [{"url": "${HOOK}"}, {"url": "${HOOK}"}, {"url": "slack://s3cret/${HOOK}"}]
    names = []
    for secret in ("s3cret", "other"):
        monkeypatch.setenv("HOOK", secret)
        names.append([each.name for each in receivers(*notify, {"url": {"file": "a/pager.txt"}})])
    assert names[0] == names[1] == ["HOOK", "HOOK-2", names[0][2], "pager"]
    assert names[0][2].startswith("slack-") and "s3cret" not in repr(receivers(*notify))
    with pytest.raises(InputError, match=r"notify\[0\].name is used by two receivers"):
        receivers({"url": "a", "name": "x"}, {"url": "b", "name": "x"})


def test_only_criticals_of_the_chosen_channels_are_sent_unless_told_otherwise():
    plain, chosen = receivers({"url": "a"}, {"url": "b", "severity": "warning", "match": "pump/*"})
    events = [event(c, severity=s) for c in ("pump/a", "fan") for s in ("warning", "critical")]
    assert [wanted(plain, each) for each in events] == [False, True, False, True]
    assert [wanted(chosen, each) for each in events] == [True, True, False, False]


def test_an_end_goes_to_whoever_was_told_of_the_start_and_to_nobody_else():
    told = NotifiedIncidents.none()
    assert told.admit(silent(1), chosen=True)
    told = NotifiedIncidents(told.save())
    assert not told.admit(silent(2, "resolved"), chosen=True)
    assert told.admit(silent(1, "resolved"), chosen=False)


def test_every_later_firing_goes_to_whoever_was_told_of_the_incident():
    told = NotifiedIncidents.none()
    assert all(told.admit(event("pump"), chosen=True) for _ in range(2))
    assert told.admit(event("pump", severity="warning"), chosen=False)


def test_no_end_is_lost_when_more_are_open_than_fit_beside_an_offset():
    told = NotifiedIncidents.none()
    for n in range(2000):
        told.admit(silent(n), chosen=True)
    assert len(told.save()) < 4096
    told = NotifiedIncidents(told.save())
    assert all(told.admit(silent(n, "resolved"), chosen=True) for n in range(2000))


def messages(arrivals, seconds=1500):
    """When each message goes out, and its events, for events that arrive by the second."""
    outbox, sent = PacedOutbox(), []
    for now in range(seconds):
        for each in arrivals.get(now, ()):
            outbox.add(each, now)
        while notice := outbox.due(now):
            outbox.sent(notice, now)
            sent.append((now, list(notice.events)))
    return sent


def test_a_few_incidents_get_a_message_each_and_a_storm_gets_one():
    few, storm = [silent(n) for n in range(3)], [silent(n) for n in range(500)]
    assert messages({0: few}) == [(2, [each]) for each in few]
    assert messages({0: storm[:200], 1: storm[200:]}) == [(3, storm)]


def test_a_slow_storm_is_a_few_messages_that_lose_nothing_and_do_not_delay_a_critical():
    arrivals, critical = {n: [silent(n)] for n in range(500)}, event("pump", severity="critical")
    arrivals[400].append(critical)
    sent = messages(arrivals)
    assert len(sent) <= 9
    assert [e for _, events in sent for e in events] == [e for es in arrivals.values() for e in es]
    assert [when for when, events in sent if critical in events] == [400]


def test_a_message_says_what_an_operator_would_and_links_to_the_incident():
    summary = "84.2 °C, usually 58 to 66. Rising for 1 h 50 min."
    message = compose([event("pump-7/bearing", summary=summary)], "plant", PAGE, 1000)
    assert message.title == "CRITICAL pump-7/bearing (plant)"
    assert message.body == f"CRITICAL  pump-7/bearing  {summary}\nhttp://page/#incident=i"


@pytest.mark.parametrize("room", [160, 800, 10_000])
def test_a_storm_says_how_many_and_which_within_the_room(room):
    message = compose([*map(silent, range(500)), event("pump")], "plant", PAGE, room)
    assert message.title == "1 critical, 500 warning (plant)"
    assert message.body.startswith("CRITICAL  pump  It changed.")
    assert "WARNING  500 channels silent, all in gateway/:" in message.body
    assert len(message.body) <= room and message.body.endswith(PAGE)
    named = message.body.count("gateway/") - 1
    assert named == 500 or f"and {500 - named} more" in message.body


def test_a_name_can_neither_forge_a_line_nor_call_a_whole_room():
    message = compose([event("a\nCRITICAL @everyone <@123> <!here>")], "plant", PAGE, 1000)
    assert message.title == "CRITICAL an incident (plant)"
    assert message.body.count("\n") == 1
    assert "@everyone" not in message.body and "<@123" not in message.body
