"""The list of detectors, and the set of them that one channel has."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from streamsmash.detection.detectors.detector import Detector, Look
from streamsmash.detection.detectors.early import EarlyWarning
from streamsmash.detection.detectors.envelope.envelope import Envelope
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.events import Reason
from streamsmash.detection.kernels.memory import Record
from streamsmash.detection.policy import Policy
from streamsmash.detection.records import PackedRecord
from streamsmash.detection.timeline.rate import Rate
from streamsmash.detection.timeline.rhythm import Rhythm
from streamsmash.operators.jit import inline_subkernel

DETECTORS: tuple[type[Detector], ...] = (Envelope, EarlyWarning, Rate, Rhythm)
"""Where several have found something with the same reason, the first describes it."""

REASONS: dict[int, Reason] = life_cycle.CONDITIONS | {
    bit: reason for kind in DETECTORS for bit, reason in kind.conditions.items()
}
"""Every condition that a channel can have, and the reason that it gives."""

D = TypeVar("D", bound=Detector)
States = dict[str, PackedRecord]
"""Saved state, by the detector's name."""
_LookAll = Callable[[Record, float, float, float], None]


def _chained(slot: int) -> _LookAll:
    """One subkernel that calls the `look` of the detector in this slot, and of all before it."""
    own: Look = DETECTORS[slot].look

    @inline_subkernel
    def look_one(channel: Record, value: float, time: float, step: float) -> None:
        if channel["detectors"][slot]:
            own(channel, channel["detectors"][slot], value, time, step)

    if not slot:
        return look_one
    earlier = _chained(slot - 1)

    @inline_subkernel
    def look_all(channel: Record, value: float, time: float, step: float) -> None:
        earlier(channel, value, time, step)
        look_one(channel, value, time, step)

    return look_all


look = _chained(len(DETECTORS) - 1)
"""Give a sample to each detector that the channel has."""


class DetectorSet:
    """The detectors of one channel, linked to the channel's record."""

    __slots__ = ("_channel", "_slots")

    def __init__(self, channel: Record) -> None:
        self._channel = channel
        self._slots: list[Detector | None] = [None] * len(DETECTORS)

    def __iter__(self) -> Iterator[Detector]:
        return filter(None, self._slots)

    def get(self, kind: type[D]) -> D | None:
        """The channel's detector of this class, if it has one."""
        return self._slots[DETECTORS.index(kind)]  # type: ignore[return-value]

    def holding(self) -> list[Detector]:
        """The detectors that have found something that still holds."""
        return [each for each in self if self._channel["conditions"] & sum(each.conditions)]

    def follow(self, policy: Policy, days: int = 0) -> None:
        """Add the detectors that these settings and so many days allow, and drop unwanted ones."""
        for slot, kind in enumerate(DETECTORS):
            if not kind.applies(policy):
                self._put(slot, None)
            elif not self._slots[slot] and days >= kind.needs_days:
                self._put(slot, kind(self._channel))
        for detector in self:
            detector.follow(policy)

    def reset(self, policy: Policy, kind: type[Detector] = Detector) -> None:
        """Start every detector afresh, or the one of this kind."""
        for slot, detector in enumerate(self._slots):
            self._put(slot, None if isinstance(detector, kind) else detector)
        self.follow(policy)

    def _put(self, slot: int, detector: Detector | None) -> None:
        if detector is not self._slots[slot]:
            self._slots[slot] = detector
            self._channel["detectors"][slot] = detector.address if detector else 0

    def save(self) -> States:
        """All of their state."""
        return {each.name: each.save() for each in self}

    def save_apart(self) -> tuple[States, States]:
        """Their state in two parts: what any sample may change, and the rest."""
        volatile: States = {}
        settled: States = {}
        for each in self:
            volatile[each.name], settled[each.name] = each.save_apart()
        return volatile, settled

    def restore(self, states: States, settled: Mapping[str, PackedRecord] | None = None) -> None:
        """Put back what `save` or `save_apart` gave. Raises `ValueError` or `KeyError`.

        A detector whose name is absent starts empty, and an unknown name is passed over.
        """
        gone = 0
        for slot, (kind, detector) in enumerate(zip(DETECTORS, self._slots, strict=True)):
            if kind.needs_days:
                self._put(slot, detector := kind(self._channel) if kind.name in states else None)
            if detector and kind.name in states:
                detector.restore(states[kind.name], None if settled is None else settled[kind.name])
            else:
                self._put(slot, detector and kind(self._channel))
                gone |= sum(kind.conditions)
        self._channel["conditions"] &= ~gone
