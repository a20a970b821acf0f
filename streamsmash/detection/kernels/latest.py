"""A ring of a channel's latest readings with their times, for the page. Detection never reads it.

It has one row for each of the latest minutes in which there was a reading. Unlike the buffer and
the timeline, it also has the readings that are not learnt: glitches, faults and muted ones.
"""

import numpy as np

from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import Record
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import inline_subkernel

ROWS = 64
_TIME, _LOW, _MEAN, _HIGH, _COLUMNS = range(5)
_ROW, _NEXT_MINUTE, _READINGS = range(ROWS * _COLUMNS, ROWS * _COLUMNS + 3)
"""After the rows: where the present row begins, when its minute ends, and how many it has."""
_SIZE = _READINGS + 1


def new_ring() -> Floats:
    """Return an empty ring."""
    ring = np.full(_SIZE, np.nan)
    ring[_ROW] = 0
    return ring


def read_ring(ring: Floats) -> Floats:
    """Return the rows' times, lows, means and highs, in no particular order."""
    rows = ring[:_ROW].reshape(ROWS, _COLUMNS).copy()
    return np.asarray(rows[np.isfinite(rows[:, _TIME])].T)


@inline_subkernel
def add(channel: Record, reading: float, time: float) -> None:
    """Take a reading. One without a time is ignored."""
    ring = array_at(channel["latest"], _SIZE, np.float64)
    row = int(ring[_ROW])
    if ring[_NEXT_MINUTE] - 60 <= time < ring[_NEXT_MINUTE]:
        ring[_READINGS] += 1
        ring[row + _MEAN] += (reading - ring[row + _MEAN]) / ring[_READINGS]
        ring[row + _LOW] = min(ring[row + _LOW], reading)
        ring[row + _HIGH] = max(ring[row + _HIGH], reading)
    elif time == time:
        row = (row + _COLUMNS) % _ROW
        ring[_ROW], ring[_NEXT_MINUTE], ring[_READINGS] = row, (np.floor(time / 60) + 1) * 60, 1
        ring[row + _LOW] = ring[row + _MEAN] = ring[row + _HIGH] = reading
    ring[row + _TIME] = time if time == time else ring[row + _TIME]
