"""What holds for every kind of unit, and for every row of the command table."""

import subprocess
import sys
from copy import copy
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

import streamsmash as ss
from streamsmash.detection.assets import asset_commands
from streamsmash.detection.channel import commands as channel_commands
from streamsmash.detection.cohorts import cohort_commands
from streamsmash.detection.commands.execution import execute
from streamsmash.detection.commands.messages import Request, Result, combine
from streamsmash.detection.commands.table import COMMAND_TABLE
from tests.detection.assets.pump import Pump, anomalies_of, plant
from tests.detection.cohorts import machines, test_arrival
from tests.detection.signals import T0, fleet_of, noise, readings, smooth

ARGUMENTS = {
    "label": {"label": "worn"},
    "mute": {"since": 0.0, "until": 4e9},
    "note": {"note": "Seen.", "incident": "earlier"},
    "review": {"verdict": "fault", "incident": "earlier"},
}


class Subject:
    """A unit that has learnt what is normal. `feed` returns the anomaly events of a stretch."""

    unsupported = ()
    """The commands that this kind does not carry out."""

    @property
    def unit(self):
        return self.units.registry.named(self.name)

    def command(self, action, **fields):
        fields = {"channel": self.name} | ARGUMENTS.get(action, {}) | fields
        events, result = execute(self.units.registry, Request(action=action, **fields), T0)
        if result.library:  # a whole number in it is a float after a restart, so compare content
            content = ss.Library.from_bytes(result.library).describe() | {"fingerprint": None}
            result = replace(result, library=content)
        return events, result

    def saved(self):
        return {key: unit.save() for key, unit in self.units.registry.units.items()}

    def restart(self):
        saved, mutes, self.units = self.saved(), self.units.registry.mutes, self.empty()
        self.units.registry.mutes[:] = mutes
        for key, data in saved.items():
            self.units.registry.restore(key, data, T0)


class OneChannel(Subject):
    name, logic, empty = "sensor", channel_commands, staticmethod(fleet_of)

    def __init__(self):
        self.units, self.count = self.empty(), 0
        assert self.send(noise(3000)) == []

    def send(self, values):
        times, self.count = T0 + self.count + np.arange(len(values)), self.count + len(values)
        return anomalies_of(self.units, readings(values, times))

    def feed(self, faulty):
        return self.send(smooth(1500, self.count, 0.95 * faulty))


class OneAsset(Subject):
    name, logic, empty = "pump", asset_commands, staticmethod(plant)

    def __init__(self):
        self.pump = Pump()
        self.units = self.pump.fleet
        assert self.pump.run(2200) == []

    def feed(self, faulty):
        self.pump = copy(self.pump)  # subjects from `firing` share it at first
        self.pump.fleet = self.units
        return self.pump.run(100, flow=-6) if faulty else self.pump.run(300)


class OneMember(Subject):
    name, logic, empty = "panel-3", cohort_commands, staticmethod(test_arrival.new_set)
    unsupported = ("label", "export")

    def __init__(self):
        self.table, self.times = machines.panels(count=8, days=14)
        self.units, self.day = test_arrival.learnt(self.table, self.times), 4

    def feed(self, faulty):
        table = self.table | {self.name: self.table[self.name] * (0.7 if faulty else 1)}
        rows, self.day = range(self.day * machines.DAY, (self.day + 1) * machines.DAY), self.day + 1
        return test_arrival.send(self.units, table, self.times, rows, test_arrival.WAIT)


@pytest.fixture(params=[OneChannel, OneAsset, OneMember])
def kind(request):
    return request.param


def never_restarted(kind):
    subject = kind()
    assert subject.feed(faulty=True)[-1].state == "firing"
    return subject


_original = cache(never_restarted)


def firing(kind):
    """A subject with an open incident, restored from one that learns only once."""
    subject = copy(_original(kind))
    subject.restart()
    return subject


def later_events(subject):
    return [subject.feed(faulty) for faulty in (True, False, True)]


def test_status_detail_and_open_incidents_agree_with_the_events(kind):
    subject = kind()
    assert (subject.unit.status().state, subject.unit.learning) == ("normal", False)
    latest = subject.feed(faulty=True)[-1]
    status = subject.unit.status()
    assert (status.channel, status.state, status.incidents) == (subject.name, "firing", (latest,))
    assert subject.units.registry.open_incidents() == [*subject.unit.open_incidents()] == [latest]
    assert subject.units.registry.detail(subject.name).status == status
    assert subject.feed(faulty=False)[-1].resolution == "recovered"
    assert (subject.unit.status().state, subject.units.registry.open_incidents()) == ("normal", [])


@pytest.mark.parametrize(
    ("action", "ending"), [("accept", "accepted"), ("relearn", "reset"), ("mute", "muted")]
)
def test_a_command_ends_the_incident_and_the_fault_raises_no_other(kind, action, ending):
    subject = firing(kind)
    events, result = subject.command(action)
    assert ([event.resolution for event in events], result.resolved) == ([ending], 1)
    assert subject.feed(faulty=True) == []


@pytest.mark.parametrize("action", COMMAND_TABLE)
def test_a_restart_before_or_after_a_command_changes_no_event(kind, action):
    steady, restarted = never_restarted(kind), firing(kind)
    events, result = steady.command(action)
    assert (result.outcome == "done") == (action not in (*kind.unsupported, "undo"))
    assert restarted.command(action) == (events, result)
    restarted.restart()
    assert restarted.unit.status() == steady.unit.status()
    assert later_events(restarted) == later_events(steady)


