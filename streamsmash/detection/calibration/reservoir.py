"""Select a bounded, repeatable sample of contiguous stretches from a reference of any length."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from streamsmash.detection.limits import LARGEST_SAMPLE
from streamsmash.operators.arrays import Floats

CAPACITY = 1 << 19
"""How many samples are kept. More are kept if this would be fewer than 32 windows."""
LEAST_STRETCHES = 8


def stretch_length(window: int | None, capacity: int = CAPACITY) -> int:
    """Return the length of a stretch, which is kept or dropped as a whole."""
    return max(capacity // 32, 2048, 4 * (window or 0))


@lru_cache(maxsize=4096)
@lru_cache(maxsize=1024)
def priority(number: int) -> bytes:
    """Return a pseudo-random rank for the stretch with this number. The lowest ranks are kept."""
    return hashlib.blake2b(number.to_bytes(8, "little"), digest_size=8).digest()


def rejoined(kept: Mapping[int, Floats]) -> list[Floats]:
    """Return the stretches in order, with consecutive ones joined together."""
    runs: list[list[Floats]] = []
    for number in sorted(kept):
        if number - 1 not in kept:
            runs.append([])
        runs[-1].append(kept[number])
    return [np.concatenate(run) for run in runs]


def keep(recordings: list[Floats], window: int | None, capacity: int) -> list[Floats]:
    """Select stretches from whole recordings, and clip their values as a live channel does."""
    kept: dict[int, Floats] = {}
    length, number = stretch_length(window, capacity), 0
    for recording in recordings:
        for begin in range(0, len(recording), length):
            if np.isfinite(stretch := recording[begin : begin + length]).any():
                kept[number] = stretch
            number += 1
            while len(kept) > LEAST_STRETCHES and sum(map(len, kept.values())) > capacity:
                del kept[max(kept, key=priority)]
        number += 1
    return [
        np.where(np.isfinite(stretch), stretch.clip(-LARGEST_SAMPLE, LARGEST_SAMPLE), np.nan)
        for stretch in rejoined(kept)
    ]
