"""Write this worker's report every few seconds, outside any transaction."""

import asyncio
import logging
import socket
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import msgspec

from streamsmash.kafka.connection import KAFKA_FAILURES, KafkaProblem
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.clients import open_clients
from streamsmash.kafka.worker.context import Context
from streamsmash.notify.health import ReceiverMetrics
from streamsmash.plant.reports import (
    LONGEST_INTERVAL,
    ChannelList,
    PartitionReport,
    WorkerReport,
    channel_lists,
)
from streamsmash.processing.stuck_clocks import stuck_clock_warning
from streamsmash.web.live.partitions import PartitionView
from streamsmash.web.live.status_cache import Statuses, channel_row

log = logging.getLogger(__name__)

_INTERVAL = 2.0
_LIFETIME = 15.0
"""Seconds for which a report is valid. It allows for a busy worker, and for clock differences."""
_COST_FACTOR = 100
"""The pause between two listings of the channels, as a multiple of the time that one took."""
_ROWS_A_PAUSE, _PAUSE, _MOST_PAUSES = 25, 0.015, 80
"""Listing pauses often. Otherwise a thousand channels would hold the GIL and delay incidents."""
_LIST_BYTES = 256 * 1024
_LAST_REPORT_TIMEOUT = 1.0


class Reporter:
    """Writes this worker's reports. Set `page`, the worker's own address, before `run`."""

    def __init__(
        self,
        context: Context,
        partitions: Callable[[], Sequence[PartitionView]],
        receivers: ReceiverMetrics,
    ) -> None:
        self.page = ""
        self._context, self._partitions, self._receivers = context, partitions, receivers
        self._states: dict[str, Counter[str]] = {}
        self._next_listing = 0.0
        self._unanswered_since: float | None = None
        self._dead_letters = 0
        self._last_dead_letter: float | None = None

    @property
    def waiting(self) -> float:
        """For how many seconds Kafka has left a report unanswered."""
        since = self._unanswered_since
        usable = self._context.topics.reports in self._context.optional.usable
        return time.monotonic() - since if since is not None and usable else 0.0

    @property
    def name(self) -> str:
        return f"{socket.gethostname()}:{urlsplit(self.page).port}"

    def report(self, partitions: Sequence[PartitionView], statuses: Statuses) -> WorkerReport:
        """Return the worker's current report."""
        return self._report(partitions, statuses.by_partition)

    def _report(
        self, partitions: Sequence[PartitionView], states: Mapping[str, Counter[str]]
    ) -> WorkerReport:
        context, now = self._context, time.time()
        if context.metrics.refused != self._dead_letters:
            self._dead_letters, self._last_dead_letter = context.metrics.refused, now
        # Workers of the first release make no reports, so their partitions would seem unwatched.
        watched = {} if context.standing_by else context.watched
        warnings = [*context.optional.problems.values(), *filter(None, [context.standing_by])]
        if stuck := set().union(*(context.stuck_clocks.get(each.name, ()) for each in partitions)):
            warnings.append(stuck_clock_warning(stuck))
        return WorkerReport(
            worker=self.name,
            page=self.page,
            time=now,
            expires=now + _LIFETIME,
            problems=context.health.problems,
            warnings=warnings,
            settings=context.settings_digest,
            watched=[f"{t}:{n}" for t, count in watched.items() for n in range(count)],
            partitions=[
                PartitionReport(p.name, p.lag.records, p.lag.seconds, dict(states.get(p.name, {})))
                for p in partitions
            ],
            dead_letters=self._dead_letters,
            last_dead_letter=self._last_dead_letter,
            receivers=self._receivers.reports(),
        )

    async def run(self) -> None:
        """Write reports until cancelled. The supervisor reports any outage."""
        context = self._context
        await context.optional.tried.wait()
        while True:
            if context.topics.reports in context.optional.usable:
                try:
                    async with open_clients(context.connection) as clients:
                        await self._keep_reporting(await clients.producer())
                except KAFKA_FAILURES:
                    await self._look_again()
                except Exception:
                    log.exception("The worker's report failed, which is a bug in streamsmash.")
            await asyncio.sleep(timeouts.DISCOVERY)

    async def _look_again(self) -> None:
        """Check the topic again, because it may have been deleted."""
        context = self._context
        with suppress(KafkaProblem):
            await context.optional.provide(context.settings, context.connection, recheck=True)

    async def _keep_reporting(self, producer: Any) -> None:
        try:
            while True:
                partitions = self._partitions()
                lists = await self._due_lists(partitions)
                await self._write(producer, [self._report(partitions, self._states), *lists])
                await asyncio.sleep(_INTERVAL)
        except asyncio.CancelledError:
            gone = WorkerReport(worker=self.name, page=self.page, time=time.time(), expires=0)
            with suppress(*KAFKA_FAILURES):
                await asyncio.wait_for(self._write(producer, [gone]), _LAST_REPORT_TIMEOUT)
            raise

    async def _due_lists(self, partitions: Sequence[PartitionView]) -> list[ChannelList]:
        """List all channels if that is due, and otherwise only those of new partitions.

        Listing waits while a partition is being restored, because both need the GIL.
        """
        if self._context.restoring.locked():
            return []
        due = time.monotonic() >= self._next_listing
        known = {} if due else self._states
        self._states = {each.name: known[each.name] for each in partitions if each.name in known}
        if not (unlisted := [each for each in partitions if each.name not in known]):
            return []
        lists, seconds = await asyncio.to_thread(self._list_channels, unlisted)
        if due:
            self._next_listing = time.monotonic() + min(seconds * _COST_FACTOR, LONGEST_INTERVAL)
        return lists

    def _list_channels(
        self, partitions: Sequence[PartitionView]
    ) -> tuple[list[ChannelList], float]:
        """Return the lists, and the CPU time that they took."""
        began = time.thread_time()
        lists, pauses = list[ChannelList](), _MOST_PAUSES
        for partition in partitions:
            rows = []
            for status in partition.fleet.status():
                rows.append(channel_row(status))
                if pauses and not len(rows) % _ROWS_A_PAUSE:
                    pauses -= 1
                    time.sleep(_PAUSE)
            self._states[partition.name] = Counter(row.state for row in rows)
            lists += channel_lists(self.name, partition.name, rows, _LIST_BYTES)
        return lists, time.thread_time() - began

    async def _write(self, producer: Any, reports: list[WorkerReport | ChannelList]) -> None:
        topic, key = self._context.topics.reports, self.name.encode()
        self._unanswered_since = self._unanswered_since or time.monotonic()
        async with asyncio.timeout(timeouts.ANSWER):
            for report in reports:
                await producer.send_and_wait(topic, msgspec.json.encode(report), key, partition=0)
        self._unanswered_since = None
