"""Healthy synthetic sensors."""

import numpy as np
from scipy.signal import lfilter

BLOCK = 4096
FAST_RATE = 20_000


def signal(samples: int, seed: int = 0, memory: float = 0.6) -> np.ndarray:
    """First-order autoregressive noise."""
    return lfilter([1.0], [1.0, -memory], np.random.default_rng(seed).standard_normal(samples))


def blocks(samples: int, seed: int = 0):
    """A long signal in float32 blocks, made as it is needed."""
    count, together = -(-samples // BLOCK), 256
    random, state = np.random.default_rng(seed), np.zeros(1)
    for done in range(0, count, together):
        noise = random.standard_normal(min(together, count - done) * BLOCK)
        values, state = lfilter([1.0], [1.0, -0.6], noise, zi=state)
        yield from values.astype("<f4").reshape(-1, BLOCK)
