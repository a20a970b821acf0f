"""Make the anomaly events of one channel, with ids that are the same on every replay."""

import hashlib
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.events import (
    AnomalyEvent,
    Reason,
    Resolution,
    format_time,
    resolution,
)
from streamsmash.detection.incidents.life_cycle import Standing, Step
from streamsmash.detection.incidents.summary import duration
from streamsmash.detection.kernels.memory import Record

MAX_SCORE = 1000.0
RECENT_EVENTS = 8
_DETECTORS: dict[Reason, str] = {
    "unknown": "pattern",
    "known_fault": "pattern",
    "out_of_range": "level",
    "flatline": "flatline",
    "silent": "silence",
    "limit": "limit",
    "relation": "relation",
    "odd_one_out": "cohort",
}


class Finding(NamedTuple):
    """What an event says of the samples."""

    start: int
    score: float
    summary: str
    value: float | None = None
    usual: tuple[float, float] | None = None
    unit: str | None = None
    """Where it is not the journal's own."""
    channels: tuple[str, ...] | None = None
    detector: str | None = None
    """Where it is not the usual one for the reason."""
    change_per_day: float | None = None
    reaches_limit: str | None = None


def ratio(value: float, mid: float, limit: float) -> float:
    """A score: how many times as far from the mid a value is as its limit."""
    out, room = abs(value - mid), abs(limit - mid)
    return float(max(out / room, 1.0)) if out < MAX_SCORE * room else MAX_SCORE


class JournalState(msgspec.Struct):
    """The part of a journal that is saved."""

    origin: str
    """Goes into ids, so that a channel that expired and came back gets new ones."""
    open: AnomalyEvent | None = None
    silence: AnomalyEvent | None = None
    silences: int = 0
    recent: list[AnomalyEvent] = []
    written: int = 0
    last_command: str = ""
    """As `Unit.last_command`."""
    lasting: dict[str, AnomalyEvent] = {}
    """The latest event of each open trend or wear, by the channel that shows it."""


