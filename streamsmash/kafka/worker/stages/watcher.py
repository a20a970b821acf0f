"""The stage that holds channels and assets. No I/O."""

import logging
import math
import time
from collections.abc import Generator, Iterable, Sequence
from typing import Literal

from msgspec.structs import replace

from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.errors import StateError
from streamsmash.formats.payloads.record import Record
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.stages import announcements
from streamsmash.kafka.worker.stages.catch_up import CatchUp
from streamsmash.kafka.worker.stages.first_backlog import is_routed_backlog
from streamsmash.kafka.worker.stages.forwarder import Forwarder
from streamsmash.kafka.worker.stages.unit_stage import UnitStage
from streamsmash.kafka.worker.state.schema import Blob, Checkpoint, CommitRecord, Records
from streamsmash.kafka.worker.state.segments import Segments
from streamsmash.processing.processor import Processor
from streamsmash.processing.stuck_clocks import stuck_clock_warning

log = logging.getLogger(__name__)

_EXPIRY_INTERVAL = 60.0
_FITTING_TURN = 0.15
"""Seconds of fits between one batch of input and the next."""
_MOVED = "The channel has moved to another partition, where it starts afresh."
_FIX = "Key the records by channel or asset, or set input.repartition: true."


class Watcher(UnitStage):
    """Decodes an input partition's records, and feeds them to its channels and assets."""

    def __init__(self, context: Context, name: str, limits: dict[str, int]) -> None:
        self._processor = Processor(context.settings, context.rules, context.suspects[name])
        self.channels = self._fleet = self._processor.fleet
        super().__init__(context, name, limits, self._fleet.registry)
        self._segments = Segments(self._processor, self._survived)
        self._forwarder = Forwarder(context, limits)
        self._elsewhere = announcements.Elsewhere()
        self._announced: set[str] = set()
        self._expired_at = 0.0
        self._warned = False
        self._catch_up: CatchUp | None = None
        self._stuck_told: set[str] = set()
        context.stuck_clocks[name] = self._processor.stuck_clocks

    def restore(
        self, commit_record: CommitRecord, records: Records, keep_channels: bool, now: float
    ) -> int | None:
        self._catch_up = CatchUp(self._context.settings.input, now)
        try:
            self._processor.decoder_memory.inherit(self.waiting.births if self.waiting else b"")
        except StateError as error:
            self._report_damage([error])
        return super().restore(commit_record, records, keep_channels, now)

    def _restore_shared(self, shared: bytes, saved: Checkpoint | None) -> None:
        self._processor.restore_shared(shared)
        if saved:
            self._processor.decoder_memory.restore(saved.decoder)

    def _restore_units(
        self, saved: Checkpoint, commit_record: CommitRecord, records: Records, now: float
    ) -> dict[str, bytes]:
        self._report_damage(self._segments.restore(saved, records, now))
        self._report_losses()
        if self._catch_up:
            self._catch_up.clock_errors |= self._registry.clock_errors("*")
        self._fleet.fits.run_until(
            math.inf if commit_record.fits_done is None else commit_record.fits_done, now
        )
        self._elsewhere = announcements.Elsewhere(saved.elsewhere)
        if saved.fingerprint != self._processor.rules.fingerprint:
            log.info("%s: The settings, a library or the release has changed.", self._name)
            self._segments.distrust()
        if self._context.settings.kafka.guarantee == "at_least_once":
            self._segments.distrust()  # the previous owner may still delete them
        return self._processor.take_unwatched()

    def _bring_back(self, units: dict[str, bytes], now: float) -> Iterable[str]:
        for key, state in units.items():
            try:
                self._processor.restore(key, state, now)
            except StateError as error:
                self._report_damage([error])
        self._report_losses()
        back = filter(self._fleet.__contains__, units)
        for key in sorted(back, key=lambda key: key.startswith(ASSET)):
            self._fleet.registry.units[key].end_incidents(now)
            self._segments.add(key)
        return self._processor.take_unwatched()

    def _end_replay(self, replaced: list[str]) -> None:
        self._fleet.fits.run_until(self._fleet.fits.done_until, time.time())
        for key in replaced:
            self._processor.remove(key, "", 0.0)
        if self.waiting:
            self._processor.find_waiting = self._adopt
        self._announced = set(self._fleet.channels())

    def _restore_from_backup(self, key: str, data: bytes) -> None:
        self._segments.add(key)
        self._processor.adopt(key, data, time.time())
        self._report_losses()

    def save_all_again(self, limits: dict[str, int]) -> None:
        super().save_all_again(limits)
        self._segments.distrust()

    @property
    def backlog(self) -> Literal["none", "some", "overdue"]:
        fits = self._fleet.fits
        return "overdue" if fits.overdue else "some" if fits.waiting else "none"

    def work(self, now: float) -> None:
        until = time.monotonic() + _FITTING_TURN
        try:
            self._publish(self._fleet.fits.run_while(lambda: time.monotonic() < until, now))
        except Exception as error:
            self._correct_readers(self._survived("Resuming after a fit", error))
            self.pending.unreplayable = True
        for _ in range(self._fleet.fits.take_failures()):
            self._context.metrics.failed("fit")

    def fits_done(self) -> int:
        return self._fleet.fits.done_until

    def _report_losses(self) -> None:
        for loss in self._processor.take_losses():
            log.warning("%s: The new settings cannot keep what was learnt. %s.", self._name, loss)

    def take(self, records: Sequence[Record], now: float) -> None:
        self.pending.add(self._history.late_pictures())
        self._advance_mutes(now)
        self._first_backlog = (
            records[0].offset < self.backlog_end
            or (self._first_backlog and self._fleet.fits.waiting)  # its samples may be parked
            or (self._context.settings.input.repartition and is_routed_backlog(records))
        )
        outcome = self._processor.process(records, now)
        self._history.took(outcome.batches)
        if self._catch_up:
            self._catch_up.took(records, outcome.batches, now)
        if self._replaying:
            return
        self._publish(outcome.events)
        self._refuse(outcome.dead_letters)
        self.pending.add(self._forwarder.messages(outcome.batches, self._first_backlog))
        self.pending.samples += outcome.samples
        if len(self._fleet) != len(self._announced):
            self._announce(name for name in self._fleet.channels() if name not in self._announced)
        if stuck := self._processor.stuck_clocks - self._stuck_told:
            self._stuck_told |= stuck
            log.warning("%s: %s", self._name, stuck_clock_warning(stuck))
        partitions = self._context.watched.get(records[0].topic, 1)
        if outcome.scattered is not None and partitions > 1 and not self._warned:
            self._warned = True
            problem = "has no steady key, so its samples may be spread over partitions"
            log.warning('%s: The channel "%s" %s. %s', self._name, outcome.scattered, problem, _FIX)

    def _take_other(self, record: Record) -> None:
        if announcement := announcements.decode(record.value):
            self._note(announcement)

    def _note(self, announcement: announcements.Announcement) -> None:
        if announcement.partition == self._name:
            changed = self._elsewhere.discard(announcement.channels)
        elif changed := self._elsewhere.add(
            filter(self._fleet.__contains__, announcement.channels)
        ):
            self._context.metrics.spread(len(changed))
            log.warning(
                '%s: The channel "%s"%s also arrives in %s. Unless partitions were just added, '
                "its samples are spread over both. %s",
                self._name,
                changed[0],
                f" (with {len(changed) - 1} more)" if changed[1:] else "",
                announcement.partition,
                _FIX,
            )
        self.pending.unreplayable |= bool(changed)

    def tick(self, now: float, complete_until: float | None) -> None:
        super().tick(now, complete_until)
        try:
            self._tick(now, complete_until)
        except Exception as error:
            why = self._survived("Checking for silence or reloading a library", error)
            # The changes made before the failure remain, so they must be published.
            self.pending.unreplayable |= self._correct_readers(why)

    def _tick(self, now: float, complete_until: float | None) -> None:
        if (rules := self._context.rules) is not self._processor.rules:
            self._publish(self._processor.reconfigure(rules, now))
            self._report_losses()
            self.pending.unreplayable = True
        self.pending.add(self._history.due(now))
        if complete_until is not None:
            before = len(self._fleet)
            events = self._watch_clock(complete_until)
            self._publish(events)
            self.pending.unreplayable |= bool(events) or len(self._fleet) != before
        if len(self._fleet) != len(self._announced) or self.pending.unreplayable:
            self._announced &= set(self._fleet.channels())

    def _watch_clock(self, now: float) -> list[AnomalyEvent]:
        if (behind := self._catch_up) and not self._fleet.fits.waiting and behind.is_over(now):
            self._catch_up = None
            self._fleet.caught_up(behind.clock_errors, behind.usual_error, now)
        silences = self._processor.check_silence(now)
        # A channel that falls silent here after it has turned up elsewhere has only moved.
        events = [event for event in silences if event.channel not in self._elsewhere]
        suppressed = {event.incident for event in silences if event.channel in self._elsewhere}
        moved = [event.channel for event in silences if event.incident in suppressed]
        if due := self._elsewhere.due(now):
            quiet = set(self._fleet.idle(now, timeouts.MOVED_CHANNEL / 2))
            moved += [name for name in due if name in quiet and name not in moved]
            staying = [name for name in due if name not in moved and name in self._fleet]
            self._announce(staying)
        for name in moved:
            resolved = self._processor.remove(name, _MOVED, now)
            events += [event for event in resolved if event.incident not in suppressed]
        if moved:
            log.info("%s: Retired %d channels that moved elsewhere.", self._name, len(moved))
        self._elsewhere.discard(moved + due)

        interval = min(_EXPIRY_INTERVAL, self._context.settings.limits.expire_after / 2)
        if now - self._expired_at >= interval:
            self._expired_at = now
            events += self._processor.expire(now)
        return events

    def _save_units(self, offset: int, chunk_bytes: int) -> Generator[Records, None, Checkpoint]:
        begun = Checkpoint(
            offset=offset,
            fingerprint=self._processor.rules.fingerprint,
            shared=self._processor.save_shared(),
            segments=[],
            incidents=[],
            elsewhere=list(self._elsewhere),
            decoder=self._processor.decoder_memory.save(),
        )
        yield from self._segments.save(chunk_bytes)
        return replace(begun, segments=self._segments.blobs, replaced=self._segments.replaced)

    def _blobs(self) -> list[Blob]:
        return self._segments.blobs

    def _announce(self, channels: Iterable[str]) -> None:
        names = list(channels)
        self._announced.update(names)
        self._tell(announcements.encode(self._name, names, self.room(self._context.topics.control)))
