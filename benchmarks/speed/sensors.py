"""Many slow sensors as JSON records: a reading each minute, in accelerated time."""

from collections.abc import Iterator
from itertools import cycle

import msgspec
import numpy as np

from benchmarks.speed.deployment import PARTITIONS, Outgoing
from benchmarks.speed.signals import signal
from streamsmash.detection.limits import DEFAULT_BASELINE_SAMPLES

PACE_MS = 60_000
SPIKE = 1000.0
GROWTH = 3
"""Each spike is this many times the previous one, because a new channel learns its spikes."""
SPIKE_ENDING = ".0625}"
"""How a record with a spike ends. No other reading has four decimals."""
START_MS = 1_600_000_000_000


class Sensors:
    """Slow sensors whose windows end at different moments, as they do in a plant."""

    def __init__(self, count: int, partitions: int = PARTITIONS):
        self._partitions = partitions
        self.names = [f"line-{n // 100}/sensor-{n % 100}" for n in range(count)]
        self._heads = [
            (n % partitions, name.encode(), b'{"channel":"%s","time":' % name.encode())
            for n, name in enumerate(self.names)
        ]
        self._random = np.random.default_rng(count)
        self._state = np.zeros(count)
        self._spikes = np.full(count, SPIKE)
        self._tick = 0
        self._spare = cycle(reversed(range(count)))
        self.turns = cycle(range(count))
        """The channels in turn, so that each one's incident has ended before its next spike."""

    def history(self, baseline: int = DEFAULT_BASELINE_SAMPLES) -> Iterator[Outgoing]:
        """Enough to learn from and to fill a window, in one block a channel to save time."""
        for n, (name, (partition, key, _)) in enumerate(zip(self.names, self._heads, strict=True)):
            values = signal(baseline + 1024 + n % 1024, n).round(3)
            self._state[n] = values[-1]
            start = START_MS - len(values) * PACE_MS
            block = {"channel": name, "time": start, "rate": 1000 / PACE_MS}
            yield partition, key, msgspec.json.encode(block | {"values": values.tolist()}), None

    def tick(self, spikes=()) -> list[Outgoing]:
        """One reading of each channel. Those numbered in `spikes` are far out of range."""
        self._state = 0.6 * self._state + self._random.standard_normal(len(self._state))
        texts = msgspec.json.encode(self._state.round(3).tolist())[1:-1].split(b",")
        for number in spikes:
            texts[number] = b"%d%s" % (self._spikes[number], SPIKE_ENDING[:-1].encode())
            self._spikes[number] *= GROWTH
        middle = b'%d,"value":' % (START_MS + self._tick * PACE_MS)
        self._tick += 1
        return [
            (partition, key, head + middle + text + b"}", None)
            for (partition, key, head), text in zip(self._heads, texts, strict=True)
        ]

    def readings(self, records: int) -> Iterator[Outgoing]:
        """Readings that end with an incident in each partition, so the last commit is immediate."""
        for _ in range(records // len(self.names) - 1):
            yield from self.tick()
        yield from self.tick([next(self._spare) for _ in range(self._partitions)])
