"""One channel's record and arrays: allocate them, hand them to the kernels, save and restore."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.channel.plan import Plan
from streamsmash.detection.incidents.life_cycle import HOPS, OF_REFERENCE
from streamsmash.detection.kernels.addresses import address
from streamsmash.detection.kernels.latest import new_ring
from streamsmash.detection.kernels.memory import CHANNEL, FIT, RECENT_SCORES, UNSAVED, Record
from streamsmash.detection.kernels.shifts import MEANS
from streamsmash.detection.limits import MAX_CODES
from streamsmash.detection.records import (
    LARGEST_COUNT,
    Columns,
    PackedRecord,
    Packer,
    Ranges,
    check_ranges,
    copied,
)
from streamsmash.detection.reference import ON_SLOW_SHIFT
from streamsmash.detection.timeline.timeline import Timeline
from streamsmash.operators.arrays import Floats
from streamsmash.operators.pipeline import CROSS, LANES

FIRST_BUFFER = 16
LARGEST_BUFFER = 1 << 24
RECENT_SAMPLES = 384
EVIDENCE_WINDOWS, SHORT_EVIDENCE_WINDOWS = 12, 7
_SETTLE_TOGETHER = 64
"""Samples of a baseline that are saved as the newest, before they join the rest."""

_FRESH_STREAM: dict[str, float] = {
    **dict.fromkeys(("time", "record_time", "heard", "first_time", "first_value"), math.nan),
    **dict.fromkeys(
        ("reading", "good", "accepted_code", "entry_time", "wrap_base", "total"), math.nan
    ),
    **dict.fromkeys(("total_time", "limit_time"), math.nan),
    **dict.fromkeys(("worse_high", "worse_score"), math.inf),
    "worse_low": -math.inf,
    **dict.fromkeys(("wild_step", "least_step", "lowest"), math.inf),
    "highest": -math.inf,
}
_FRESH_WATCH: dict[str, float] = {
    **dict.fromkeys(("hops", "rest", "above", "calm_credit", "matched", "drift_allowance"), 0),
    **dict.fromkeys(("label", "reported_label", "candidate", "fault"), -1),
    **dict.fromkeys(("previous", "resting_at"), math.nan),
    **dict.fromkeys(("score", "self_error", "reported_time"), math.nan),
    **dict.fromkeys(("normal_mode", "evidence", "evidence_size", "recorded", "passing"), 0),
    **dict.fromkeys(("stretch", "stretch_size", "stretch_fill"), 0),
    "broken_at": -(2**62),
}
_COUNTS = ("count", "resume", "hops", "recorded", "learnt", "learnt_valid", "next_look")
_NO_MUTES = np.empty((0, 2))
_BLANK = np.zeros(1, CHANNEL)
for _name, _value in (_FRESH_STREAM | _FRESH_WATCH).items():
    _BLANK[_name] = _value
_WILD = Columns(("size", "age"), "wild", unnamed=("value", "size", "visits", "age", "told"))
_PACKER = Packer(CHANNEL, UNSAVED, _WILD)
_RANGES = Ranges(
    CHANNEL,
    {
        **dict.fromkeys((*_COUNTS, "conditions"), (0, LARGEST_COUNT)),
        **dict.fromkeys(("parked", "silent"), (0, 1)),
        "found_codes": (0, MAX_CODES),
        "broken": (0, ON_SLOW_SHIFT),
    },
    finite=("age", "interval", "spacing", "pause"),
)
_OF_READINGS: tuple[str, ...] = (
    "reading",
    "good",
    "moves",
    "usual_step",
    "wild_step",
    "least_step",
    "suspects",
)
_OF_READINGS += ("lowest", "highest", "wild", "unbroken")


class Store:
    """Owns every array whose address is in the record, so that none is freed or resized."""

    __slots__ = ("_holder", "address", "arrays", "latest", "mutes", "plan", "record", "timeline")

    def __init__(self, seed: int) -> None:
        self._holder = copied(_BLANK)
        self.record: Record = self._holder[0]
        self.address = self.record["address"] = address(self._holder)
        self.record["seed"] = seed
        self.latest = new_ring()
        self.record["latest"] = address(self.latest)
        self.arrays: dict[str, NDArray[Any]] = {}
        self.plan: Plan | None = None
        self.mutes = _NO_MUTES
        self.timeline = Timeline(self.record)

    def set_mutes(self, times: Sequence[tuple[float, float]]) -> None:
        """When each of the channel's mutes begins and ends."""
        self.mutes = mutes = np.array(times, np.float64) if times else _NO_MUTES
        record = self.record
        record["mutes"], record["mute_count"] = address(mutes), len(mutes)
        record["mute_since"], record["mute_until"] = (mutes.min(), mutes.max()) if times else (0, 0)

    def muted_until(self, time: float) -> float:
        """The end of the mutes that have begun by `time`."""
        return max(
            (until for since, until in self.mutes.tolist() if since <= time), default=-math.inf
        )

    def count_at(self, time: float) -> int:
        """About how many samples had come by a recent time."""
        record = self.record
        since = (record["time"] - time) / record["spacing"] if record["spacing"] else 0.0
        return int(record["count"] - (min(since + 1, record["count"]) if since > 0 else 0))

    def _attach(self, name: str, array: NDArray[Any]) -> None:
        self.arrays[name] = array
        self.record[name] = address(array)

    def _reset(self) -> None:
        for name, value in _FRESH_WATCH.items():
            self.record[name] = value
        self.record["conditions"] &= ~OF_REFERENCE

    def forget_steps(self) -> None:
        """Forget the range and the steps of the readings, whose scale has changed."""
        for name in _OF_READINGS:
            self.record[name] = _BLANK[name][0]

    @property
    def samples(self) -> Floats:
        """What the buffer holds."""
        return self.arrays["buffer"][: self.record["fill"]]

    @property
    def codes(self) -> list[float]:
        """The error codes that the channel has recognised."""
        codes: list[float] = self.record["codes"][: self.record["found_codes"]].tolist()
        return codes

    def set_buffer(self, samples: Floats, capacity: int) -> None:
        """A new buffer that starts with `samples`."""
        buffer = np.full(capacity, np.nan)
        buffer[: len(samples)] = samples
        self._attach("buffer", buffer)
        self.record["fill"], self.record["capacity"] = len(samples), capacity

    def begin_learning(self) -> None:
        """Drop all that belongs to a reference."""
        self._reset()
        record = self.record
        self.plan, record["plan"] = None, 0
        record["learnt"] = record["learnt_valid"] = record["elapsed"] = 0
        self.set_buffer(np.empty(0), FIRST_BUFFER)
        self.arrays = {"buffer": self.arrays["buffer"]}

    def begin_watching(self, plan: Plan, before: Floats) -> None:
        """Start with empty rings; `before` gives the first window its context."""
        self._reset()
        reference, history = plan.reference, np.full(_history_size(plan), np.nan)
        before = before[-len(history) :]
        history[len(history) - len(before) :] = before
        self.set_buffer(history, len(history) + reference.hop)
        self.arrays = {"buffer": self.arrays["buffer"]}
        self.record["previous"] = history[-1]
        for name, shape, kind, first in _window_arrays(plan):
            self._attach(name, np.full(shape, first, kind))
        self.plan, self.record["plan"] = plan, plan.address

    def use(self, plan: Plan) -> None:
        """Go on under a plan with the same window and codebook, and other labels."""
        tallies = np.zeros((HOPS, CROSS + plan.antis, LANES, 2), np.int32)
        kept = self.arrays["tallies"][:, : tallies.shape[1]]
        tallies[:, : kept.shape[1]] = kept
        self._attach("tallies", tallies)
        self.plan, self.record["plan"] = plan, plan.address

    def begin_stretch(self, least: int) -> None:
        """Collect a stretch of history of whole hops, or with 0 stop collecting."""
        record = self.record
        self.arrays.pop("stretch", None)
        record["stretch"] = record["stretch_size"] = record["stretch_fill"] = record["surprise"] = 0
        if least and self.plan:
            hop = self.plan.reference.hop
            self._attach("stretch", np.zeros(size := -(-least // hop) * hop))
            record["stretch_size"] = size

    def begin_evidence(self, windows: int) -> None:
        """Keep the samples of a new incident, starting with the last whole window."""
        assert self.plan
        reference, record = self.plan.reference, self.record
        evidence = np.full(windows * reference.window, np.nan)
        history = record["capacity"] - reference.hop
        evidence[: reference.window] = self.samples[history - reference.window : history]
        self._attach("evidence", evidence)
        record["evidence_size"], record["recorded"] = len(evidence), reference.window

    def evidence(self) -> Floats | None:
        """The open incident's samples in order, with the hop under way if a condition holds."""
        if not self.plan or "evidence" not in self.arrays:
            return None
        ring, recorded = self.arrays["evidence"], int(self.record["recorded"])
        kept = np.roll(ring, -recorded) if recorded >= len(ring) else ring[:recorded]
        pending = self.samples[self.record["capacity"] - self.plan.reference.hop :]
        return np.concatenate((kept, pending if self.record["conditions"] else pending[:0]))

    def end_evidence(self) -> None:
        """Free what `begin_evidence` took."""
        self.record["evidence"] = self.record["evidence_size"] = self.record["recorded"] = 0
        self.arrays.pop("evidence", None)

    def save(self) -> tuple[PackedRecord, Floats, dict[str, NDArray[Any]]]:
        """The record, the newest samples, and the arrays without them, which seldom change."""
        samples = self.samples
        if self.plan:
            settled = len(self.arrays["buffer"]) - self.plan.reference.hop
        else:
            settled = len(samples) - len(samples) % _SETTLE_TOGETHER
        arrays = self.arrays | {"buffer": samples[:settled]}
        if "stretch" in arrays:
            arrays["stretch"] = arrays["stretch"][: self.record["stretch_fill"]]
        return _PACKER.pack(self._holder), samples[settled:], arrays

    def restore_record(self, saved: PackedRecord | dict[str, int | float]) -> None:
        """Put back the record, leaving the addresses and the buffer's size as they are."""
        if isinstance(saved, dict):
            _PACKER.fill(saved, self.record)
        else:
            _PACKER.unpack(saved, self._holder)
        _RANGES.check(self._holder)
        if self.record["requests"] & ~FIT:  # other requests are handled before a save
            raise ValueError("its saved request flags are invalid")

    def restore(
        self,
        saved: PackedRecord | dict[str, int | float],
        capacity: int,
        newest: Floats,
        arrays: dict[str, NDArray[Any]],
        plan: Plan | None,
        stretch: int,
    ) -> None:
        """Fill a new store with what `save` gave, and take over its arrays.

        Raises `ValueError` or `KeyError` if they do not fit the plan.
        """
        samples, least, record = np.concatenate((arrays["buffer"], newest), None), 0, self.record
        if plan:
            least = _history_size(plan)
            capacity = least + plan.reference.hop
        if not least <= len(samples) < capacity <= LARGEST_BUFFER:
            raise ValueError("its samples do not fit its buffer")
        self.set_buffer(samples, capacity)
        if plan:
            self._take_over(arrays, plan, stretch)
        self.restore_record(saved)
        if "stretch" in self.arrays:
            record["stretch_fill"] = fill = arrays["stretch"].size
            self.arrays["stretch"][:fill] = arrays["stretch"]
        if plan:
            self._check_fit(plan)
        else:
            record["fault"] = -1
            record["conditions"] &= ~OF_REFERENCE

    def _take_over(self, arrays: dict[str, NDArray[Any]], plan: Plan, stretch: int) -> None:
        self.plan, self.record["plan"] = plan, plan.address
        for name, shape, kind, _ in _window_arrays(plan):
            self._attach(name, _fitted(arrays[name], shape, kind))
        if "evidence" in arrays:
            window = plan.reference.window
            size = self.record["evidence_size"] = max(arrays["evidence"].size // window, 1) * window
            self._attach("evidence", _fitted(arrays["evidence"], (size,), np.float64))
        if "stretch" in arrays:
            self.begin_stretch(stretch)

    def _check_fit(self, plan: Plan) -> None:
        record, reference, hop = self.record, plan.reference, plan.reference.hop
        labels = dict.fromkeys(("fault", "label", "candidate"), (-1, len(reference.labels) - 1))
        modes = len(reference.labels if reference.circuit else reference.modes.labels)
        room = (0, max(int(record["stretch_size"]) - 1, 0))
        check_ranges(record, labels | {"normal_mode": (0, modes - 1), "stretch_fill": room})
        # Read without its sign, a negative count is far too large.
        counted = np.add.reduce(self.arrays["ring"].view(np.uint32), 2, np.int64)
        if record["recorded"] % hop or record["stretch_fill"] % hop or max(counted.flat) > hop:
            raise ValueError("its counts do not fit its reference")


def _history_size(plan: Plan) -> int:
    """How many samples the buffer holds before those of the hop under way."""
    return max(plan.reference.window + plan.reach, RECENT_SAMPLES)


def _window_arrays(plan: Plan) -> tuple[tuple[str, tuple[int, ...], type, float], ...]:
    """The name, shape, type and first value of each array that scoring windows needs."""
    return (
        ("ring", (HOPS, *plan.reference.modes.counts.shape[1:]), np.int32, 0),
        ("queues", (LANES, 4), np.uint64, 0),
        ("scores", (RECENT_SCORES,), np.float32, math.nan),
        ("means", (MEANS,), np.float64, math.nan),
        ("tallies", (HOPS, CROSS + plan.antis, LANES, 2), np.int32, 0),
    )


def _fitted(array: NDArray[Any], shape: tuple[int, ...], kind: type) -> NDArray[Any]:
    return np.ascontiguousarray(array if array.shape == shape else array.reshape(shape), kind)
