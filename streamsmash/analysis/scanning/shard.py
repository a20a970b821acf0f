"""Run detection for some of a scan's units. A large scan has one shard for each core."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from streamsmash.analysis.history.periods import without
from streamsmash.analysis.history.unlearning import CohortUnlearning, Unlearning
from streamsmash.analysis.scanning.jobs import ChannelSetup, JobResult, ScanJob, batches
from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.backup.saving import save_cohorts
from streamsmash.detection.batch import Batch
from streamsmash.detection.cohorts import cohort_view
from streamsmash.detection.cohorts.cohort_policy import COHORT, MIN_MEMBERS, CohortPolicy
from streamsmash.detection.cohorts.cohort_set import CohortSet
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.incidents.events import AnomalyEvent, Event
from streamsmash.detection.policy import Policy
from streamsmash.detection.score_log import ScoreLog
from streamsmash.operators.arrays import Floats, Integers

_ENDED = "The recording has ended."


class Shard:
    """With `all_events`, similarity events are built too, and every event is encoded."""

    def __init__(self, all_events: bool) -> None:
        self._all_events = all_events
        self._setups: dict[str, ChannelSetup] = {}
        self._cohort_policies: dict[str, CohortPolicy] = {}
        self._cohorts = CohortSet(self._cohort_policies.__getitem__, self._policy_for)
        self._scores = ScoreLog(with_events=all_events)
        self._unlearning: dict[str, Unlearning] = {}
        self._cohort_unlearning: dict[str, CohortUnlearning] = {}
        self._fleet = self._new_fleet()

    def _policy_for(self, name: str) -> Policy:
        """A cohort also asks under its own name, and then gets any member's policy."""
        return (self._setups.get(name) or next(iter(self._setups.values()))).policy

    def _new_fleet(self) -> Fleet:
        fleet = Fleet(self._policy_for, asset_for=lambda name: self._setups[name].membership)
        fleet.log_scores(self._scores)
        return fleet

    def run(self, jobs: list[ScanJob]) -> list[JobResult]:
        """Do the jobs in order."""
        return [self._run(job) for job in jobs]

    def _run(self, job: ScanJob) -> JobResult:
        self._setups |= {setup.name: setup for setup in job.new}
        runs = {
            name: run._replace(values=without(run.values, run.times, self._setups[name].left_out))
            for name, run in job.runs.items()
        }
        result, job = JobResult(), job._replace(runs=runs)
        events = self._run_cohort(job, result) if job.cohort else self._run_fleet(job, result)
        result.events = [event for event in events if isinstance(event, AnomalyEvent)]
        if self._all_events:
            result.lines = msgspec.json.Encoder().encode_lines(events)
        return result

    def _run_fleet(self, job: ScanJob, result: JobResult) -> list[Event]:
        fleet, events = self._fleet, list[Event]()
        parts: dict[str, list[tuple[Integers, Floats]]] = {}
        unlearning = self._unlearning.setdefault(job.key, Unlearning(fleet))
        for setup in job.new:
            fleet.check_room(setup.name)
            # An entry without samples only creates the channel.
            empty = np.zeros(1, np.int64), np.full(1, math.nan), np.zeros(1), np.empty(0)
            fleet.feed(Batch([setup.name], *empty), math.nan)
            unlearning.add(fleet.units_of(setup.name), setup.failures)
        for time, batch, which in batches(job.runs, unlearning.cuts):
            events += unlearning.before(time, batch, which)
            self._scores.take()  # those of samples that were fed a second time
            events += fleet.feed_by_number(batch, which, math.nan)
            for name, scores in self._scores.take().items():
                parts.setdefault(name, []).append(scores)
            result.comparisons |= fleet.take_comparisons() if job.key.startswith(ASSET) else {}
        for name in job.runs:
            if name in parts:
                ends, values = zip(*parts[name], strict=True)
                result.scores[name] = np.concatenate(ends), np.concatenate(values)
            starts = self._scores.first_windows.get(name), fleet.envelope_start(name)
            if known := [start for start in starts if start is not None]:
                result.watched_from[name] = min(known)
        if job.key.startswith(ASSET):
            status = fleet.registry.units[job.key].status()
            result.rows = status.samples
            result.watched_from |= {job.key: 0} if status.progress == 1 else {}
        return events

    def _run_cohort(self, job: ScanJob, result: JobResult) -> list[Event]:
        assert job.cohort
        name, events = job.key.removeprefix(COHORT), list[Event]()
        self._cohort_policies[name] = job.cohort._replace(wait=0.0)
        unlearning = self._cohort_unlearning.setdefault(name, CohortUnlearning(self._cohorts, name))
        for setup in job.new:
            unlearning.add(setup.name, setup.failures)
        for time, batch, which in batches(job.runs, unlearning.cuts):
            events += unlearning.before(time)
            events += self._cohorts.feed(name, batch, which, 0.0)
        if not (cohort := self._cohorts.cohorts.get(name)):
            return events
        events += self._cohorts.flush(name) if job.last else []
        result.problem = cohort_view.problem(cohort)
        if judge := cohort.state.judge:
            scored = (m for m, at in cohort.places.items() if cohort.members["score"][at] >= 0)
            result.watched_from = dict.fromkeys(scored, getattr(judge, "baseline", 1))
        return events

    def end_recording(self, save: bool) -> dict[str, bytes]:
        """Forget the channels and assets. With `save`, first return what they have learnt.

        Their incidents are closed, so that a deployment sends no notice about the past.
        """
        fleet, self._fleet = self._fleet, self._new_fleet()
        unlearning, self._unlearning = self._unlearning, {}
        if not save:
            return {}
        for each in unlearning.values():
            each.go_back(math.nan)
        fleet.end_incidents(fleet.units(), _ENDED, math.nan)
        return {key: fleet.save_history(key) for key in fleet.units()}

    def save_cohorts(self, policies: Iterable[tuple[str, CohortPolicy]]) -> dict[str, bytes]:
        """Return what the cohorts have learnt, for a deployment that has these policies."""
        for name, policy in policies:
            if not (cohort := self._cohorts.cohorts.get(name)):
                continue
            if len(cohort.places) < MIN_MEMBERS:
                self._cohorts.drop(name)
            self._cohort_unlearning[name].end(math.inf)
            for member in cohort.places:
                cohort.close(member, "reset", _ENDED, math.nan)
            # The baseline only decided when the first fit was made.
            cohort.policy = cohort.policy._replace(baseline=policy.baseline)
        return save_cohorts(self._cohorts)
