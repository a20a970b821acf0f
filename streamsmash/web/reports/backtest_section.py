"""The part of the scan report that compares the incidents with the maintenance log."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo

from streamsmash.analysis.history.result import BacktestResult, LoggedFailure
from streamsmash.web.markup import Content, Markup, name_of, tag
from streamsmash.wording import local_time, show_duration

_TONES = {"paged": "good", "warned": "good", "missed": "bad", "not tested": "plain"}
_DAY = 86400


def table(headings: Sequence[str], rows: Sequence[Sequence[Content]]) -> Markup:
    """Make a table. On a phone, each row becomes a block in which the cells are labelled."""
    body = (
        tag(
            "tr",
            (tag("td", cell, data_name=name) for name, cell in zip(headings, row, strict=True)),
        )
        for row in rows
    )
    head = tag("thead", tag("tr", (tag("th", name) for name in headings)))
    return tag("div.card", tag("table.stacked", head, tag("tbody", body)))


def verdict(result: BacktestResult) -> Markup:
    """Say what was caught, how that compares with chance, and how many alarms it took."""
    first, *rest = result.sentences()
    tone = "good" if result.beats_chance else "warn"
    return tag(f"div.card.verdict.{tone}", tag("strong", first), " ".join(rest), id="backtest")


def details(results: Sequence[BacktestResult], numbers: Mapping[int, int], zone: tzinfo) -> Content:
    """Return the failures, the sensitivities and the weeks. The first result is the one drawn."""
    result = results[0]
    rows = [_failure(at, each, numbers, zone) for at, each in enumerate(result.failures, 1)]
    headings = ["Failure", "Time", "Asset", "Result", "First incident"]
    left_out = [
        (
            *(local_time(end, zone) for end in (each.start, each.end)),
            name_of(each.asset),
            _remarks(each.remarks),
        )
        for each in result.left_out
    ]
    return (
        rows and tag("section", tag("h2", "Logged failures"), table(headings, rows), id="failures"),
        len(results) > 1 and (tag("h2", "Sensitivities"), _sensitivities(results)),
        result.weeks and (tag("h2", "Incidents in each week"), _weeks(result, zone)),
        left_out and (tag("h2", "Left out"), table(["From", "To", "Asset", "Remarks"], left_out)),
    )


def _remarks(remarks: dict[str, str]) -> str:
    return "; ".join(remarks.values())


def _failure(
    number: int, failure: LoggedFailure, numbers: Mapping[int, int], zone: tzinfo
) -> list[Content]:
    first: Content = failure.problem
    if failure.incident and failure.lead is not None:
        shown = numbers.get(id(failure.incident))
        page = failure.page_lead
        first = (
            tag("a", f"No. {shown}", href=f"#incident-{shown}") if shown else "One",
            f", {show_duration(failure.lead)} before, on ",
            name_of(failure.channel or failure.incident.channel),
            page is not None and f". It paged {show_duration(page)} before",
            ".",
        )
    elif failure.open_for is not None:
        first = f"None opened, but one had been open for {show_duration(failure.open_for)}."
    return [
        tag("b", f"F{number}"),
        tag("span.when", local_time(failure.time, zone)),
        (name_of(failure.asset), tag("span.remarks", _remarks(failure.remarks))),
        tag(f"span.state.{_TONES[failure.outcome]}", failure.outcome),
        first,
    ]


def _sensitivities(results: Sequence[BacktestResult]) -> Markup:
    rows = [
        [
            ("as set" if each.sensitivity is None else f"{each.sensitivity:g}")
            + " (shown here)" * (each is results[0]),
            f"{each.caught:,} of {each.tested:,}",
            f"{each.paged:,}",
            f"{each.chance:,.1f}",
            each.per_week(each.total.pages),
            each.per_week(each.total.warnings),
        ]
        for each in results
    ]
    names = [
        "Sensitivity",
        "Caught",
        "Paged",
        "Caught by chance",
        "Pages a week",
        "Warnings a week",
    ]
    return table(names, rows)


def _weeks(result: BacktestResult, zone: tzinfo) -> Markup:
    """List the weeks as small tiles, so that a year fits on a part of a page."""
    tiles = (
        tag(
            "li.bad" if count.pages else "li.warn" if count.warnings else "li",
            tag("span.muted", local_time(monday, zone, _DAY)),
            tag("b", f"{count.pages:,} / {count.warnings:,}"),
            title=count.unexplained_text,
        )
        for monday, count in result.weeks.items()
    )
    caption = tag("p.muted", "Pages / warnings, in the week that begins on each Monday.")
    return tag("div.card.long", caption, tag("ol.weeks", tiles))
