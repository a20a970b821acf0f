"""Keep a bounded, seeded choice of contiguous stretches from a reference of any length."""

import hashlib

import msgspec
import numpy as np

from streamsmash.detection.limits import LARGEST_SAMPLE
from streamsmash.operators.arrays import Floats

CAPACITY = 1 << 19
"""Samples kept, unless the window is so long that that would be under 32 windows."""


def stretch_length(window: int | None, capacity: int = CAPACITY) -> int:
    """How many samples are kept or dropped together."""
    return max(capacity // 32, 2048, 4 * (window or 0))


class Reservoir(msgspec.Struct):
    """Stretches by their number in order of arrival. Those whose numbers hash lowest stay."""

    kept: dict[int, Floats] = {}
    offered: int = 0

    def offer(self, stretch: Floats, capacity: int = CAPACITY) -> None:
        """Take the next stretch, which follows the last without a break."""
        if np.isfinite(stretch).any():
            self.kept[self.offered] = stretch
        self.offered += 1
        while len(self.kept) > 8 and self.size > capacity:
            del self.kept[max(self.kept, key=_priority)]

    def pause(self) -> None:
        """The next stretch does not follow the last."""
        self.offered += 1

    @property
    def size(self) -> int:
        """Samples kept."""
        return sum(map(len, self.kept.values()))

    def stretches(self) -> list[Floats]:
        """What was kept, in order, with neighbours joined again."""
        runs: list[list[Floats]] = []
        for number in sorted(self.kept):
            if number - 1 not in self.kept:
                runs.append([])
            runs[-1].append(self.kept[number])
        return [np.concatenate(run) for run in runs]


def _priority(number: int) -> bytes:
    return hashlib.blake2b(number.to_bytes(8, "little"), digest_size=8).digest()


def keep(recordings: list[Floats], window: int | None, capacity: int) -> list[Floats]:
    """What a reservoir keeps of whole recordings, with values as a live channel stores them."""
    reservoir, length = Reservoir(), stretch_length(window, capacity)
    for recording in recordings:
        for begin in range(0, len(recording), length):
            reservoir.offer(recording[begin : begin + length], capacity)
        reservoir.pause()
    return [
        np.where(np.isfinite(stretch), stretch.clip(-LARGEST_SAMPLE, LARGEST_SAMPLE), np.nan)
        for stretch in reservoir.stretches()
    ]
