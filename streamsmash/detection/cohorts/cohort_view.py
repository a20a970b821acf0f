"""What a cohort and its members look like right now. Nothing here writes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsmash.detection.channel import mutes
from streamsmash.detection.channel.findings import known
from streamsmash.detection.cohorts import cohort_words
from streamsmash.detection.cohorts.cohort import Cohort
from streamsmash.detection.cohorts.cohort_policy import MAX_MEMBERS, MIN_MEMBERS
from streamsmash.detection.cohorts.level import LevelJudge
from streamsmash.detection.cohorts.pattern import PatternJudge
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.incidents.life_cycle import OVER_ROWS
from streamsmash.detection.status import ChannelDetail, ChannelState, ChannelStatus

MOST_SHOWN = 48


class MemberView(NamedTuple):
    """`values` and `scores` have one entry for each of the cohort's recent rows."""

    name: str
    state: str
    score: float | None
    values: list[float]
    scores: list[float]


class CohortView(NamedTuple):
    """A cohort for the page: its highest-scoring `members`, and the `distances` between them."""

    kind: str | None
    size: int
    judged: int
    problem: str | None
    times: list[float]
    members: list[MemberView]
    distances: list[list[float]] | None


@dataclass(frozen=True, slots=True)
class CohortDetail(ChannelDetail):
    """A cohort's detail. It is listed among the channels, under its own name."""

    cohort: CohortView | None = None


def problem(cohort: Cohort) -> str | None:
    """Why the cohort, or a part of it, cannot be judged. None if it can."""
    size = len(cohort.members)
    if size == MAX_MEMBERS:
        return f'The cohort "{cohort.name}" is full. Members after {size:,} are not checked.'
    return cohort_words.too_few(cohort.name, size) if size < MIN_MEMBERS else cohort.state.problem


def _scores(cohort: Cohort) -> np.ndarray:
    """Each member's score, or NaN if it was missing from the last rows."""
    return np.where(cohort.members["missed"] < OVER_ROWS, cohort.members["score"], np.nan)


def _is_muted(cohort: Cohort, *names: str) -> bool:
    time = cohort.state.recent.times[-1:]
    return any((a <= time).any() and time < b for a, b in mutes.times_of(cohort.mutes, *names))


def open_incidents(cohort: Cohort, name: str) -> tuple[AnomalyEvent, ...]:
    """The latest event of each open incident of a member, or of the whole cohort."""
    whole = name not in cohort.places
    journals = [each for key, each in cohort.journals.items() if whole or key == name]
    return tuple(event for journal in journals for event in journal.firing)


def _learning(cohort: Cohort, name: str) -> tuple[float, float | None]:
    """The share of its learning that a member or the cohort has done, and the seconds left."""
    judge, gathering = cohort.state.judge, cohort.state.gathering
    if not (isinstance(judge, LevelJudge) and gathering.grid):
        return judge.progress if judge else 0.0, None
    left = judge.began + judge.baseline - judge.rows
    if name in cohort.places:
        left = judge.rows_left(cohort.members, cohort.places[name])
    seconds = left * gathering.grid.interval if left > 0 and gathering.timed else None
    return min(max(1 - left / judge.baseline, 0.0), 1.0), seconds


def status(cohort: Cohort, name: str) -> ChannelStatus:
    """The status of a member, or of the cohort: all its members' incidents, and the top score."""
    whole = name not in cohort.places
    which = slice(None) if whole else [cohort.places[name]]
    incidents = open_incidents(cohort, name)
    progress, seconds_left = _learning(cohort, name)
    state: ChannelState = "normal" if progress == 1 else "learning"
    if incidents:
        state = "firing"
    elif _is_muted(cohort, name, cohort.name):
        state = "muted"
    elif cohort.state.problem:
        state = "silent"
    members, timed = cohort.members[which], cohort.state.gathering.timed
    return ChannelStatus(
        channel=name,
        state=state,
        samples=int(members["count"].sum()),
        missing=0,
        gaps=0,
        progress=progress,
        last_time=known(members["last"].max(initial=-math.inf)) if timed else None,
        score=known(np.fmax.reduce(_scores(cohort)[which], initial=math.nan)),
        label=None,
        self_error=None,
        incidents=incidents,
        seconds_left=seconds_left,
    )


def detail(cohort: Cohort, name: str) -> CohortDetail:
    """For a member, the signal for its incident's picture. For the cohort, its `CohortView`."""
    grid, at = cohort.state.gathering.grid, cohort.places.get(name)
    signal = np.empty(0)
    if at is not None and grid and grid.kind == "level":
        signal = cohort.state.recent.values[:, at].astype(float)
    view = _view(cohort) if at is None else None
    pace = grid.pace if grid else None
    return CohortDetail(status(cohort, name), None, signal, [], dict, [], pace, cohort=view)


def _view(cohort: Cohort) -> CohortView:
    state, scores, odd = cohort.state, _scores(cohort), cohort.members["conditions"] != 0
    worst = np.lexsort((-np.nan_to_num(scores), ~odd))[:MOST_SHOWN].tolist()
    shown = np.array(sorted(worst, key=state.names.__getitem__), int)
    members = []
    for at in shown.tolist():
        name, values = state.names[at], state.recent.values[:, at]
        how = "firing" if odd[at] else "normal" if scores[at] == scores[at] else "learning"
        if how == "learning" and _is_muted(cohort, name, cohort.name):
            how = "muted"
        elif how == "learning" and len(values) and np.isnan(values[-1]):
            how = "silent"
        past = state.recent.scores[:, at].round(3).tolist()
        members.append(MemberView(name, how, known(scores[at]), values.tolist(), past))
    distances = None
    if isinstance(state.judge, PatternJudge):
        judged = np.where(np.isnan(scores[shown]), np.nan, 1.0)
        between = state.judge.distances(shown) * judged * judged[:, None]
        distances = between.round(4).tolist()
    grid, times = state.gathering.grid, state.recent.times.tolist()
    kind, counted = grid.kind if grid else None, int(np.isfinite(scores).sum())
    return CohortView(kind, len(scores), counted, problem(cohort), times, members, distances)
