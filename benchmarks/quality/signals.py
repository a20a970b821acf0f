"""Healthy synthetic channels of eight kinds, each with its parameters drawn at random.

A kind takes a generator and the channel's innovations, which are white and of unit variance while
it is healthy. A change is made to the innovations, so it means the same for every kind.
"""

import numpy as np
from scipy.signal import lfilter


def white(rng, noise):
    return 20 + noise


def autoregressive(rng, noise):
    return lfilter([1], [1, -rng.choice([-0.5, 0.5, 0.8, 0.9, 0.95, 0.99])], noise)


def sine_plus_noise(rng, noise):
    period, size = np.exp(rng.uniform(np.log(8), np.log(600))), rng.choice([1, 3, 10])
    return size * np.sin(2 * np.pi * np.arange(len(noise)) / period) + noise


def heavy_tails(rng, noise):
    freedom = rng.choice([2.5, 3, 4, 5])
    return noise / np.sqrt(rng.chisquare(freedom, len(noise)) / freedom)


def coarse_steps(rng, noise):
    memory = rng.choice([0, 0.5, 0.9, 0.98])
    smooth = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    return np.round(rng.uniform(0.4, 2) * smooth + rng.random()) / 2


def random_walk(rng, noise):
    return np.cumsum(noise)


def daily_cycle(rng, noise):
    day = rng.choice([288, 1440, 8640, 86_400])  # a sample every 5 min, 1 min, 10 s or 1 s
    phase = 2 * np.pi * (np.arange(len(noise)) / day + rng.random())
    return rng.choice([3, 10, 30]) * np.sin(phase) + noise


def two_regimes(rng, noise):
    spells = (rng.choice([600, 1000, 2000]) * rng.uniform(0.6, 1.4, len(noise) // 300)).astype(int)
    loaded = np.repeat(np.arange(len(spells)) % 2, spells)[: len(noise)]
    other = lfilter([rng.choice([1, 3])], [1, -rng.choice([0.5, 0.9])], noise)
    return np.where(loaded, other + rng.choice([0, 5, 20]), noise)


KINDS = (
    white,
    autoregressive,
    sine_plus_noise,
    heavy_tails,
    coarse_steps,
    random_walk,
    daily_cycle,
    two_regimes,
)


def louder(noise):
    """Twice the standard deviation."""
    return 2 * noise


def smoother(noise):
    """The same mean and variance, with memory."""
    return lfilter([0.6], [1, -0.8], noise)


CHANGES = (louder, smoother)


def channel(kind, seed, length, change=None, at=None):
    """A channel of this kind, changed from sample `at` on."""
    noise = np.random.default_rng([seed, 0]).normal(size=length)
    if change:
        noise[at:] = change(noise[at:])
    return kind(np.random.default_rng([seed, 1]), noise)
