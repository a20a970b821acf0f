"""The envelope detector: when its limits move, and what it learns from an incident.

Limits stand still between moves, and while an incident is open, so a ramp cannot carry them along.
"""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.channel.store import Store
from streamsmash.detection.detectors.detector import Detector
from streamsmash.detection.detectors.envelope import (
    corrections,
    features,
    kernel,
    limits,
    weeks,
    wording,
)
from streamsmash.detection.detectors.envelope.features import (
    CONFIRMED,
    HIGH,
    LEVELS,
    LOW,
    PAGING,
    REST,
    RISE,
    ROUGHNESS,
    RUN,
    SCORE,
)
from streamsmash.detection.detectors.envelope.saved_envelope import LAYOUT, RANGES, from_format_2
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.journal import Finding
from streamsmash.detection.incidents.life_cycle import DAY, FAR, LEVEL, ROUGH, STUCK, WEEK
from streamsmash.detection.kernels.memory import Record
from streamsmash.detection.policy import Policy
from streamsmash.detection.records import PackedRecord, check_ranges
from streamsmash.detection.timeline import season
from streamsmash.detection.timeline.past import Past
from streamsmash.operators.arrays import Floats

QUIET = 0.2
"""A channel has gone quiet if its roughness has fallen below this share of its mean."""

_ROUGH_HALF_DAY = ROUGHNESS + 2 * features.SPANS.index(DAY / 2)


