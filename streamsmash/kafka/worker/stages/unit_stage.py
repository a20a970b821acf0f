"""What every stage with units does: restore, reconcile, commands, publishing and checkpoints."""

import logging
import time
from abc import abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any, Literal

from msgspec.structs import replace

from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.cohorts.cohort_policy import COHORT
from streamsmash.detection.commands.messages import Result
from streamsmash.detection.commands.table import COMMAND_TABLE
from streamsmash.detection.incidents.events import AnomalyEvent, Event
from streamsmash.detection.units.registry import UnitRegistry
from streamsmash.errors import StateError
from streamsmash.formats.payloads.record import Record
from streamsmash.kafka import commands
from streamsmash.kafka.topic_writer import FRAMING
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.stages import command_handler as handler
from streamsmash.kafka.worker.stages.history_writer import HistoryWriter
from streamsmash.kafka.worker.stages.pending import Outgoing, Pending, writer_header
from streamsmash.kafka.worker.stages.stage import Stage
from streamsmash.kafka.worker.state.published_incidents import PublishedIncidents
from streamsmash.kafka.worker.state.restored import WaitingUnits
from streamsmash.kafka.worker.state.schema import (
    Blob,
    Checkpoint,
    CommitRecord,
    Records,
    pack,
    unpack,
)
from streamsmash.kafka.worker.state.set_aside import SetAside
from streamsmash.web.live.partitions import Channels
from streamsmash.wording import listing

log = logging.getLogger(__name__)

_SET_ASIDE = (
    "%s: These settings no longer watch %s. What was learnt is kept for limits.expire_after, "
    "and comes back with settings that watch them again."
)


