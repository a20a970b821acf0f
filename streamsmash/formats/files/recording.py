"""What reading a file gives: its samples, whole or in chunks, and what was understood of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from streamsmash.operators.arrays import Floats

LONE_CHANNEL = "value"
"""The name of a file's only channel, if the file gives none."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """The next samples of some channels, oldest first. NaN is a missing sample.

    `times` has the same keys: epoch seconds for each sample, or None if the file has no dates.
    """

    channels: dict[str, Floats]
    times: dict[str, Floats | None]


@dataclass(slots=True, kw_only=True)
class Description:
    """What is known of a file besides its samples."""

    path: str
    format: str = ""
    rates: dict[str, float | None] = field(default_factory=dict)
    """Samples a second of each channel, as the file states or as its even times show."""
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """How the file was read."""
    warnings: list[str] = field(default_factory=list)
    """What was guessed, or could not be read."""

    @property
    def rate(self) -> float | None:
        """The rate of all channels, if they have the same."""
        rates = set(self.rates.values())
        return rates.pop() if len(rates) == 1 else None


@dataclass(slots=True, kw_only=True)
class Recording(Description):
    """A whole file: the samples of each channel in the file's order, and their times."""

    channels: dict[str, Floats]
    times: dict[str, Floats | None]


@dataclass(slots=True, kw_only=True)
class Stream(Description):
    """A file being read. Iterate once for its chunks.

    A channel is in `rates` from its first chunk on. `warnings` is complete after the last chunk.
    """

    chunks: Iterator[Chunk]
    share: float = 1.0
    """How much of the file has been read."""
    dead: list[str] = field(default_factory=list)
    """What would have been a channel, had it one reading. Complete after the last chunk."""

    def __iter__(self) -> Iterator[Chunk]:
        return self.chunks
