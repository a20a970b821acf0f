"""The list of incidents: the open ones by machine, worst first, and then the past ones."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import groupby

from streamsmash.plant.incident_log import Incident, IncidentLog
from streamsmash.plant.machines import machine_of
from streamsmash.web.live.views.visit import Visit, badge, nothing, search_box
from streamsmash.web.markup import Content, Markup, name_of, tag
from streamsmash.wording import epoch_time, local_time, show_duration

_OF_ONE_MACHINE = 6
"""How many open incidents of one machine are listed, so that one storm does not hide the rest."""
CAUSES = {
    "unknown": "changed behaviour",
    "limit": "beyond a limit",
    "relation": "channels disagree",
}
_PERIODS = {
    "": ("At any time", 0),
    "hour": ("In the last hour", 3600),
    "shift": ("In the last 8 hours", 8 * 3600),
    "day": ("In the last day", 86400),
    "week": ("In the last week", 7 * 86400),
}


def cause(incident: Incident) -> str:
    """Name the fault, or else the reason for the incident."""
    reason = CAUSES.get(incident.reason) or incident.reason.replace("_", " ")
    return incident.label or (incident.is_wear and incident.detector) or reason


def period(incident: Incident, now: float) -> tuple[float, float]:
    """Return when an incident opened and ended, in epoch seconds. An open one ends `now`."""
    opened = epoch_time(incident.opened)
    return opened, max(epoch_time(incident.resolved) if incident.resolved else now, opened)


@lru_cache(maxsize=1 << 15)
def _when(opened: str, resolved: str | None, resolution: str | None, zone: tzinfo) -> str:
    time = local_time(epoch_time(opened), zone)
    if not resolved:
        return f"since {time}"
    lasted = show_duration(round(max(epoch_time(resolved) - epoch_time(opened), 0)))
    return f"{time} · {resolution or 'resolved'} after {lasted}"


def _last_line(incident: Incident, zone: tzinfo) -> str:
    when = _when(incident.opened, incident.resolved, incident.resolution, zone)
    seen = None if incident.resolved else incident.acknowledged
    by = " by ".join(filter(None, (" · acknowledged", seen.by))) if seen else ""
    return f"{when} · {cause(incident)}{by}"


def incident_row(incident: Incident, visit: Visit, link: str, *, current: bool = False) -> Markup:
    """Show an incident in a list."""
    return tag(
        "a.incident.past" if incident.resolved else "a.incident",
        tag("b", name_of(incident.channel)),
        badge(incident.severity),
        tag("span.says", incident.summary),
        tag("span.when.muted", _last_line(incident, visit.zone)),
        href=link,
        data_state=incident.severity,
        aria_current=current and "true",
    )


def _wanted_time(visit: Visit, field: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(visit[field]).replace(tzinfo=visit.zone).timestamp()
    return None


def matching(incidents: list[Incident], visit: Visit) -> list[Incident]:
    """Return the incidents that were open in the chosen period, and show all the search's words."""
    since, until, words = _wanted_time(visit, "from"), _wanted_time(visit, "to"), visit.words
    if length := _PERIODS.get(visit["last"], _PERIODS[""])[1]:
        since = max(since or 0, visit.now - length)
    if since or until:
        incidents = [each for each in incidents if each.overlaps(since, until)]

    def shows_words(it: Incident) -> bool:
        parts = (it.channel, it.severity, it.summary, _last_line(it, visit.zone), it.cohort or "")
        text = " ".join((*parts, *(it.channels or ()))).casefold()
        return all(word in text for word in words)

    return list(filter(shows_words, incidents)) if words else incidents


def _filters(visit: Visit) -> Content:
    options = (
        tag("option", text, value=name, selected=name == visit["last"])
        for name, (text, _) in _PERIODS.items()
    )
    ends = (
        tag("label", text, tag("input", type="datetime-local", value=visit[name], data_field=name))
        for text, name in (("From ", "from"), ("To ", "to"))
    )
    return tag(
        "div.filters",
        search_box(visit, "Search incidents"),
        tag("select", options, data_field="last", aria_label="When"),
        tag("details", tag("summary", "Dates"), ends, open=bool(visit["from"] or visit["to"])),
    )


class IncidentList:
    """The incidents that a visit asks for."""

    def __init__(self, history: IncidentLog, visit: Visit) -> None:
        self._visit = visit
        self._open, self._past = matching(history.open(), visit), matching(history.past(), visit)

    @property
    def worst(self) -> Incident | None:
        """The most serious open incident, or else the latest past one."""
        return next(iter(self._open or self._past), None)

    def html(self, shown: Incident | None, *, reading: bool) -> Markup:
        visit, machines = self._visit, defaultdict[str, list[Incident]](list)
        for incident in self._open:
            machines[machine_of(incident)].append(incident)
        most = None if visit.words else _OF_ONE_MACHINE
        grouped = [each for group in machines.values() for each in group[:most]]
        open_now, open_pages = visit.page_of("incidents", "open", grouped)
        past, past_pages = visit.page_of("incidents", "past", self._past)

        def row(it: Incident) -> Markup:
            link = visit.link("incidents", incident=it.incident)
            return incident_row(it, visit, link, current=it is shown)

        def group(name: str, rows: list[Markup]) -> Content:
            size, link = len(machines[name]), visit.link("incidents", search=name, open=None)
            more = most and size > most and tag("a.more", f"Show all {size:,}", href=link)
            return size > 1 and tag("h4", name_of(name), f" ({size:,})"), rows, more

        def empty(text: str) -> Markup:
            filtered = any(visit[name] for name in ("search", "last", "from", "to"))
            return nothing(
                "Reading the incidents…" if reading else filtered * "None matches." or text
            )

        groups = [group(name, [*map(row, rows)]) for name, rows in groupby(open_now, machine_of)]
        return tag(
            "nav.card",
            _filters(visit),
            tag(
                "div",
                tag("h3", "Open ", tag("span.muted", f"{len(self._open):,}")),
                tag("div", groups or empty("Nothing is open."), open_pages, id="open"),
                tag("h3", "Past ", tag("span.muted", f"{len(self._past):,}")),
                tag("div", [*map(row, past)] or empty("None yet."), past_pages, id="past"),
                id="list",
            ),
            aria_label="Incidents",
        )
