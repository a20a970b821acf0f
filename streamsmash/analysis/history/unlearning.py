"""Keep a logged failure, and the time that led up to it, out of what a unit learns.

The unit is saved one horizon before the failure, and goes on as a live one would. After the failure
it goes back to that state, and takes the samples in between as missing. So no detector needs to
know about the log, and the log has no effect on whether its first failure is caught.

A cohort cannot go back as a whole, because its other members go on. Only the member does.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamsmash.analysis.history.periods import FailurePeriod, Period, merged
from streamsmash.detection.batch import Batch
from streamsmash.detection.cohorts.cohort_set import CohortSet
from streamsmash.detection.cohorts.level import LevelJudge
from streamsmash.detection.cohorts.members import FIT, reset
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.operators.arrays import Integers

_WAITS = 7
"""While an incident is still open, going back is put off by one aftermath, at most this often."""
_WHY = "The log has a failure here, so this is not learnt as normal."


class Unlearning:
    """Does this for one lone channel, or for one asset and its members."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._keys: dict[str, None] = {}
        self._periods: list[FailurePeriod] = []
        """Those that have not been dealt with, in order."""
        self._saved: dict[str, bytes] = {}
        self._skipped: list[tuple[Batch, Integers]] = []

    def add(self, keys: Iterable[str], periods: Iterable[FailurePeriod]) -> None:
        """Add a channel, by the keys of the units that it changes, and its failures."""
        self._keys |= dict.fromkeys(keys)
        self._periods = sorted({*self._periods, *periods})

    @property
    def cuts(self) -> list[float]:
        """The times at which a new batch must begin."""
        ends = (p.end + wait * p.aftermath for p in self._periods for wait in range(_WAITS + 1))
        return [*(period.start for period in self._periods), *ends]

    def before(self, time: float, batch: Batch, which: Integers) -> list[AnomalyEvent]:
        """Call this before feeding a batch that begins at `time`. Returns incidents that end."""
        events = []
        while self._periods and self._is_over(self._periods[0], time):
            events += self.go_back(time)
            del self._periods[0]
        if self._periods and time >= self._periods[0].start:
            new = [key for key in self._keys if key not in self._saved]
            self._saved |= {key: self._fleet.save(key) for key in new}
            self._skipped.append((batch, which))
        return events

    def _is_over(self, period: FailurePeriod, time: float) -> bool:
        if not time >= period.end:
            return False
        if not self._saved or time >= period.end + _WAITS * period.aftermath:
            return True
        # A wait must not depend on where else the batches happen to be cut.
        waited = (self._latest() - period.end) // period.aftermath
        due = waited < (time - period.end) // period.aftermath
        units = self._fleet.registry.units
        return due and not any(units[key].open_incidents() for key in self._keys)

    def _latest(self) -> float:
        return float(np.fmax.reduce(self._skipped[-1][0].times))

    def go_back(self, time: float) -> list[AnomalyEvent]:
        """Undo what was learnt since the state was saved. Returns the incidents that this ends."""
        fleet, saved, skipped = self._fleet, self._saved, self._skipped
        self._saved, self._skipped = {}, []
        events = fleet.end_incidents(saved, _WHY, time)
        for key, state in saved.items():
            fleet.restore(key, state, math.nan)
        # The end of each incident that the saved state holds has been reported by now.
        fleet.end_incidents(saved, _WHY, time)
        for batch, which in skipped:
            missing = replace(batch, values=np.full(len(batch.values), np.nan))
            fleet.feed_by_number(missing, which, math.nan)
        fleet.end_incidents(saved, _WHY, time)
        return events


class _BeforeFailure(NamedTuple):
    """Whether a member had its final line, and the cohort's usual spread."""

    fitted: bool = False
    spread: float = math.nan


class CohortUnlearning:
    """Does this for the members of one cohort. One that is judged by pattern learns nothing."""

    def __init__(self, cohorts: CohortSet, name: str) -> None:
        self._cohorts, self._name = cohorts, name
        self._periods: dict[str, list[Period]] = {}
        """By member, those that have not ended, in order."""
        self._begun: dict[str, _BeforeFailure] = {}

    def add(self, member: str, periods: Iterable[FailurePeriod]) -> None:
        """Add a member and its failures."""
        if joined := merged((period.start, period.end) for period in periods):
            self._periods[member] = joined

    @property
    def cuts(self) -> list[float]:
        """The times at which a new batch must begin."""
        return [time for periods in self._periods.values() for each in periods for time in each]

    def before(self, time: float) -> list[AnomalyEvent]:
        """Call this before feeding a batch that begins at `time`. Returns incidents that end."""
        events, cohort = self.end(time), self._cohorts.cohorts.get(self._name)
        for member, periods in self._periods.items():
            if periods and periods[0][0] <= time and member not in self._begun:
                self._begun[member] = _BeforeFailure()
                if cohort and isinstance(judge := cohort.state.judge, LevelJudge):
                    at = cohort.places.get(member)
                    fitted = at is not None and not judge.rows_left(cohort.members, at)
                    spread = judge.remembered if judge.progress == 1 else math.nan
                    self._begun[member] = _BeforeFailure(fitted, spread)
        return events

    def end(self, time: float) -> list[AnomalyEvent]:
        """Forget the failures that are over by `time`. Returns the incidents that this ends."""
        ended = {}
        for member, periods in self._periods.items():
            while periods and periods[0][1] <= time:
                del periods[0]
                if member in self._begun:
                    ended[member] = self._begun.pop(member)
        cohort = self._cohorts.cohorts.get(self._name)
        if not (cohort and isinstance(judge := cohort.state.judge, LevelJudge)):
            return []
        places = {member: cohort.places[member] for member in ended if member in cohort.places}
        for member, at in places.items():
            judge.forget_rows(at, ended[member].spread)
        # A final line never changes. Any other may have been fitted to the fault.
        unfitted = {member: at for member, at in places.items() if not ended[member].fitted}
        reset(cohort.members, list(unfitted.values()), FIT)
        judge.forget(list(unfitted.values()))
        return [e for member in sorted(unfitted) for e in cohort.close(member, "reset", _WHY, time)]
