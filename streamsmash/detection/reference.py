"""What one channel is compared with: its codebook, its labels' modes and its rules' bounds."""

import math

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from streamsmash.detection.incidents.life_cycle import HOPS
from streamsmash.detection.limits import MAX_WINDOW, MIN_WINDOW
from streamsmash.operators.arrays import Floats, Integers, Singles, Words
from streamsmash.operators.codebook import Codebook
from streamsmash.operators.pipeline import ANTI_WORDS, LANES, Tallies

# The quantity that a bound applies to.
ON_LEVEL, ON_STEP, ON_SHIFT, ON_SLOW_SHIFT, ON_REST, ON_PASSAGE = range(6)


class Span(msgspec.Struct, frozen=True, gc=False):
    """The extremes seen in the reference, and the allowed margin below and above them."""

    low: float = -math.inf
    high: float = math.inf
    below: float = 0.0
    above: float = 0.0

    def bounds(self, sensitivity: float = 1.0) -> tuple[float, float]:
        """The values beyond which the rule fires."""
        return self.low - self.below / sensitivity, self.high + self.above / sensitivity


class Shifts(msgspec.Struct, frozen=True, gc=False):
    """How far a drifting level moves at two time scales, and how far it drifts in one hop."""

    short: Span = Span()
    long: Span = Span()
    drift: float = 0.0


class Bounds(msgspec.Struct, frozen=True, gc=False):
    """The bounds of the rules that detect what n-gram counts cannot: spikes and flatlines."""

    level: Span = Span()
    step: Span = Span()
    """The change from one sample to the next."""
    shifts: Shifts = Shifts()
    rest: Span = Span()
    """How many times in a row one value may repeat."""


class Accepted(msgspec.Struct, frozen=True):
    """Ranges beyond the bounds that operators accepted. Values between them are still abnormal."""

    ranges: tuple[tuple[int, float, float], ...]
    """Each is an `ON_*` constant, a low end and a high end. For ON_STEP the ends are step sizes,
    and for ON_REST they are the value that repeats."""
    passage: int = 0
    """For how many samples the level may be in an ON_PASSAGE range, on its way to an accepted
    one."""


class Modes(msgspec.Struct, frozen=True, gc=False):
    """The summed counts of groups of similar windows. Every array has one entry per mode."""

    labels: Integers
    counts: Singles
    typical: Floats
    """The median distance of held-out windows."""
    thresholds: Floats
    moments: Floats
    """In each view, the mean and standard deviation of the filtered values."""


class Binary(msgspec.Struct, frozen=True, gc=False):
    """The first view cut at its median, as the circuit sees it. Arrays have one entry per label."""

    cut: float
    seen: Tallies
    self_errors: Floats


class AntiStreams(msgspec.Struct, frozen=True):
    """The inverted streams for `method: circuit`. Arrays have one entry per label."""

    anti: Words
    typical: Floats
    thresholds: Floats


class Reference(msgspec.Struct, frozen=True, gc=False):
    """Everything that was fitted for one channel."""

    window: int
    codebook: Codebook
    weights: Floats
    """Each view's share in the distance; the mean is 1."""
    coverage: Floats
    """For each view: the fraction of a usual window's n-grams that contain no missing sample."""
    labels: tuple[str, ...]
    normal: tuple[bool, ...]
    modes: Modes
    persistence: int
    """Windows in a row that must be above the threshold to fire."""
    rules: Bounds
    binary: Binary
    circuit: AntiStreams | None = None
    accepted: Accepted | UnsetType = UNSET
    """Omitted when nothing was accepted, so that the library can still be saved in format 1."""

    def __post_init__(self) -> None:
        # Kernels read these arrays without bounds checks, so a loaded file must be consistent.
        views, labels, modes = len(self.codebook.views), len(self.labels), self.modes
        count = modes.labels.size
        shapes: list[tuple[tuple[int, ...], tuple[int, ...]]] = [
            (self.weights.shape, (views,)),
            (self.coverage.shape, (views,)),
            ((len(self.normal),), (labels,)),
            (modes.labels.shape, (count,)),
            (modes.counts.shape, (count, views, self.codebook.cells)),
            (modes.typical.shape, (count,)),
            (modes.thresholds.shape, (count,)),
            (modes.moments.shape, (count, views, 2)),
            (self.binary.seen.shape, (labels, LANES, 2)),
            (self.binary.self_errors.shape, (labels,)),
        ]
        if self.circuit:
            shapes += [
                (self.circuit.anti.shape, (labels, LANES, ANTI_WORDS + 1)),
                (self.circuit.typical.shape, (labels,)),
                (self.circuit.thresholds.shape, (labels,)),
            ]
        if not (
            all(found == wanted for found, wanted in shapes)
            and MIN_WINDOW <= self.window <= MAX_WINDOW
            and self.window % HOPS == 0
            and any(self.normal)
            and set(modes.labels.tolist()) == set(range(labels))
            and all(each > 0 for each in modes.thresholds.tolist())
            and (
                not self.circuit or np.all(self.circuit.anti[..., -1].view(np.uint64) <= ANTI_WORDS)
            )
        ):
            raise ValueError("the parts of a reference do not fit together")

    @property
    def hop(self) -> int:
        """Samples between the ends of two windows."""
        return self.window // HOPS

    def suits(self, window: int | None, circuit: bool) -> bool:
        """Whether this reference was fitted for that method, and for that window if one is
        given."""
        return (not window or whole_hops(window) == self.window) and circuit == bool(self.circuit)


def whole_hops(window: float) -> int:
    """The nearest window that is a whole number of hops."""
    return max(HOPS * round(window / HOPS), MIN_WINDOW)
