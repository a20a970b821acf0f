"""Half a year of one-a-minute history through a new `Monitor`, against river on one value."""

import numpy as np

import streamsmash as ss
from benchmarks.speed.figures import Figure, duration, timed
from benchmarks.speed.monitor import river_seconds
from benchmarks.speed.signals import signal

ROWS, PARTS = 182 * 1440, 10
TIMES = 1.7e9 + 60.0 * np.arange(ROWS)


def sensor() -> np.ndarray:
    """Noise on a daily cycle."""
    return 50 + 3 * np.sin(2 * np.pi * TIMES / 86_400) + signal(ROWS)


def machine() -> dict[str, np.ndarray]:
    """Channels that follow two loads."""
    random, loads = np.random.default_rng(0), np.array([sensor(), signal(ROWS, 1, 0.99)])
    return {
        f"part-{n}": random.normal(size=2) @ loads + 0.3 * signal(ROWS, 2 + n) for n in range(PARTS)
    }


def history(_bench):
    """Half a year of a channel and of an asset, from the first sample, with all learning."""
    values, table = sensor(), machine()
    for work, feed, samples, target in (
        ("a channel", lambda: ss.Monitor().feed("sensor", values, TIMES), ROWS, 100),
        ("an asset", lambda: ss.Monitor().feed_asset("machine", table, TIMES), ROWS * PARTS, 70),
    ):
        feed()  # loads the kernels
        ours, river = timed(feed, 3) / samples, river_seconds(values[:40_000])
        costs = duration(ours), f"river {duration(river)}"
        yield Figure(f"History of {work}: speed", *costs, river / ours, "at least", target)
