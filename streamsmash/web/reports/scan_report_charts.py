"""The scan report's charts: a channel's whole recording, and the close-up of an incident."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from streamsmash.analysis.backtest import Backtest, ScanIncident, headline
from streamsmash.analysis.drawing import CONTEXT, CloseUp
from streamsmash.analysis.history.result import BacktestResult
from streamsmash.analysis.trace import Trace
from streamsmash.web.charts.axes import Axis
from streamsmash.web.charts.chart import Chart, Mark, Series, gaps, strip
from streamsmash.web.charts.series import prediction, usual_band
from streamsmash.web.markup import Content
from streamsmash.wording import local_time

_DAY = 86400
_LEAST_BEFORE = 120
"""A close-up shows at least this many samples before its incident."""


@dataclass(frozen=True)
class ScanCharts:
    """Draws the charts of one scan."""

    backtests: Mapping[str, Backtest]
    numbers: Mapping[int, int]
    """Each incident's number in the report, by its `id`."""
    zone: tzinfo
    result: BacktestResult | None

    def _shown(self, backtest: Backtest, incident: ScanIncident | None = None) -> Backtest:
        """Return the channel that stands for an asset: the one that is blamed, or else any."""
        if not backtest.is_asset:
            return backtest
        members = backtest.drawing.companions
        names = [*(incident.channels if incident else ()), *members]
        return self.backtests[next(name for name in names if name in members)]

    def axis(self, backtest: Backtest) -> Axis:
        """Return the axis of a channel's or an asset's whole recording."""
        drawing = self._shown(backtest).drawing
        x = drawing.signal.trace().x
        first, last = (float(x[0]), float(x[-1])) if len(x) else (0.0, 0.0)
        unit = "s" if drawing.rate else "samples"
        return Axis(first, last, self.zone if drawing.timed else None, unit)

    def _marks(self, backtest: Backtest) -> list[Mark]:
        """Mark the incidents, including those for which a channel is blamed, and the log's rows."""
        asset = self.backtests.get(backtest.asset or "") if not backtest.is_asset else None
        incidents = [(backtest, each) for each in backtest.incidents]
        if asset:
            incidents += [(asset, it) for it in asset.incidents if it.channels[0] == backtest.name]
        marks = [self._incident_mark(*pair) for pair in incidents]
        if not (self.result and self._shown(backtest).drawing.timed):
            return marks
        names = {backtest.name, backtest.asset}
        for number, failure in enumerate(self.result.failures, 1):
            if names & set(failure.names):
                words = [local_time(failure.time, self.zone), *failure.remarks.values()]
                text = f"Failure {number}: {', '.join(words)}"
                marks.append(Mark(failure.time, failure.time, "failure", text, f"F{number}"))
        left_out = [each for each in self.result.left_out if names & set(each.names)]
        return marks + [
            Mark(each.start, each.end, "left-out", ", ".join(each.remarks.values()))
            for each in left_out
        ]

    def _incident_mark(self, backtest: Backtest, incident: ScanIncident) -> Mark:
        place, number = _close_up(backtest, incident), self.numbers[id(incident)]
        text, link = f"{number}. {incident.summary}", f"#incident-{number}"
        if incident.severity == "critical":
            return Mark(place.began, place.ended, "critical", text, str(number), link)
        return Mark(place.began, place.ended, "warning", text, str(number), link)

    def _baseline(self, backtest: Backtest) -> list[Mark]:
        if backtest.is_asset or backtest.policy.library or not backtest.samples:
            return []
        end = backtest.drawing.locate(backtest.learnt_until)
        return [Mark(-math.inf, end, "baseline", "Taken as normal")]

    def strip(self, backtest: Backtest, axis: Axis) -> Content:
        """Draw a recording as one thin bar."""
        missing = gaps(axis, self._shown(backtest).drawing.signal.trace())
        return strip(axis, [*self._baseline(backtest), *missing, *self._marks(backtest)])

    def recording(self, backtest: Backtest) -> Content:
        """Draw a channel's whole recording, and below it the scores of its windows, if any."""
        axis, drawing, marks = self.axis(backtest), backtest.drawing, self._marks(backtest)
        readings = [Series("reading", drawing.signal.trace())]
        chart = Chart("Readings", axis, readings, backtest.unit, self._baseline(backtest) + marks)
        if not backtest.windows:
            return chart.html()
        scores = [Series("score", drawing.scores.trace())]
        limits = [(1.0, "threshold")]
        below = Chart("Pattern score", axis, scores, limits=limits, logarithmic=True, small=True)
        return chart.html(), below.html()

    def close_up(self, backtest: Backtest, incident: ScanIncident) -> Content:
        """Draw the time around an incident, with what the channel was compared with."""
        shown, place = self._shown(backtest, incident), _close_up(backtest, incident)
        event, drawing = headline(incident), backtest.drawing
        axis = self._around(shown, incident, place)

        def trace_of(name: str) -> Trace:
            return drawing.trace(name, place).between(axis.first, axis.last)

        series = [Series("reading", trace_of(shown.name))]
        relation, ends = drawing.relations.get(event.id), np.array([axis.first, axis.last])
        usual = usual_band(event, ends, place.began, place.fired)
        if relation:
            predicted, expected = prediction(relation, series[0].trace.x, trace_of)
            series += [predicted, expected] if event.reason == "relation" else [predicted, *usual]
        elif event.cohort:
            series += [Series(name, trace_of(name), "peer") for name in drawing.peers()]
        else:
            series += usual
        policy = shown.policy
        broken = [policy.min, policy.max] if event.reason == "limit" else []
        limits = [(value, "limit") for value in broken if value is not None]
        return Chart(shown.name, axis, series, shown.unit, self._marks(backtest), limits).html()

    def _around(self, shown: Backtest, incident: ScanIncident, place: CloseUp) -> Axis:
        """Choose a close-up's period. It reaches on to the failure that the incident foretold."""
        whole, step = self.axis(shown), shown.drawing.step
        failures = self.result.failures if self.result else []
        foretold = [each.time for each in failures if each.incident is incident]
        ended = max([min(place.ended, whole.last), *foretold])
        context = min(_DAY, CONTEXT * step) if step >= 1 and whole.zone else 0.0
        before = max(ended - place.began, _LEAST_BEFORE * step, context)
        last = max([min(ended + before / 3, whole.last), *foretold])
        return whole._replace(first=max(place.began - before, whole.first), last=last)


def _close_up(backtest: Backtest, incident: ScanIncident) -> CloseUp:
    return backtest.drawing.close_ups[incident.fired.incident]
