"""What a scan keeps of each channel for the report's charts. Its size is bounded."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamsmash.analysis.outline import Outline
from streamsmash.analysis.trace import Trace
from streamsmash.detection.assets.relation import Relation
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.wording import epoch_time

CONTEXT = 1024
"""How many samples a close-up keeps from before its incident, and at most from after it."""
MOST_CLOSE_UPS = 60
"""For one channel or asset. Later incidents are drawn from the outline of the whole recording."""
_MOST_PEERS = 8
_LATE_CHUNKS = 2
"""An event may be noted this many chunks after its sample, so those chunks are kept."""
_EXCERPT_COLUMNS = 400


class _Chunk(NamedTuple):
    first: int
    x: Floats
    values: Floats


@dataclass(slots=True)
class DrawnSamples:
    """A channel's samples around an incident, in more detail than its whole outline has."""

    since: float
    until: float = math.inf
    trace: Trace | None = None
    """Set when the excerpt is complete."""
    _outline: Outline = field(default_factory=Outline)
    _size: int = 0

    def add(self, chunk: _Chunk) -> None:
        wanted = (chunk.x >= self.since) & (chunk.x <= self.until)
        positions = self._size + np.arange(np.count_nonzero(wanted))
        self._outline.add(positions, chunk.values[wanted], chunk.x[wanted])
        self._size += len(positions)
        if chunk.x[-1] > self.until:
            self.complete()

    def complete(self) -> None:
        trace = self._outline.trace()
        self.trace = trace if self._outline.width == 1 else trace.reduced(_EXCERPT_COLUMNS)
        self._outline = Outline()


@dataclass(slots=True)
class CloseUp:
    """Where an incident lies on the axis, and the excerpts of the channels that show it."""

    began: float
    fired: float
    ended: float = math.inf
    excerpts: dict[str, DrawnSamples] = field(default_factory=dict)


class Drawing:
    """The chart data of a channel or an asset.

    A sample lies at its time. Without times, it lies at its number, divided by `rate` if known.
    """

    def __init__(self, name: str, rate: float | None = None) -> None:
        self.name, self.rate, self.timed = name, rate, False
        self.signal, self.scores = Outline(), Outline()
        self.step = 1 / (rate or 1)
        """The usual distance between two samples."""
        self.companions: dict[str, Drawing] = {}
        """For an asset, its members. For a member of a cohort, all the cohort's members."""
        self.relations: dict[str, Relation] = {}
        """For an asset: by an event's id, how the others predicted the channel that it blames."""
        self.close_ups: dict[str, CloseUp] = {}
        """By incident."""
        self._size = 0
        self._recent: deque[_Chunk] = deque()
        self._filling: list[DrawnSamples] = []

    def add(self, values: Floats, times: Floats | None) -> None:
        """Take the channel's next samples."""
        if not len(values):
            return
        positions = self._size + np.arange(len(values))
        x, self.timed = (positions / (self.rate or 1), False) if times is None else (times, True)
        self.signal.add(positions, values, x)
        if len(x) > 1 and (step := float(np.median(np.diff(x[:CONTEXT])))) > 0:
            self.step = step
        self._recent.append(_Chunk(self._size, x, values))
        self._size += len(values)

    def add_scores(self, ends: Integers, scores: Floats) -> None:
        """Take the scores of the windows that end at these samples."""
        if len(ends):
            self.scores.add(ends, scores, self.signal.locate(ends.astype(float)))

    def release(self) -> None:
        """Pass older samples on to the excerpts. Call it when a chunk's events have been noted."""
        recent = self._recent
        while len(recent) > _LATE_CHUNKS + 1:
            if recent[-_LATE_CHUNKS].first - recent[1].first < CONTEXT:
                return
            self._pass_on()

    def finish(self) -> None:
        """Complete the excerpts, and free the samples. Call it when the recording has ended."""
        while self._recent:
            self._pass_on()
        while self._filling:
            self._filling.pop().complete()

    def _pass_on(self) -> None:
        chunk = self._recent.popleft()
        for excerpt in self._filling:
            excerpt.add(chunk)
        self._filling = [each for each in self._filling if each.trace is None]

    def locate(self, sample: int) -> float:
        """Return where a sample lies. It is exact if the sample is recent."""
        for first, x, _ in self._recent:
            if first <= sample < first + len(x):
                return float(x[sample - first])
        return float(self.signal.locate(np.array([sample], float))[0])

    def member(self, name: str) -> "Drawing":
        """Return the drawing of this channel, or of a companion."""
        return self if self._size and name == self.name else self.companions[name]

    def peers(self) -> list[str]:
        """Return the cohort's other members that are drawn beside this one."""
        return list(islice((name for name in self.companions if name != self.name), _MOST_PEERS))

    def note(self, event: AnomalyEvent) -> None:
        """Take an event, and begin or end the excerpts that its incident's close-up needs."""
        name = event.channels[0] if event.channels else event.channel
        if not self._size and name not in self.companions:
            name = next(iter(self.companions))
        shown, relation = self.member(name), self.relations.get(event.id)
        at = epoch_time(event.time) if event.time else None
        at = at if at is not None and shown.timed else shown.locate(event.end - 1)
        if not (close_up := self.close_ups.get(event.incident)):
            step = relation.step if relation and relation.step else shown.step
            by_rows = at - (event.end - 1 - event.start) * step
            began = by_rows if event.asset else shown.locate(event.start)
            close_up = self.close_ups[event.incident] = CloseUp(min(began, at), at)
        if event.state == "resolved":
            close_up.ended = at
            for excerpt in close_up.excerpts.values():
                excerpt.until = at + CONTEXT / 2 * shown.step
        elif len(self.close_ups) <= MOST_CLOSE_UPS:
            others = relation.inputs if relation else self.peers() if event.cohort else ()
            for each in {name, *others} - set(close_up.excerpts):
                close_up.excerpts[each] = DrawnSamples(close_up.began - CONTEXT * shown.step)
                self.member(each)._filling.append(close_up.excerpts[each])

    def trace(self, name: str, close_up: CloseUp) -> Trace:
        """Return a channel's whole outline, with the close-up's excerpt in its place."""
        drawing, excerpt = self.member(name), close_up.excerpts.get(name)
        drawing.finish()
        whole = drawing.signal.trace()
        if not (excerpt and excerpt.trace and len(excerpt.trace.x)):
            return whole
        return whole.then(excerpt.trace).then(whole.between(excerpt.trace.x[-1], math.inf))
