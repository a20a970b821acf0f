"""Join a running channel's timeline and its latest readings into traces for the page."""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamsmash.analysis.trace import NO_TRACE, Trace
from streamsmash.detection.assets.relation import Relation
from streamsmash.detection.status import ChannelDetail
from streamsmash.detection.timeline.chart import TimelineChart
from streamsmash.detection.timeline.recording import FAST_INTERVAL
from streamsmash.operators.arrays import Floats
from streamsmash.wording import epoch_time

_HOUR, _DAY = 3600.0, 86400.0
_TIMELINE_ERROR = 0.02
"""A timeline's lows and highs are right to within this share of their distance."""
_LONG = 3 * _DAY
"""A longer period shows the prediction that finds wear. It does not follow a slow change."""


class Readings:
    """The traces of a partition's channels over one period. Each channel is read only once."""

    def __init__(self, detail: Callable[[str], ChannelDetail], since: float, until: float) -> None:
        self.since, self.until = since, until
        self.detail, self.trace = cache(detail), cache(self._trace)
        self._timeline = cache(lambda name: _timeline(self.detail(name), since, until))

    def _trace(self, name: str) -> Trace:
        """Return a channel's readings, as finely as it has kept each part of the period."""
        detail, chart = self.detail(name), self._timeline(name)
        coarse = _steps(detail, chart, chart.low, chart.mean, chart.high) if chart else NO_TRACE
        if detail.angle:  # detection counts its turns, and the page shows it as it was sent
            base, period = detail.angle
            coarse = Trace(coarse.x, *[(coarse.mean - base) % period + base] * 3)
        if chart and chart.width > _HOUR:
            return coarse
        fine = Trace(*detail.latest).with_gaps()
        if _is_regular(detail, fine) and not (_is_fast(detail) or detail.angle):
            # The latest readings are not saved, so after a restart the buffer reaches further back.
            fine = _buffer(detail).then(fine)
        return _joined(coarse, fine).between(self.since - _HOUR, self.until)

    def expectations(self, name: str) -> dict[str, Trace]:
        """Return the band that was `expected`, and for an asset's member what was `predicted`."""
        detail, chart, x = self.detail(name), self._timeline(name), self.trace(name).x
        found = {}
        if chart and self.until - self.since > _LONG and np.isfinite(chart.predicted).any():
            found["predicted"] = _steps(detail, chart, *[chart.predicted] * 3)
        elif relation := detail.relation():
            values = relation.predict(lambda other: self.trace(other).at(x).mean)
            values[x >= self._spoilt_since(detail, relation)] = np.nan
            band = Trace(x, values - relation.tolerance, values, values + relation.tolerance)
            return {"predicted": Trace(x, values, values, values), "expected": band}
        if chart and np.isfinite(chart.expected_low).any():
            low, high = chart.expected_low, chart.expected_high
            found["expected"] = _steps(detail, chart, low, low / 2 + high / 2, high)
        elif detail.usual:
            low, high = (np.full(2, side) for side in detail.usual)
            found["expected"] = Trace.between_values(np.array([self.since, self.until]), low, high)
        return found

    def _spoilt_since(self, detail: ChannelDetail, relation: Relation) -> float:
        """Return since when a channel that predicts this one has been blamed for an incident.

        A prediction from a faulty channel would make a healthy one look wrong.
        """
        incidents = self.detail(detail.status.asset or "").status.incidents
        blamed = [(each.channels[0], each) for each in incidents if each.channels and each.time]
        if any(name == relation.channel for name, _ in blamed):
            return np.inf
        starts = (
            epoch_time(event.time or "") - (event.end - event.start) * relation.step
            for name, event in blamed
            if name in relation.weights
        )
        return min(starts, default=np.inf)


def _timeline(detail: ChannelDetail, since: float, until: float) -> TimelineChart | None:
    return detail.timeline(since - _HOUR, until) if detail.timeline else None


def _is_fast(detail: ChannelDetail) -> bool:
    return 0 < (detail.interval or 0) <= FAST_INTERVAL


def _is_regular(detail: ChannelDetail, latest: Trace) -> bool:
    """Whether the latest readings came evenly, so that the times of earlier ones can be told."""
    return bool(np.allclose(np.diff(latest.x), max(detail.interval or 0, 60), rtol=0.1))


def _steps(
    detail: ChannelDetail, chart: TimelineChart, low: Floats, mean: Floats, high: Floats
) -> Trace:
    """Place each hour or day at its middle, but no later than the latest reading."""
    x = np.minimum(chart.starts + chart.width / 2, detail.status.last_time or np.inf)
    trace = Trace(np.maximum(x, chart.starts), low, mean, high)
    if (detail.interval or 0) < chart.width / 2:
        return trace
    # An hour without a reading is no gap for a sensor that reports less often than that.
    return Trace(*(column[np.flatnonzero(trace.known)] for column in trace)).with_gaps()


def _joined(hours: Trace, fine: Trace) -> Trace:
    """Join the hours and the finer trace that follows them.

    The hour in which that begins is kept, just before it, unless the hour has nothing to add.
    """
    if not (len(hours.x) and len(fine.x)):
        return hours.then(fine)
    begins = float(fine.x[0])
    at = int(hours.x.searchsorted(begins - _HOUR / 2))
    earlier, shared = (
        Trace(*(each[part] for each in hours)) for part in (np.s_[:at], np.s_[at : at + 1])
    )
    same = fine.between(begins, begins + _HOUR)
    margin = _TIMELINE_ERROR * (shared.high - shared.low)
    lower = shared.low < np.fmin.reduce(same.low) - margin
    higher = shared.high > np.fmax.reduce(same.high) + margin
    if (lower | higher).any():
        earlier = earlier.then(shared._replace(x=np.minimum(shared.x, begins - 1)))
    return earlier.then(fine)


def _buffer(detail: ChannelDetail) -> Trace:
    """Return the buffer's samples since its last gap. They are taken to be evenly spaced."""
    missing = np.flatnonzero(np.isnan(detail.signal))
    values = detail.signal[missing[-1] + 1 if len(missing) else 0 :]
    if not (detail.interval and detail.status.last_time):
        return NO_TRACE
    x = detail.status.last_time - detail.interval * np.arange(len(values))[::-1]
    return Trace(x, values, values, values)


def fast_series(detail: ChannelDetail, since: float, until: float) -> dict[str, Trace]:
    """Return the traces that only a fast channel has.

    `rms` and `score` cover the period. `waveform` and `windows` (their scores) are the latest.
    `spectrum` and `reference spectrum` run over frequencies, in Hz.
    """
    end, interval = detail.status.last_time, detail.interval
    if not (_is_fast(detail) and end and interval):
        return {}
    found = {"waveform": _buffer(detail)}
    if chart := _timeline(detail, since, until):
        found["rms"] = _steps(detail, chart, *[chart.rms] * 3)
        found["score"] = _steps(detail, chart, *[chart.score] * 3)
    if detail.scores:
        ends, scores = np.array(detail.scores).T
        found["windows"] = Trace.of(end - (detail.status.samples - ends) * interval, scores)
    cycles, present, reference = detail.spectrum()
    found["spectrum"] = Trace(cycles / interval, present, present, present)
    found["reference spectrum"] = Trace(cycles / interval, reference, reference, reference)
    return found