class Envelope(Detector):
    """Holds a channel's level, roughness and flatlines to what it has shown before."""

    name, layout, look = "envelope", LAYOUT, staticmethod(kernel.look)
    conditions: ClassVar = {bit: life_cycle.CONDITIONS[bit] for bit in (LEVEL, ROUGH, STUCK)}

    __slots__ = ()

    def __init__(self, channel: Record) -> None:
        super().__init__(channel)
        self.record["looked_at"] = channel["age"]

    @classmethod
    def applies(cls, policy: Policy) -> bool:
        """Every channel has an envelope, unless a fixed library says what is normal."""
        return policy.adapts or not policy.library

    @property
    def age(self) -> float:
        """Seconds of usable samples seen, on the envelope's clock."""
        return float(self.record["age"])

    @property
    def started(self) -> bool:
        """Whether anything is judged yet."""
        return bool(self.record["started_at"])

    @property
    def _addresses(self) -> tuple[int, int]:
        return self.address, int(self._channel["address"])

    def describe(self, store: Store, unit: str) -> Finding | None:
        """Say which limit is broken now."""
        return wording.describe(self.record, store.record, unit)

    def usual(self) -> tuple[float, float] | None:
        """The range of the samples that has been learnt, without glitches."""
        return wording.usual(self.record, self._channel) if self.started else None

    def trend(self) -> Floats:
        """Each quarter's mean, oldest first, after the seconds from its middle until now."""
        return wording.quarter_means(self.record)

    def end_day(self, past: Past, first_day: int, policy: Policy) -> None:
        """Once a week, count the levels of these weeks last year as seen."""
        if past.day % 7 == 0:
            seen = season.last_year(past, first_day) if policy.adapts else None
            self.record["season"] = limits.of_season(seen) if seen else -math.inf

    def move_limits(self, sensitivity: float) -> None:
        """Learn the peaks since the last move. No incident may be open."""
        limits.move(*self._addresses, float(sensitivity))

    def forget(self, which: NDArray[np.bool_] | slice) -> None:
        """Start these features afresh."""
        record = self.record
        for name in ("weeks", "peak", "held", "bounds", "earlier"):
            record[name][..., which] = -math.inf
        record["limit"][which] = record["far"][which] = record["reach"][which] = math.inf
        record["now"][which], record["since"][which] = math.nan, self.age
        record["mid"][which] = record["seen"][which] = 0
        record["quiet_weeks"][:, record["weeks"].max(0)[PAGING] == -math.inf] = -math.inf
        record["slow_cause"] = -1
        if record["limit"][CONFIRMED] == math.inf:
            record["trusted"] = record["usual"] = math.inf

    def open(self) -> None:
        """Remember what was normal before the samples that led up to the incident."""
        record = self.record
        record["opened_at"] = record["grew_at"] = self.age
        record["absorb_at"], record["furthest"] = self.age + life_cycle.ABSORB_AFTER, 0.0
        record["before"] = record["earlier"], record["mid"]
        # Before the limits start, the sample that opened it has been taken for a quiet one.
        confirmed = record["peak"][CONFIRMED : CONFIRMED + 2]
        confirmed[confirmed > record["trusted"]] = -math.inf

    def is_settled(self) -> bool:
        """Whether the change has stopped growing, and the channel is still alive."""
        record = self.record
        stuck = (record["now"] > record["limit"])[features.CONDITION == STUCK].any()
        quiet = record["now"][_ROUGH_HALF_DAY] < QUIET * record["before"][1, _ROUGH_HALF_DAY]
        # A daily cycle can hide a rise for half of each day.
        wait = (
            DAY
            if record["furthest"] and limits.has_daily_cycle(record)
            else life_cycle.ABSORB_AFTER
        )
        # A slow drift in a channel's first week may be what it always does, as a tank drains.
        since = record["opened_at" if record["opened_at"] < WEEK else "grew_at"]
        if self._channel["conditions"] & FAR:
            wait = (
                WEEK if self.age - record["opened_at"] >= life_cycle.ABSORB_CRITICAL else math.inf
            )
        return bool(self.age - since >= wait and not (stuck or quiet))

    def close(self, sensitivity: float, *, learnt: bool) -> None:
        """Learn the incident's peaks, or else forget the samples that led up to it."""
        record = self.record
        record["latest"], record["held"] = record["held"], -math.inf
        record["ended_at"] = self.age - min(record["calm"], self.age - record["opened_at"])
        record["echo_learnt"], record["absorb_at"] = learnt, math.inf
        record["slow_cause"], record["fault"], record["calm"] = -1, -1, 0
        away, record["away_range"] = record["away_range"].copy(), -math.inf
        record["latest_outside"], record["still_out"] = record["outside"], record["outside_for"] > 0
        record["latest_away"], record["outside_for"] = away, 0.0
        moved = np.flatnonzero(LEVELS & (record["latest"] > record["limit"]))
        record["onward"] = moved[0] % 2 if learnt and len(moved) else -1
        if not learnt:
            self._take_back(record["latest"] > record["limit"], sensitivity)
            return
        peaks = record["latest"].copy()
        if record["stuck_at"] not in (0, record["stuck_before"]):
            # A frozen sensor must not excuse the next. A coarse one earns longer runs step by step.
            broken = min(record["limit"][RUN], self._channel["longest_rest"])
            peaks[[RUN, REST]] = np.minimum(peaks[[RUN, REST]], 2 * broken)
        if not math.isnan(record["stuck_at"]):
            record["stuck_before"], record["stuck_at"] = record["stuck_at"], math.nan
        # One exact value far from the rest, such as an unplugged probe's, vouches for no other.
        constant = away[HIGH] == -away[LOW] != 0 and np.any(peaks > record["far"])
        if constant and corrections.add_level(record, peaks):
            record["echo_learnt"] = 0
        weeks.learn(*self._addresses, peaks, False)
        self.move_limits(sensitivity)

    def unlearn(self, sensitivity: float) -> None:
        """Take the latest incident out of normal, with all that led up to it and followed it."""
        self._take_back(np.ones(features.FEATURES, bool), sensitivity)

    def _take_back(self, which: NDArray[np.bool_], sensitivity: float) -> None:
        """Put these features back as they were before the latest incident."""
        record = self.record
        (peaks, mid), weekly = record["before"], record["weeks"]
        for side in (HIGH, LOW):
            # What moved one level has moved the others on its side.
            levels = LEVELS & (np.arange(features.FEATURES) % 2 == side)
            which = which | (levels & which[levels].any())
        known = which & ((peaks > -math.inf) | (np.arange(features.FEATURES) == SCORE))
        if not known.any():
            return
        for learnt in (weekly, record["peak"]):
            learnt[(learnt > peaks) & known] = -math.inf
        weekly[0] = np.where(known & (weekly.max(0) < peaks), peaks, weekly[0])
        quiet = record["quiet_weeks"]
        np.minimum(quiet, peaks[PAGING], out=quiet, where=known[PAGING])
        record["mid"][known], record["echo_learnt"], record["onward"] = mid[known], 0, -1
        self.move_limits(sensitivity)

    def accept(self, conditions: int, sensitivity: float, *, amended: bool) -> None:
        """Make the latest incident normal. If the reference was `amended`, its bounds stay."""
        record, peaks = self.record, self.record["latest"].copy()
        slow = self._channel["adapts"] and self._channel["interval"] >= kernel.EVERY_SAMPLE
        if slow and corrections.is_short(record):
            self.unlearn(sensitivity)
            if corrections.add_excursion(record) and not record["still_out"]:
                return
        if amended:
            peaks[RISE:] = -math.inf
        if conditions & STUCK and peaks[[RUN, REST]].max() > record["limit"][RUN]:
            record["may_rest_at"], peaks[[RUN, REST]] = record["stuck_at"], -math.inf
        apart = corrections.add_level(record, peaks)
        # Next time it may come on top of the highest point of the daily cycle.
        usual, beyond = record["weeks"].max(0), LEVELS & (peaks > record["limit"])
        peaks[beyond] += (usual - record["mid"])[beyond]
        record["echo_learnt"] = not apart
        weeks.learn(*self._addresses, peaks, True)
        # It counts as seen in two weeks, or it would be forgotten as an outlier.
        np.maximum(record["weeks"][1], peaks, out=record["weeks"][1], where=peaks > usual)
        self.move_limits(sensitivity)

    def restore(self, packed: PackedRecord, settled: PackedRecord | None = None) -> None:
        """A feature that the saved state lacks starts to learn now."""
        since = self.record["since"]
        since.fill(math.nan)
        super().restore(packed, settled)
        if any(map(math.isnan, since.tolist())):
            if math.isnan(since[CONFIRMED]):
                from_format_2(self.record)
            since[np.isnan(since)] = self.age

    def check(self) -> None:
        """Check the fields that are used as indices."""
        RANGES.check(self._holder)
        check_ranges(self.record, {"fault": (-1, int(self.record["fault_count"]) - 1)})