@pytest.mark.parametrize("action", COMMAND_TABLE)
def test_a_repeated_command_changes_nothing_even_after_a_restart(kind, action):
    subject = firing(kind)
    if action == "undo":
        subject.command("accept")
    subject.command(action)
    subject.restart()
    before = subject.saved(), list(subject.units.registry.mutes)
    assert subject.command(action)[0] == []
    assert (subject.saved(), subject.units.registry.mutes) == before


@pytest.mark.parametrize("action", ["accept", "relearn"])
def test_undo_after_a_repeated_command_brings_the_fault_back(kind, action):
    subject = firing(kind)
    subject.command(action)
    assert subject.feed(faulty=True) == []
    assert subject.command(action)[1].repeated
    assert subject.command("undo")[1].outcome == "done"
    assert subject.feed(faulty=True)[-1].state == "firing"
    assert subject.command(action)[1].resolved == 1


def test_ack_names_the_open_incident_and_leaves_it_open(kind):
    subject = firing(kind)
    (latest,), before = subject.unit.open_incidents(), subject.saved()
    events, result = subject.command("ack")
    assert (events, result.incidents, subject.saved()) == ([], (latest.incident,), before)
    assert subject.command("ack", incident="another")[1].outcome == "refused"


def test_an_active_mute_holds_at_any_sample_time_until_the_wall_clock_ends_it(kind):
    subject, now = firing(kind), 4e9
    subject.command("mute", since=now, until=now + 60)
    (ended,) = subject.units.registry.advance_mutes(now, None).events
    subject.restart()
    assert (ended.resolution, subject.feed(faulty=True)) == ("muted", [])
    assert subject.unit.status().state == "muted"
    subject.units.registry.advance_mutes(now + 60, None)
    assert subject.feed(faulty=True)[-1].state == "firing"


def test_relearn_is_no_repeat_once_the_new_baseline_is_complete(kind):
    subject = firing(kind)
    subject.command("relearn")
    for _ in range(8):
        subject.feed(faulty=False)
    assert not subject.unit.learning
    assert not subject.command("relearn")[1].repeated
    assert subject.unit.learning


def test_accept_is_no_repeat_for_a_new_incident():
    subject = firing(OneChannel)
    subject.command("accept")
    assert subject.send(99 + noise(600))
    assert subject.command("accept")[1].resolved == 1


@pytest.mark.parametrize(
    ("label", "why"), [("normal", "a normal label"), ("", "printable"), ("a\nb", "printable")]
)
def test_a_bad_label_is_refused_and_changes_nothing(kind, label, why):
    subject = firing(kind)
    before = subject.saved()
    events, result = subject.command("label", label=label)
    assert (events, result.outcome, subject.saved()) == ([], "refused", before)
    assert why in result.message


@pytest.mark.parametrize("name", ["pump", "pump/flow"])
def test_normal_is_refused_as_a_label_before_there_is_a_reference(name):
    pump = Pump(max=2000)
    assert pump.run(100, flow=5000)
    request = Request(action="label", channel=name, label="normal")
    assert "a normal label" in execute(pump.fleet.registry, request, T0)[1].message


def test_an_asset_refuses_the_normal_labels_of_its_channels_library():
    pump = Pump(library=ss.Library.learn({"idle": noise(4000)}, normal=["idle"]))
    assert pump.run(600)
    result = execute(pump.fleet.registry, Request(action="label", channel="pump", label="idle"), T0)
    assert '"idle" is a normal label' in result[1].message


@pytest.mark.parametrize("action", ["accept", "label", "undo", "ack"])
def test_with_no_incident_a_command_is_refused_and_changes_nothing(kind, action):
    subject = kind()
    before = subject.saved()
    assert (subject.command(action)[1].outcome, subject.saved()) == ("refused", before)
    assert subject.command(action, channel="nobody")[1].outcome == "absent"


@pytest.mark.parametrize("action", ["accept", "relearn", "mute"])
def test_a_command_that_fails_half_way_is_rolled_back(kind, action, monkeypatch):
    subject, untouched = firing(kind), firing(kind)
    owner, name = (type(subject.unit), "follow_mutes") if action == "mute" else (kind.logic, action)
    logic = getattr(owner, name)

    def failing(*arguments):
        monkeypatch.undo()
        logic(*arguments)
        raise ZeroDivisionError

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(ZeroDivisionError):
        subject.command(action)
    assert (subject.unit.status(), subject.units.registry.mutes) == (untouched.unit.status(), [])
    assert later_events(subject) == later_events(untouched)


DONE, ABSENT = Result(outcome="done", resolved=1), Result(outcome="absent")
REFUSED, REPEATED = Result(outcome="refused", message="a"), Result(outcome="done", repeated=True)
FIRING = Result(outcome="refused", message="b", firing=True)


@pytest.mark.parametrize(
    ("results", "complete", "pattern", "meaning"),
    [
        ([REFUSED, DONE], True, False, DONE),
        ([REPEATED, DONE], True, False, DONE),
        ([DONE], False, False, DONE),
        ([ABSENT, REFUSED, FIRING], True, False, FIRING),
        ([ABSENT, ABSENT], True, False, ABSENT),
        ([ABSENT], False, False, Result(outcome="unanswered")),
        ([DONE], False, True, Result(outcome="unanswered")),
        ([DONE, REFUSED], True, True, REFUSED),
        ([DONE, DONE], True, True, Result(outcome="done", resolved=2)),
    ],
)
def test_replies_mean_the_same_in_any_order(results, complete, pattern, meaning):
    for order in (results, results[::-1]):
        assert combine(order, complete=complete, pattern=pattern) == meaning


def test_the_command_table_loads_neither_numba_nor_numpy():
    code = "import sys, streamsmash.detection.commands.execution; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "numpy"} & set(loaded)