class Journal:
    """At most one incident from the samples, and one from the clock, is open at a time.

    A trend, or the wear of each channel of an asset, is a `lasting` incident beside those.

    `record` says how far the samples have got, and what the first of them was. Where several
    events can be decided at one count, as in a row of an asset, ids are `numbered` too.
    """

    __slots__ = ("_channel", "_numbered", "_prefix", "_record", "asset", "cohort", "state", "unit")

    def __init__(
        self, channel: str, record: Record, origin: str, *, numbered: bool = False
    ) -> None:
        self._channel, self._record, self._prefix = channel, record, ""
        self.state = JournalState(origin)
        self._numbered = numbered
        self.unit: str | None = None
        self.asset: str | None = None
        self.cohort: str | None = None

    @property
    def firing(self) -> tuple[AnomalyEvent, ...]:
        """The latest event of each open incident."""
        state = self.state
        return tuple(filter(None, (*state.lasting.values(), state.open, state.silence)))

    @property
    def channel(self) -> str:
        """The name in its events."""
        return self._channel

    @contextmanager
    def apart(self, key: str) -> Iterator["Journal"]:
        """A journal whose incident from the samples is this one's lasting incident `key`."""
        state, own = self.state, Journal(self._channel, self._record, "", numbered=True)
        own.unit, own.asset = self.unit, self.asset
        own.state = replace(state, origin=f"{state.origin} {key}", open=state.lasting.get(key))
        yield own
        others = {name: event for name, event in state.lasting.items() if name != key}
        state.lasting = others | ({key: own.state.open} if own.state.open else {})
        state.recent, state.written = own.state.recent, own.state.written
        state.last_command = own.state.last_command

    def identify(self, end: int, time: float) -> str:
        """An id for what was decided at a sample.

        It includes the time, so ids stay unique if the count restarts after a lost checkpoint.
        """
        prefix = self._prefix
        if not prefix:
            record = self._record
            first = (float(record["first_time"]), float(record["first_value"]))
            source = repr((self._channel, self.state.origin, first)).encode()
            prefix = hashlib.blake2b(source, digest_size=8).hexdigest()
            self._prefix = prefix if record["count"] else ""
        return f"{prefix}-{end}-{round(time * 1000):x}" if abs(time) < 1e15 else f"{prefix}-{end}"

    def _here(self) -> str:
        here = self.identify(int(self._record["count"]), float(self._record["time"]))
        return f"{here}-{self.state.written}" if self._numbered else here

    def _firing(
        self, name: str, incident: str, standing: Standing, found: Finding, time: float
    ) -> AnomalyEvent:
        return AnomalyEvent(
            id=name,
            incident=incident,
            channel=self._channel,
            time=format_time(time),
            start=max(found.start, 0),
            end=int(self._record["count"]),
            state="firing",
            reason=standing.reason,
            label=standing.label,
            score=_shown(found.score),
            summary=found.summary,
            severity=standing.severity,
            value=found.value,
            usual=found.usual,
            unit=found.unit or self.unit,
            asset=self.asset,
            channels=found.channels,
            cohort=self.cohort,
            detector=found.detector or _DETECTORS[standing.reason],
            change_per_day=found.change_per_day,
            reaches_limit=found.reaches_limit,
        )

    def show(
        self, standing: Standing, find: Callable[[], Finding], *, again: bool = False
    ) -> list[AnomalyEvent]:
        """Conditions hold at the latest sample: open an incident or let it grow, if that is due.

        With `again`, it fires even though its reason and severity stay: it has become much worse,
        or another channel has joined it.
        """
        before = self.state.open
        step, grown = life_cycle.step(before, standing)
        if (step is Step.NOTHING and not again) or not grown:
            return []
        here, found = self._here(), find()
        incident = before.incident if before else f"{here}-incident"
        found = found._replace(start=before.start) if before else found
        if not before:
            self.state.last_command = ""
        time = float(self._record["time"])
        name = f"{here}-{grown.reason}" + "-again" * (step is Step.NOTHING)
        self.state.open = self._firing(name, incident, grown, found, time)
        return self._note(self.state.open)

    def name(self, label: str, words: str, now: float) -> list[AnomalyEvent]:
        """An operator gave the open incident, if there is one, a label. Its summary is kept."""
        before = self.state.open
        step, grown = life_cycle.step(before, Standing("known_fault", "critical", label))
        if not before or not grown or step is Step.NOTHING:
            return []
        digest = hashlib.blake2b(f"{before.id} {label}".encode(), digest_size=4).hexdigest()
        self.state.open = replace(
            before,
            id=f"{self._here()}-{digest}",
            time=format_time(now),
            end=int(self._record["count"]),
            summary=f"{words} {before.summary}",
            **grown._asdict(),
        )
        return self._note(self.state.open)

    def unname(self, earlier: AnomalyEvent | None, now: float) -> list[AnomalyEvent]:
        """An operator took back a label. The incident stays open, as it stood `earlier`."""
        before = self.state.open
        if not before or not before.label:
            return []
        if not earlier or earlier.incident != before.incident:
            earlier = replace(before, reason="unknown", label=None)
        digest = hashlib.blake2b(before.id.encode(), digest_size=4).hexdigest()
        self.state.open = replace(
            earlier,
            id=f"{self._here()}-{digest}",
            time=format_time(now),
            end=int(self._record["count"]),
            summary=f'An operator took back the name "{before.label}". The fault is still there.',
        )
        return self._note(self.state.open)

    def resolve(
        self, how: Resolution, why: str, time: float, score: float, value: float | None
    ) -> list[AnomalyEvent]:
        """End the incident from the samples, if there is one."""
        before, self.state.open = self.state.open, None
        if not before:
            return []
        ended, end = resolution(before, why, how), int(self._record["count"])
        return self._note(
            replace(ended, time=format_time(time), end=end, score=_shown(score), value=value)
        )

    def remark(self, kind: str, standing: Standing, found: Finding) -> list[AnomalyEvent]:
        """A data-quality warning. It needs no action, so it is resolved at once."""
        incident = f"{self._here()}-{kind}"
        time = float(self._record["time"])
        fired = self._firing(f"{incident}-{standing.reason}", incident, standing, found, time)
        return self._note(fired) + self._note(resolution(fired, found.summary, "absorbed"))

    def fall_silent(self, waited: float, allowed: float, now: float) -> list[AnomalyEvent]:
        """No record has come for longer than is allowed."""
        record, state = self._record, self.state
        state.silences += 1
        record["silent"], pace = 1, float(record["pace"])
        incident = f"{self._here()}-silence{state.silences}"
        usually = f"; it usually sends every {duration(pace)}" if pace else ""
        words = f"The sensor has sent nothing for {duration(waited)}{usually}."
        found = Finding(int(record["count"]), waited / allowed, words)
        standing = Standing("silent", "warning")
        state.silence = self._firing(f"{incident}-silent", incident, standing, found, now)
        return self._note(state.silence)

    def end_silence(self, how: Resolution, why: str, time: float) -> list[AnomalyEvent]:
        """Resolve the `silent` incident, if there is one."""
        before, self.state.silence, self._record["silent"] = self.state.silence, None, 0
        if not before:
            return []
        # A sensor may come back with readings that it stored from before the incident opened.
        ended_at = max(filter(None, (format_time(time), before.time)), default=None)
        return self._note(replace(resolution(before, why, how), time=ended_at, score=0.0))

    def end_lasting(
        self, how: Resolution, why: str, time: float, keys: Collection[str] | None = None
    ) -> list[AnomalyEvent]:
        """Resolve these lasting incidents, or all of them."""
        events = []
        for key in sorted(self.state.lasting):
            if keys is None or key in keys:
                with self.apart(key) as own:
                    events += own.resolve(how, why, time, 0.0, None)
        return events

    def end_others(self, how: Resolution, why: str, time: float) -> list[AnomalyEvent]:
        """Resolve every incident but the one from the samples."""
        return self.end_lasting(how, why, time) + self.end_silence(how, why, time)

    def _note(self, event: AnomalyEvent) -> list[AnomalyEvent]:
        self.state.recent = [*self.state.recent[1 - RECENT_EVENTS :], event]
        self.state.written += 1
        return [event]


def _shown(score: float) -> float:
    return 0.0 if math.isnan(score) else round(min(float(score), MAX_SCORE), 6)
