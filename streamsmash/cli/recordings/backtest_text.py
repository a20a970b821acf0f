"""The result of `scan --failures`, as tables for the terminal and as JSON."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

from streamsmash.analysis.backtest import Backtest, ScanIncident, in_order
from streamsmash.analysis.history.result import BacktestResult, LoggedFailure
from streamsmash.cli.shared.terminal import print_table, say
from streamsmash.detection.incidents.events import format_time
from streamsmash.wording import local_time, show_duration


def print_backtest(result: BacktestResult, zone: tzinfo | None) -> None:
    """Print the weeks that had incidents, each failure, and the conclusion."""

    def shown(seconds: float) -> str:
        return local_time(seconds, zone or UTC)

    weeks = [
        [shown(week)[:10], *(f"{number:,}" for number in count)]
        for week, count in result.weeks.items()
        if any(count)
    ]
    if weeks:
        header = ["Week of", "Pages", "Warnings", "Unexplained pages", "Unexplained warnings"]
        print_table(header, weeks, right={1, 2, 3, 4})
        say()
    if result.failures:
        header = [f"Failure ({zone or UTC})", "Asset", "Result", "Channel named", "Remarks"]
        rows = (
            [shown(each.time), each.asset, _outcome(each), each.channel or "", _remarks(each)]
            for each in result.failures
        )
        print_table(header, rows)
        say()
    for each in result.left_out:
        if each.names:
            what = "everything" if each.asset == "*" else each.asset
            say(f"Left out: {what} from {shown(each.start)} to {shown(each.end)}.")
    for sentence in result.sentences():
        say(sentence)


def _outcome(failure: LoggedFailure) -> str:
    parts = []
    if failure.lead is not None and failure.lead != failure.page_lead:
        parts.append(f"warned {show_duration(failure.lead)} before")
    if failure.page_lead is not None:
        parts.append(f"paged {show_duration(failure.page_lead)} before")
    if not parts and failure.open_for is not None:
        return f"missed, but an incident had been open for {show_duration(failure.open_for)}"
    return ", ".join(parts) or failure.outcome


def _remarks(failure: LoggedFailure) -> str:
    return "; ".join(filter(None, [failure.problem, *failure.remarks.values()]))


def print_sensitivities(results: Sequence[BacktestResult]) -> None:
    """Print one row for each sensitivity."""
    tested = any(result.tested for result in results)
    header = ["Sensitivity", "Pages", "Warnings", "Pages a week", "Warnings a week"]
    header += ["Unexplained pages", "Caught", "Paged", "By chance", "Better than chance"] * tested
    rows = []
    for result in results:
        counts = result.total[:2]
        row = [f"{result.sensitivity:g}", *(f"{count:,}" for count in counts)]
        row += [result.per_week(count) if result.watched_weeks else "" for count in counts]
        row += [
            f"{result.total.unexplained_pages:,}",
            f"{result.caught:,} of {result.tested:,}",
            f"{result.paged:,}",
            f"{result.chance:,.1f}",
            "yes" if result.beats_chance else "no",
        ] * tested
        rows.append(row)
    print_table(header, rows, right=range(len(header)))


def as_json(
    backtests: list[Backtest], results: Sequence[BacktestResult], warnings: list[str]
) -> dict[str, Any]:
    """Describe a scan. All but `sensitivities` is about the first result."""
    first = results[0]
    return {
        "incidents": [_incident(incident) for _, incident in in_order(backtests)],
        "failures": [_failure(failure) for failure in first.failures],
        "left_out": [
            {"time": format_time(each.start), "until": format_time(each.end), "asset": each.asset}
            for each in first.left_out
        ],
        "horizon": first.horizon,
        "weeks": [
            {"start": format_time(week), **count._asdict()}
            for week, count in first.weeks.items()
            if first.watched_weeks
        ],
        "sensitivities": [_totals(result) for result in results],
        "channels": [each.name for each in backtests if each.judged and not each.is_asset],
        "warnings": warnings,
    }


def _incident(incident: ScanIncident) -> dict[str, Any]:
    names = "channel", "channels", "severity", "reason", "label", "peak", "summary"
    return {
        "id": incident.fired.incident,
        "time": incident.fired.time,
        **{name: getattr(incident, name) for name in names},
        "fired": incident.fired.to_dict(),
        "resolved": incident.resolved and incident.resolved.to_dict(),
    }


def _failure(failure: LoggedFailure) -> dict[str, Any]:
    names = "asset", "lead", "page_lead", "outcome", "channel", "open_for", "problem", "remarks"
    return {
        "time": format_time(failure.time),
        **{name: getattr(failure, name) for name in names},
        "incident": failure.incident and failure.incident.fired.incident,
    }


def _totals(result: BacktestResult) -> dict[str, Any]:
    names = "sensitivity", "watched_weeks", "tested", "caught", "paged", "chance", "luck"
    return {name: getattr(result, name) for name in names} | result.total._asdict()
