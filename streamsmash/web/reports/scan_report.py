"""The report that `scan --report` writes: the result, the incidents, and a chart of each channel.

It contains no script, so it can still be read where scripts are blocked, such as in e-mail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from importlib.metadata import version

from streamsmash.analysis.backtest import (
    Backtest,
    ScanIncident,
    in_order,
    incident_text,
    result_sentence,
    steps,
)
from streamsmash.analysis.history.result import BacktestResult
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.incidents.summary import duration
from streamsmash.web.charts.axes import Axis
from streamsmash.web.markup import Content, Markup, join, name_of, tag
from streamsmash.web.reports import backtest_section
from streamsmash.web.reports.page import asset, page
from streamsmash.web.reports.scan_report_charts import ScanCharts
from streamsmash.wording import counted, epoch_time, local_time

MOST_CHARTS = 100
MOST_ROWS = 1000
MOST_CLOSE_UPS = 300
_MOST_WARNINGS = 20
_REASONS = {
    "unknown": "Changed behaviour",
    "known_fault": "Known fault",
    "out_of_range": "Out of range",
    "flatline": "Flatline",
    "silent": "Silent",
    "limit": "Beyond its limit",
    "relation": "Channels disagree",
    "odd_one_out": "The odd one out",
}
_SLOW_CHANGES = {"wear": "Wear", "trend": "Trend"}
_METHOD = """A chart's line is the mean, and its shade runs from the lowest reading to the highest,
so no spike is lost. An incident is shaded from its first affected sample, which is before it fired.
The pattern score says how far each window of samples is from normal, and 1 is the threshold."""


@dataclass(frozen=True, slots=True)
class ScanDetails:
    """What was scanned, with which settings, and how it compares with the maintenance log."""

    files: list[str]
    settings: str
    warnings: list[str]
    backtests: Sequence[BacktestResult] = ()
    """One for each sensitivity. The incidents and the charts are those of the first."""
    zone: tzinfo | None = None


def render(backtests: list[Backtest], about: ScanDetails) -> str:
    """Return the report as HTML. Channels with incidents come first, the worst at the top."""
    incidents, result = in_order(backtests), next(iter(about.backtests), None)
    numbers = {id(incident): number for number, (_, incident) in enumerate(incidents, 1)}
    charts = ScanCharts({each.name: each for each in backtests}, numbers, about.zone or UTC, result)
    ranks = _ranks(backtests, result)
    ranked = sorted(backtests, key=lambda each: ranks[each.name], reverse=True)
    channels = [each for each in ranked if not each.is_asset]
    anchors = {each.name: f"channel-{at}" for at, each in enumerate(channels[:MOST_CHARTS], 1)}
    others = f" and {counted(len(about.files) - 1, 'other file')}" * (len(about.files) > 1)
    title, axis = f"Scan of {about.files[0]}{others}", _common_axis(backtests, charts)
    found = result_sentence(backtests)
    body = join(
        tag("h1", title),
        tag("p.muted.scope", _extent(channels, axis)),
        (backtest_section.verdict(result), tag("p.muted", f"{found} {about.settings}"))
        if result
        else tag(
            f"div.card.verdict.{_tone(*(each for _, each in incidents))}",
            tag("strong", found),
            about.settings,
        ),
        _warnings(about.warnings),
        bool(result) and backtest_section.details(about.backtests, numbers, charts.zone),
        len(backtests) > 1 and _overview(backtests, anchors, charts, axis),
        bool(incidents) and _incidents(incidents, anchors, charts),
        _rest(
            sum(each.incident_count for each in backtests) - min(len(incidents), MOST_ROWS),
            "incident",
            "Scan with --events to list them all.",
        ),
        tag("h2", "Whole recordings"),
        (_channel(each, anchors[each.name], charts) for each in channels[:MOST_CHARTS]),
        _rest(len(channels) - MOST_CHARTS, "channel", "Scan with --column to draw them."),
        tag(
            "footer", tag("p", _METHOD), tag("p", f"Made by streamsmash {version('streamsmash')}.")
        ),
    )
    return page(title, body, style=asset("charts/chart.css") + asset("reports/scan_report.css"))


def _ranks(backtests: list[Backtest], result: BacktestResult | None) -> dict[str, list[float]]:
    """Rank each channel by the worst incident that blames it, and then by its logged failures."""
    failed = {name for each in (result.failures if result else ()) for name in each.names}
    ranks: dict[str, list[float]] = {each.name: [0, 0, each.name in failed] for each in backtests}
    for _, incident in in_order(backtests):
        name = incident.channels[0]
        ranks[name] = max(ranks.get(name, []), [incident.severity == "critical", incident.peak])
    return ranks


def _tone(*incidents: ScanIncident) -> str:
    """Return the CSS class for the highest severity among these incidents."""
    if any(each.severity == "critical" for each in incidents):
        return "bad"
    return "warn" if incidents else "good"


def _common_axis(backtests: list[Backtest], charts: ScanCharts) -> Axis | None:
    """Return the period that covers all recordings, if they all have times."""
    axes = [charts.axis(each) for each in backtests]
    if not all(axis.zone for axis in axes):
        return None
    return Axis(min(axis.first for axis in axes), max(axis.last for axis in axes), charts.zone)


def _extent(channels: list[Backtest], axis: Axis | None) -> str:
    samples = sum(each.samples for each in channels)
    parts = [counted(len(channels), "channel"), counted(samples, "sample"), axis and axis.caption()]
    return " · ".join(filter(None, parts))


def _rest(count: int, noun: str, advice: str) -> Content:
    return count > 0 and tag("p.muted", f"{counted(count, f'more {noun}')} not shown. {advice}")


def _warnings(warnings: list[str]) -> Content:
    items = tag("ul", (tag("li", warning) for warning in warnings[:_MOST_WARNINGS]))
    rest = _rest(len(warnings) - _MOST_WARNINGS, "warning", "")
    return warnings and tag("div.card.warnings", items, rest)


def _link(name: str, anchors: dict[str, str]) -> Markup:
    return tag("a", name_of(name), href=f"#{anchors[name]}") if name in anchors else name_of(name)


def _state(backtest: Backtest) -> Markup:
    if backtest.incident_count:
        count = counted(backtest.incident_count, "incident")
        return tag(f"span.state.{_tone(*backtest.incidents)}", count)
    if backtest.asset and not backtest.is_asset:
        return tag("span.state.plain", "part of ", name_of(backtest.asset))
    if not backtest.judged:
        return tag("span.state.warn", "not scanned")
    return tag("span.state.good", "no incidents")


def _overview(
    backtests: list[Backtest], anchors: dict[str, str], charts: ScanCharts, axis: Axis | None
) -> Content:
    """Draw one bar for each asset and lone channel, so that simultaneous incidents line up."""
    rows = (
        tag(
            "tr",
            tag("td.name", _link(each.name, anchors)),
            tag("td.bar", charts.strip(each, axis or charts.axis(each))),
            tag("td", _state(each)),
        )
        for each in backtests
        if each.is_asset or (each.name in anchors and (each.incident_count or not each.asset))
    )
    caption = (
        f"{axis.caption() if axis else 'From the first sample to the last'}. Green is normal, "
        "grey was learnt as normal, and blank has no data."
        + " A dark line is a logged failure."
        * bool(charts.result)
    )
    overview = tag("table.overview", tag("tbody", rows))
    return tag("h2", "Overview"), tag("div.card.long", tag("p.muted", caption), overview)


def _incidents(
    incidents: list[tuple[Backtest, ScanIncident]], anchors: dict[str, str], charts: ScanCharts
) -> Content:
    """List the incidents in time order. If they are very many, only the most telling are drawn."""
    foretold = {id(each.incident) for each in (charts.result.failures if charts.result else ())}
    listed = incidents[:MOST_ROWS]
    ranked = sorted(listed, key=lambda pair: (id(pair[1]) not in foretold, pair[1].severity))
    drawn = {id(incident) for _, incident in ranked[:MOST_CLOSE_UPS]}
    return (
        tag("h2", "Incidents"),
        [_incident(*pair, anchors, charts, id(pair[1]) in drawn) for pair in listed],
        _rest(len(listed) - len(drawn), "close-up", "Scan fewer channels to draw them."),
    )


def _incident(
    backtest: Backtest,
    incident: ScanIncident,
    anchors: dict[str, str],
    charts: ScanCharts,
    drawn: bool,
) -> Markup:
    number, tone = charts.numbers[id(incident)], _tone(incident)
    step = 0.001 if (backtest.rate or 0) > 10 else 1

    def moment(event: AnomalyEvent | None) -> str:
        if event and event.time:
            return local_time(epoch_time(event.time), charts.zone, step)
        return backtest.moment(event)

    period = f"{moment(incident.fired)}{' to' if incident.resolved else ','} "
    named = _SLOW_CHANGES.get(incident.fired.detector or "")
    reason = ": ".join(filter(None, [named or _REASONS[incident.reason], incident.label]))
    others = (
        tag("li", tag("span.muted.when", moment(event)), " ", event.summary)
        for event in steps(incident)
        if event.summary != incident.summary
    )
    return tag(
        "section.card.incident",
        tag(
            "header",
            tag("h3", tag(f"span.{tone}.count", number), _link(backtest.name, anchors)),
            tag(f"span.state.{tone}", incident.severity),
            tag("span.muted.facts", period + moment(incident.resolved)),
        ),
        tag("p.what", tag("b", f"{reason}. "), incident_text(incident)),
        tag("ul.steps", others),
        drawn and charts.close_up(backtest, incident),
        id=f"incident-{number}",
    )


def _channel(backtest: Backtest, anchor: str, charts: ScanCharts) -> Markup:
    facts = [counted(backtest.samples, "sample")]
    if rate := backtest.rate:
        facts.append(f"{rate:,.6g} Hz" if rate >= 1 else f"one every {duration(1 / rate)}")
    facts += [f"{backtest.missing:,} missing"] * bool(backtest.missing)
    heading = tag("h3", name_of(backtest.name)), _state(backtest)
    return tag(
        "section.card.channel",
        tag("header", heading, tag("span.muted.facts", " · ".join(facts))),
        charts.recording(backtest),
        id=anchor,
    )
