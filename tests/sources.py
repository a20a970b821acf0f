"""Signals whose source is known."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(memory, size=4000, seed=0):
    """Mean 0 and variance 1 whatever the memory, so only their dynamics tell these apart."""
    noise = np.random.default_rng([seed, size, round(1000 * (1 + memory))]).normal(size=size)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
