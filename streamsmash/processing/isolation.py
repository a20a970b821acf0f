"""Confine a bug in our own code to the record and the channel that trigger it.

A batch that fails leaves its channels half changed, so the worker goes back to its last commit.
`Suspects` survives that. When the same records come again, they are fed one at a time, and a
channel that fails is rolled back. The outcome still depends on the records alone.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from streamsmash.detection.fleet import Fleet
from streamsmash.detection.incidents.events import Event
from streamsmash.formats.payloads.entries import Entries
from streamsmash.formats.payloads.record import Record
from streamsmash.formats.payloads.registry import RegistryUnavailable

log = logging.getLogger(__name__)

PASSING = (RegistryUnavailable, MemoryError)
"""Failures that are not the fault of a record: the same one may succeed later."""
_NEAR = 8
"""A failure within so many lengths of the last suspect stretch gets a stretch twice as long."""
_MOST_STRETCHES = 64
_PROBATION = 1000
"""Entries in a row that a channel must take without failing to be trusted again."""


class Suspects:
    """The offsets and channels of one partition that are fed one at a time, with rollback."""

    def __init__(self) -> None:
        self.channels: dict[str, int] = {}
        """By channel, how many more entries must succeed before it is trusted again."""
        self._stretches: list[range] = []
        self._logged: set[str] = set()

    def cover(self, records: Sequence[Record]) -> bool:
        """Whether any of these may be in a batch that failed."""
        return bool(records) and any(
            records[0].offset < stretch.stop and records[-1].offset >= stretch.start
            for stretch in self._stretches
        )

    @contextmanager
    def noting(self, records: Sequence[Record]) -> Iterator[None]:
        """If the block fails, suspect its records. Repeated failures double the range."""
        try:
            yield
        except PASSING:
            raise
        except Exception:
            first, length = records[0].offset, records[-1].offset + 1 - records[0].offset
            last = self._stretches[-1] if self._stretches else range(0)
            if 0 <= first - last.stop < _NEAR * len(last):
                length = max(length, 2 * len(last))
            self._stretches = [*self._stretches[-_MOST_STRETCHES:], range(first, first + length)]
            raise

    def describe(self, doing: str, error: Exception) -> str:
        """Describe a bug for a dead letter or a reply. The first of each type logs a traceback."""
        kind = type(error).__name__
        sentence = f"{doing} raised {kind}, which is a bug in streamsmash."
        if kind not in self._logged:
            self._logged.add(kind)
            log.error("%s", sentence, exc_info=error)
        return sentence


def feed(fleet: Fleet, entries: Entries, now: float) -> tuple[list[Event], int]:
    """Feed entries, and return the events and the number of samples."""
    events: list[Event] = []
    samples = 0
    for batch in entries.batches():
        events += fleet.feed(batch, now)
        samples += len(batch.values)
    return events, samples


def feed_with_care(
    fleet: Fleet,
    entries: Entries,
    now: float,
    suspected: dict[str, int],
    refuse: Callable[[int, str, Exception], None],
) -> tuple[list[Event], int]:
    """As `feed`, but an entry of a `suspected` channel that fails is left out.

    `refuse` is called with its record's index in the batch, its channel, and the exception.
    """
    places = [at for at, channel in enumerate(entries.channels) if channel in suspected]
    fed, start = [], 0
    for at in places:
        fed.append(feed(fleet, entries.at(np.arange(start, at)), now))
        channel, start = entries.channels[at], at + 1
        try:
            with fleet.rollback(channel, now):
                fed.append(feed(fleet, entries.at(np.array([at])), now))
            suspected[channel] -= 1
        except PASSING:
            raise
        except Exception as error:
            suspected[channel] = _PROBATION
            refuse(int(entries.origins[at]), channel, error)
    fed.append(feed(fleet, entries.at(np.arange(start, len(entries.channels))), now))
    for channel in {entries.channels[at] for at in places}:
        if suspected[channel] <= 0:
            del suspected[channel]
    return [event for events, _ in fed for event in events], sum(count for _, count in fed)
