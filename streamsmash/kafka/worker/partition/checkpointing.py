"""Decide when a partition's checkpoints begin, and gather them a few milliseconds at a time.

A checkpoint holds the units as they were at the offset where it began. The partition can go on
with its input meanwhile, because the stage saves a unit before the input changes it. The records
are written with ordinary commits. They have no effect until a commit record points to them, which
is in the first commit after the last record was gathered.
"""

import math
import random
import time
from collections.abc import Iterator

from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.stages.unit_stage import UnitStage
from streamsmash.kafka.worker.state.schema import Records

_SLICE = 0.004
"""Seconds of gathering, after which other work gets a turn."""
_STAGGER = 0.1
_CHECKPOINT_SHARE = 0.1
"""The largest share of its time that a partition spends on routine checkpoints."""
_ABANDONED = 1.0
"""Seconds after a partition's last slice at which others stop waiting for its checkpoint."""


class Checkpoints:
    """One ownership's checkpoints. `stored` has the keys of its records in the state topic."""

    def __init__(self, context: Context, stage: UnitStage, stored: set[str]) -> None:
        self.offset = 0
        """Where the latest checkpoint began."""
        self.size = 0
        """The bytes that have been gathered, and not yet taken."""
        self.complete = False
        """The last record of a checkpoint is among those."""
        self._context, self._stage, self._stored = context, stage, stored
        self._parts: Iterator[Records] | None = None
        self._records: Records = {}
        self._spent = self._due = 0.0

    @property
    def gathering(self) -> bool:
        return self._parts is not None

    def is_due(self, position: int) -> bool:
        """Whether to begin a routine checkpoint. It waits for other partitions' slow work."""
        now, context = time.monotonic(), self._context
        free = now >= context.gathering_until and not context.working.locked()
        return now >= self._due and position != self.offset and free

    async def begin(self, position: int) -> None:
        """Begin a checkpoint of the units as they are now. The last one must be gathered."""
        self._parts, self.complete = self._stage.checkpoint(position), False
        self.offset, self._spent, self._due = position, 0.0, math.inf
        await self.gather()

    async def gather(self, seconds: float = _SLICE) -> None:
        """Gather one slice. In a thread, it would spend longer waiting for the GIL than working."""
        assert self._parts
        async with self._context.scheduler.turn():
            began, previous = time.monotonic(), self._stage.saved
            for records in self._parts:
                self._records |= records
                self.size += sum(map(len, records.values()))
                if records or time.monotonic() - began >= seconds:
                    break
            if self._stage.saved is not previous:
                self._parts, self.complete = None, True
            ended = time.monotonic()
            self._spent += ended - began
            self._context.gathering_until = 0.0 if self.complete else ended + _ABANDONED

    def take(self) -> Records:
        """Hand over the gathered records, to be written."""
        records, self._records, self.size = self._records, {}, 0
        self._stored |= records.keys()
        return records

    def publish(self) -> set[str]:
        """Note that the next commit points to the checkpoint. Return the keys it makes obsolete."""
        needed, self.complete = self._stage.keys(), False
        obsolete, self._stored = self._stored - needed, needed
        return obsolete

    def rest(self, committing: float) -> float:
        """Schedule the next checkpoint, after a commit of so many seconds has published this one.

        Return the shortest pause that keeps checkpoints within their share of the time.
        """
        least = (self._spent + committing) / _CHECKPOINT_SHARE
        interval = staggered(self._context.settings.kafka.checkpoint_interval)
        self._due = time.monotonic() + max(interval, least)
        return least


def staggered(interval: float) -> float:
    """Shorten an interval at random, so that partitions do not all checkpoint at once."""
    return interval * random.uniform(1 - _STAGGER, 1)
