"""One incident as people see it, put together from its events and from what operators did."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from streamsmash.detection.incidents.events import AnomalyEvent, format_time

_WORDS = {
    "ack": "Acknowledged.",
    "note": "Added a note.",
    "accept": "Accepted as normal.",
    "label": 'Labelled as the fault "{label}".',
    "relearn": "Asked for a new baseline.",
    "undo": "Undid the last {undone}.",
    "fine": "Reviewed: the change is fine.",
    "fault": "Reviewed: the change is a fault.",
}


class OperatorAction(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A command that an operator gave, as the incidents topic keeps it."""

    id: str
    time: float
    kind: str
    """The command's name, or a review's verdict."""
    channel: str
    incidents: tuple[str, ...]
    by: str = ""
    note: str = ""
    label: str = ""
    learnt: bool = False
    """It changed what a unit had learnt, so it is what `undo` would take back."""
    caused: tuple[str, ...] = ()
    """The ids of the events that it caused."""
    seen: tuple[str, ...] = ()
    """For `ack`: the id of the latest event of each of its incidents."""
    undoes: "OperatorAction | None" = None
    """For `undo`. It is not stored: the reader fills it in."""


class LogEntry(msgspec.Struct, frozen=True, gc=False):
    """One line of an incident's log. `kind` is `opened`, `worse`, `resolved` or an action's."""

    time: str
    kind: str
    text: str
    by: str = ""
    note: str = ""


class Incident(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What `streamsmash incidents --json` prints. The findings come from its last firing event."""

    incident: str
    channel: str
    asset: str | None
    channels: list[str] | None
    cohort: str | None
    state: str
    severity: str
    reason: str
    label: str | None
    summary: str
    value: float | None
    usual: tuple[float, float] | None
    unit: str | None
    opened: str
    resolved: str | None = None
    resolution: str | None = None
    ending: str | None = None
    """The summary of the event that resolved it."""
    found: str = ""
    """The time that `summary` and `value` describe."""
    detector: str | None = None
    change_per_day: float | None = None
    reaches_limit: str | None = None
    acknowledged: LogEntry | None = None
    """The latest acknowledgement, unless the incident has become worse since."""
    reviewed: LogEntry | None = None
    """The entry in which an operator judged it: by a review, `accept` or `label`."""
    log: tuple[LogEntry, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Every name by which it can be asked for: its own, its cohort's and its channels'."""
        return (self.channel, self.cohort or self.channel, *(self.channels or ()))

    @property
    def needs_review(self) -> bool:
        """Whether it is a change that became normal by itself, and nobody has judged it."""
        return self.resolution == "absorbed" and not self.reviewed

    @property
    def is_wear(self) -> bool:
        """Whether it is a slow drift: wear on an asset, or a trend on a channel."""
        return self.change_per_day is not None

    def overlaps(self, since: float | None, until: float | None = None) -> bool:
        """Whether it was open at any moment between these epoch seconds. None is no limit."""
        began = until is None or self.opened <= iso_time(until)
        return began and (since is None or not self.resolved or self.resolved >= iso_time(since))


HistoryItem = AnomalyEvent | OperatorAction


def iso_time(seconds: float) -> str:
    """Epoch seconds in the form of an incident's times, which sort as text."""
    return format_time(seconds) or ""


def summarise(items: Sequence[HistoryItem]) -> Incident | None:
    """The incident that these add up to, in the order of writing. None if there is no event."""
    events = [item for item in items if isinstance(item, AnomalyEvent)]
    if not events:
        return None
    actions = [item for item in items if isinstance(item, OperatorAction)]
    # An event that a command caused, such as a label's, is no new finding.
    commanded = {name for action in actions for name in action.caused}
    firing = [event for event in events if event.state == "firing"] or events
    found = next((event for event in reversed(firing) if event.id not in commanded), firing[-1])
    undone = {action.undoes.id for action in actions if action.undoes}

    log: list[LogEntry] = []
    acknowledged = reviewed = None
    seen: tuple[str, ...] = ()
    label, ended = firing[-1].label, next((e for e in events if e.state == "resolved"), None)
    for item in items:
        if isinstance(item, OperatorAction):
            log.append(entry := _entry(item))
            if item.kind == "ack":
                acknowledged, seen = entry, item.seen
            elif item.id not in undone and item.kind in ("accept", "label", "fine", "fault"):
                reviewed, label = entry, item.label or label
            elif item.kind == "accept" and ended and ended.resolution == "accepted":
                why = "It was accepted as normal, and that was undone."
                ended = replace(ended, resolution="reset", summary=why)
        elif item.state == "resolved":
            log.append(LogEntry(item.time or "", "resolved", item.summary))
        elif item.id not in commanded:
            kind = "opened" if item is events[0] else "worse"
            log.append(LogEntry(item.time or "", kind, item.summary))
            acknowledged = acknowledged if item.id in seen else None

    return Incident(
        incident=found.incident,
        channel=found.channel,
        asset=found.asset,
        channels=None if found.channels is None else list(found.channels),
        cohort=found.cohort,
        state="resolved" if ended else "firing",
        severity=firing[-1].severity,
        reason=firing[-1].reason,
        label=label,
        summary=found.summary,
        value=found.value,
        usual=found.usual,
        unit=found.unit,
        opened=events[0].time or "",
        resolved=ended.time if ended else None,
        resolution=ended.resolution if ended else None,
        ending=ended.summary if ended else None,
        found=found.time or "",
        detector=found.detector,
        change_per_day=found.change_per_day,
        reaches_limit=found.reaches_limit,
        acknowledged=acknowledged,
        reviewed=reviewed,
        log=tuple(log),
    )


def _entry(action: OperatorAction) -> LogEntry:
    undone = action.undoes.kind if action.undoes else "accept, label or relearn"
    words = _WORDS.get(action.kind, "Gave a command.")
    text = words.format(label=action.label, undone=undone.replace("fault", "review"))
    return LogEntry(iso_time(action.time), action.kind, text, action.by, action.note)
