"""The stage that holds cohorts, on a partition of their internal topic. No I/O.

Its clock is the records' timestamps, so a replay waits for a lagging member just as long.
"""

import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager

from msgspec.structs import replace

from streamsmash.detection.cohorts import cohort_view
from streamsmash.detection.cohorts.cohort import Cohort
from streamsmash.detection.cohorts.cohort_policy import COHORT
from streamsmash.detection.cohorts.cohort_set import CohortSet
from streamsmash.detection.units.shared_state import SharedState, dump_shared, load_shared
from streamsmash.errors import StateError
from streamsmash.formats.payloads.record import Record
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.stages.unit_stage import UnitStage
from streamsmash.kafka.worker.state.schema import (
    Blob,
    Checkpoint,
    CommitRecord,
    Records,
    pack,
    unpack,
)
from streamsmash.processing import cohort_records
from streamsmash.processing.dead_letters import DeadLetter
from streamsmash.processing.isolation import PASSING

log = logging.getLogger(__name__)

_GONE = "The channel is no longer a member of the cohort."


class CohortJudge(UnitStage):
    """Feeds the samples that the members' partitions forward to their cohorts."""

    def __init__(self, context: Context, name: str, limits: dict[str, int]) -> None:
        self._rules = rules = context.rules
        self._cohorts = CohortSet(rules.cohort_policy, rules.policy_for)
        self.channels = self._cohorts.registry
        super().__init__(context, name, limits, self._cohorts.registry)
        self._names = {rule.name for rule in context.settings.cohorts}
        self._segments: list[Blob] = []
        self._flushed: dict[str, tuple[float, int]] = {}
        """By cohort: its clock when it last fell quiet, and how many of its two waits ran out."""
        self._problems: dict[str, str | None] = {}

    @property
    def may_stall(self) -> bool:
        return True  # the one record that completes a row causes all of that row's work

    def _restore_shared(self, shared: bytes, saved: Checkpoint | None) -> None:
        self._registry.mutes[:] = load_shared(shared).mutes

    def _restore_units(
        self, saved: Checkpoint, commit_record: CommitRecord, records: Records, now: float
    ) -> dict[str, bytes]:
        unwatched = {}
        for blob in saved.segments:
            try:
                for key, data in unpack(blob, records, dict[str, bytes]).items():
                    if not self._restore(key, data):
                        unwatched[key] = data
            except StateError as error:
                self._report_damage([error])
        return unwatched

    def _bring_back(self, units: dict[str, bytes], now: float) -> Iterator[str]:
        for key, data in units.items():
            try:
                if self._restore(key, data):
                    cohort = self._cohorts.cohorts[key.removeprefix(COHORT)]
                    _end_incidents(cohort, cohort.places)
                else:
                    yield key
            except StateError as error:
                self._report_damage([error])

    def _restore(self, key: str, data: bytes) -> bool:
        """Load a cohort. False if the settings lack it, or if its rule has changed."""
        if (name := key.removeprefix(COHORT)) not in self._names:
            return False
        if not (kept := self._cohorts.restore(name, data)):
            log.warning('%s: The cohort "%s" learns again under its new rule.', self._name, name)
        return kept

    def _end_replay(self, replaced: list[str]) -> None:
        for key in replaced:
            self._cohorts.drop(key.removeprefix(COHORT))
        for name, cohort in list(self._cohorts.cohorts.items()):
            # An ignored member keeps its place until it expires, like one that sends nothing.
            ignored = {each for each in cohort.places if self._rules.rule_for(each).ignore}
            _end_incidents(cohort, ignored)
            others = cohort.places.keys() - ignored
            if gone := {each for each in others if self._rules.cohort_of(each) != name}:
                self._cohorts.remove(name, gone, _GONE, 0.0)

    def _restore_from_backup(self, key: str, data: bytes) -> None:
        self._restore(key, data)
        self._correct_readers(self._why_orphaned)

    def take(self, records: Sequence[Record], now: float) -> None:
        self.pending.add(self._history.late_pictures())
        self._advance_mutes(now)
        for record in records:
            if (name := (record.key or b"").decode(errors="replace")) not in self._names:
                continue  # it has been taken out of the settings
            try:
                samples = cohort_records.decode(record.value)
            except StateError as error:
                self._refuse([DeadLetter(record, "malformed", f"The record {error}.")])
                continue
            if name not in self._cohorts.cohorts:
                self._adopt(COHORT + name)
            names = [samples.members[at] for at in samples.which.tolist()]
            self._history.took([replace(samples, members=names).batch])
            self._first_backlog = samples.history
            arrived = (record.timestamp or 0) / 1000
            with self._guarding(name):
                self._publish(self._cohorts.feed(name, samples.batch, samples.which, arrived))

    @contextmanager
    def _guarding(self, name: str) -> Iterator[None]:
        """If the block hits a bug, drop this cohort's state and let the partition go on."""
        try:
            yield
        except PASSING:
            raise
        except Exception as error:
            self._cohorts.drop(name)
            self._correct_readers(self._survived(f'Judging the cohort "{name}"', error))
            self.pending.unreplayable = True

    def tick(self, now: float, complete_until: float | None) -> None:
        super().tick(now, complete_until)
        self.pending.add(self._history.due(now))
        for name in list(self._cohorts.cohorts) if complete_until is not None else ():
            with self._guarding(name):
                self._watch_clock(name, complete_until or now)

    def _watch_clock(self, name: str, now: float) -> None:
        cohort = self._cohorts.cohorts[name]
        gathering = cohort.state.gathering
        quiet = now - gathering.clock
        waits = (quiet > cohort.policy.wait) + (quiet > gathering.patience(cohort.policy))
        if waits and gathering.held and self._flushed.get(name) != (gathering.clock, waits):
            self._flushed[name], before = (
                (gathering.clock, waits),
                (gathering.grid, gathering.closed),
            )
            self._publish(self._cohorts.flush(name, quiet))
            self.pending.unreplayable |= (gathering.grid, gathering.closed) != before
        problem = cohort_view.problem(cohort) if gathering.grid else None
        if problem and not self._problems.get(name):
            log.warning("%s: %s", self._name, problem)
        self._problems[name] = problem
        idle = now - cohort.members["heard"] > self._context.settings.limits.expire_after
        if idle.any():
            gone = {cohort.state.names[at] for at in idle.nonzero()[0]}
            self._publish(self._cohorts.remove(name, gone, _GONE, now))
            self.pending.unreplayable = True

    def _save_units(self, offset: int, chunk_bytes: int) -> Generator[Records, None, Checkpoint]:
        states = {key: unit.save() for key, unit in self._registry.units.items()}
        shared, segments = dump_shared(SharedState(mutes=self._registry.mutes)), []
        for key in list(states):
            blob, records = pack({key: states.pop(key)}, chunk_bytes)
            segments.append(blob)
            yield records
        self._segments = segments
        return Checkpoint(
            offset=offset,
            fingerprint=self._rules.fingerprint,
            shared=shared,
            segments=segments,
            incidents=[],
            elsewhere=[],
        )

    def _blobs(self) -> list[Blob]:
        return self._segments


def _end_incidents(cohort: Cohort, members: Iterable[str]) -> None:
    """Close their incidents and drop the events. Reconciling tells readers what they lack."""
    for member in members:
        cohort.close(member, "reset", "", 0.0)
