"""Share the event loop between the partitions' processing and their requests to Kafka."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_PASSES = 8
"""Of the event loop. aiokafka needs six to get from one answer to the request that follows it."""
_LONGEST_PAUSE = 0.004
"""Seconds. Beside a busy thread each pass waits for Python's lock."""


class Turns:
    """An answer from Kafka waits for one turn at most.

    If every partition merely yielded after its work, the answer would wait for all of them at each
    pass, and a commit is some thirty passes.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        """For a few milliseconds of work that holds the event loop."""
        async with self._lock:
            yield
            until, worked = time.monotonic() + _LONGEST_PAUSE, time.thread_time()
            for _ in range(_PASSES):
                await asyncio.sleep(0)
                late = time.monotonic() - until
                if late > 0 and late > time.thread_time() - worked:  # the second clock is slow
                    break