class UnitStage(Stage):
    """The stateful stage. It does no I/O. A subclass feeds the units, and saves and loads them.

    A replay repeats only what the input causes. So anything else that changes a unit must set
    `pending.unreplayable`, which makes the next commit include a checkpoint.
    """

    channels: Channels

    def __init__(
        self, context: Context, name: str, limits: dict[str, int], registry: UnitRegistry[Any]
    ) -> None:
        super().__init__(context, name, limits)
        self.saved: Blob | None = None
        """The latest checkpoint."""
        self.incidents_lost = False
        """Whether the record of the open incidents was lost."""
        self.waiting: WaitingUnits | None = None
        """A restored backup. Set it before `restore`."""
        self.backlog_end = 0
        """The offset at which the first backlog ends. See `first_backlog`."""
        self._registry = registry
        self._incidents = PublishedIncidents()
        room = self.room(context.topics.incidents)
        self._set_aside = SetAside(context.settings.limits.expire_after)
        self._history = HistoryWriter(context, name, registry, room, self._survived)
        self._writer = writer_header(context.settings.name, name)
        self._why_orphaned = "The channel's state could not be rebuilt after a restart."
        """The summary for published incidents that are no longer open after the replay."""
        self._replaying = True
        self._first_backlog = False
        self._new_backup = False
        """A backup has been restored since this partition's last commit."""

    @property
    def may_stall(self) -> bool:
        """Whether the next `take` may be far slower than the last, as when it asks a registry."""
        return self._context.settings.input.schema_registry is not None

    @property
    def backlog(self) -> Literal["none", "some", "overdue"]:
        """Whether `work` has anything to do, and whether that must come before more input."""
        return "none"

    def work(self, now: float) -> None:
        """Do a little of what is too slow for the event loop."""

    def fits_done(self) -> int | None:
        """How far the fits have got, for the commit record."""
        return None

    @abstractmethod
    def _restore_shared(self, shared: bytes, saved: Checkpoint | None) -> None:
        """Load what belongs to no single unit. `saved` is None if that comes from a backup."""

    @abstractmethod
    def _restore_units(
        self, saved: Checkpoint, commit_record: CommitRecord, records: Records, now: float
    ) -> dict[str, bytes]:
        """Load a checkpoint's units, and report damage. Return those that are not watched."""

    @abstractmethod
    def _bring_back(self, units: dict[str, bytes], now: float) -> Iterable[str]:
        """Load those set-aside units that are watched again. Return the keys of the others.

        Their incidents were resolved when they were set aside, so end them without an event.
        """

    @abstractmethod
    def _end_replay(self, replaced: list[str]) -> None:
        """Get ready for live input, and remove the units with these keys: a backup has them."""

    @abstractmethod
    def _restore_from_backup(self, key: str, data: bytes) -> None:
        """Load one unit of a restored backup. Raises `StateError`."""

    @abstractmethod
    def _save_units(self, offset: int, chunk_bytes: int) -> Generator[Records, None, Checkpoint]:
        """Yield the records of new segments, and return the checkpoint without its incidents."""

    @abstractmethod
    def _blobs(self) -> list[Blob]:
        """The segments of the latest checkpoint."""

    def restore(
        self, commit_record: CommitRecord, records: Records, keep_channels: bool, now: float
    ) -> int | None:
        """Load the checkpoint, and return the offset from which input must be replayed."""
        self._incidents = PublishedIncidents((), commit_record.incidents)
        self._new_backup = self.waiting is not None and self.waiting.token != commit_record.restored
        try:
            if commit_record.checkpoint is None:
                if self.waiting and self.waiting.shared:
                    self._restore_shared(self.waiting.shared, None)
                return None
            saved = unpack(commit_record.checkpoint, records, Checkpoint)
            self._incidents = PublishedIncidents(saved.incidents, commit_record.incidents)
            self._restore_shared(saved.shared, saved)
        except StateError as error:
            self._report_damage([error])
            self.incidents_lost |= commit_record.checkpoint is not None
            return None
        if not keep_channels:
            self._why_orphaned = "The input is being processed again."
            return None
        unwatched = self._restore_units(saved, commit_record, records, now)
        self._restore_set_aside(saved, records, now)
        self._set_aside.units |= {key: (now, state) for key, state in unwatched.items()}
        if unwatched:
            names = sorted(key.lstrip(ASSET + COHORT) for key in unwatched)
            log.warning(_SET_ASIDE, self._name, listing(names))
        if saved.fingerprint != self._context.rules.fingerprint:
            self._why_orphaned = "The channel's settings or library changed."
        return saved.offset

    def _restore_set_aside(self, saved: Checkpoint, records: Records, now: float) -> None:
        aside = self._set_aside
        for blob in saved.set_aside:
            try:
                aside.load(blob, records, now)
            except StateError as error:
                self._report_damage([error])
        backup = [*self.waiting, *self.waiting.retired] if self.waiting and self._new_backup else []
        # Loading its channels has made a new asset, which must not displace the one set aside.
        loaded = self._registry.units
        outdated = {*backup, *(k for k in aside.units if k in loaded and not loaded[k].learning)}
        units = {key: state for key, (_, state) in aside.units.items() if key not in outdated}
        aside.units = {key: aside.units[key] for key in self._bring_back(units, now)}

    def _report_damage(self, errors: list[StateError]) -> None:
        if errors:
            self._context.metrics.lost("checkpoint")
            log.error(
                "%s: The checkpoint cannot be used whole (%s). Channels it lacks start afresh.",
                self._name,
                str(errors[0]).rstrip("."),
            )

    def recall(self, incidents: list[AnomalyEvent]) -> None:
        """Take these incidents as the open ones, as read from the anomaly topic."""
        self._incidents = PublishedIncidents(incidents)

    def reconcile(self) -> None:
        """End the replay: drop its output, and correct what readers were told."""
        self._replaying, self.pending = False, Pending()
        backup = [*self.waiting, *self.waiting.retired] if self.waiting and self._new_backup else []
        if replaced := [key for key in backup if key in self._registry.units]:
            self._why_orphaned = "The channel is being restored from a backup."
        self._end_replay(replaced)
        self._correct_readers(self._why_orphaned)
        self._history.adopt(self._registry.open_incidents())

    def _correct_readers(self, why: str) -> bool:
        """Publish what makes readers agree with the open incidents. True if there was any."""
        events = self._incidents.reconcile(self._registry.open_incidents(), why)
        self._publish(events)
        return bool(events)

    def _adopt(self, key: str) -> None:
        """Take a unit from the restored backup, if that has it, when its first sample comes."""
        if not self._replaying and self.waiting and self.waiting.keys_of(key):
            self.pending.adopted.append(key)
            self.pending.unreplayable = True
            try:
                self._restore_from_backup(key, self.waiting.state_of(key))
            except (StateError, KeyError) as error:
                self._report_damage([StateError(f"in the restored backup: {error}")])

    def take_commands(self, records: Sequence[Record], now: float) -> None:
        """Process records of the control topic."""
        for record in records:
            message = commands.decode(record.value)
            if isinstance(message, commands.Command) and not message.expired(now):
                self._apply(message, now)
            elif message is None:
                self._take_other(record)

    def _take_other(self, record: Record) -> None:
        """Handle a record of the control topic that is neither a command nor a reply."""

    def _apply(self, command: commands.Command, now: float) -> list[commands.Reply]:
        partitions = sum(self._context.watched.values())
        try:
            events, replies = handler.handle(command, self._registry, self._name, partitions, now)
        except Exception as error:
            why = self._survived(f"`{command.action}`", error)
            refusal = Result(outcome="refused", message=why)
            events, replies = [], commands.replies_to(command, self._name, partitions, refusal)
        result, room = replies[0], self._limits[self._context.topics.control] - FRAMING
        if result.incidents or result.learnt:
            seen = handler.acknowledged_events(command, result, self._registry)
            action = handler.operator_action(command, result, events, seen)
            self.pending.add(self._history.action(action))
            self._tell(handler.acknowledgements(command, seen, room))
        self._publish(events)
        self._tell(handler.encode_replies(replies, room))
        self.pending.urgent = True
        if mutes_changed := result.outcome == "done" and COMMAND_TABLE[command.action].pattern:
            self._advance_mutes(now)
            self.pending.add(self._history.mutes(self._registry.mutes, now, changed=True))
        if result.learnt or mutes_changed:
            self.pending.unreplayable = True
            log.info('%s: Applied %s to "%s".', self._name, command.action, command.channel)
        return replies

    def _advance_mutes(self, now: float, complete_until: float | None = None) -> None:
        """Begin and end mutes by the wall clock. Call this before each batch, and at each tick."""
        try:
            if not self._replaying and (moved := self._registry.advance_mutes(now, complete_until)):
                self._publish(moved.events)
                self.pending.unreplayable = True
        except Exception as error:
            self._survived("Beginning or ending a mute", error)

    def tick(self, now: float, complete_until: float | None) -> None:
        """Do what depends on the clock or on files. A subclass extends this."""
        self._advance_mutes(now, complete_until)
        self.pending.add(self._history.mutes(self._registry.mutes, now))

    def checkpoint(self, offset: int) -> Iterator[Records]:
        """Yield the records of a new checkpoint. With the last, `saved` points to it.

        It holds the units as they are at the first step. `take` may be called between the steps.
        """
        chunk_bytes = self.room(self._context.topics.state)
        units = yield from self._save_units(offset, chunk_bytes)
        yield from self._set_aside.save(chunk_bytes, time.time())
        incidents = self._incidents.checkpoint()
        whole = replace(units, incidents=incidents, set_aside=self._set_aside.blobs)
        self.saved, records = pack(whole, chunk_bytes)
        yield records

    def keys(self) -> set[str]:
        """The keys of all records that the latest checkpoint needs."""
        blobs = (self.saved, *self._blobs(), *self._set_aside.blobs)
        return {key for blob in blobs if blob for key in blob.keys}

    def save_all_again(self, limits: dict[str, int]) -> None:
        """Make the next checkpoint complete, because the state topic is a new one."""
        self._limits = limits
        self._set_aside.distrust()

    def adopted_keys(self) -> list[str]:
        """The keys of the backup's units that the sealed output has taken over."""
        units, waiting = (unit for each in self.sealed for unit in each.adopted), self.waiting
        return [key for unit in units for key in waiting.keys_of(unit)] if waiting else []

    def committed(self) -> None:
        for each in self.sealed:
            while self.waiting and each.adopted:
                self.waiting.discard(each.adopted.pop())
        super().committed()

    def incidents(self) -> list[AnomalyEvent]:
        """The latest event of each incident that has changed since the checkpoint."""
        return self._incidents.since_checkpoint()

    def _publish(self, events: Sequence[Event]) -> None:
        """Add events to the next commit. Those of a replay have been published before."""
        if not self._replaying:
            self._incidents.note(events)
            self.pending.add_events(events, self._context.topics, self._writer, self._first_backlog)
            self.pending.add(self._history.published(events))

    def _tell(self, values: Iterable[bytes]) -> None:
        """Add records for the control topic to the next commit."""
        self.pending.add(Outgoing(self._context.topics.control, None, value, 0) for value in values)
