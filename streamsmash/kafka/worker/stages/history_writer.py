"""Make one partition's records for the incidents topic. No I/O."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from operator import not_

from streamsmash.detection.batch import Batch
from streamsmash.detection.channel.mutes import Mute
from streamsmash.detection.incidents.events import AnomalyEvent, Event
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.stages.pending import Outgoing
from streamsmash.plant.incident import OperatorAction
from streamsmash.plant.incident_log import (
    Moment,
    action_record,
    history_record,
    log_record,
    mutes_record,
)
from streamsmash.plant.mute_list import REWRITE_INTERVAL
from streamsmash.plant.pictures import Picture, RecentInput, Samples, take_picture
from streamsmash.web.live.partitions import Channels

_FIRST_PAUSE, _LONGEST_PAUSE = 4.0, 3600.0
"""Seconds until an open incident is written again. It doubles each time."""
_MOST_AT_ONCE = 20
_MOST_PICTURES = 200
"""For one batch of events. Further incidents get a picture when they are next written."""

_Written = tuple[Moment, AnomalyEvent]


@dataclass
class _Ongoing:
    event: AnomalyEvent
    due: float
    pause: float = _FIRST_PAUSE


class HistoryWriter:
    """Writes each event, and rewrites open incidents to renew their pictures and outlast retention.

    Rewriting also adds the incidents that opened before the topic existed. An alert must not wait
    for its picture, so its record is first written without one. `room` is the largest size of a
    record.
    """

    def __init__(
        self,
        context: Context,
        partition: str,
        fleet: Channels,
        room: int,
        survived: Callable[[str, Exception], object],
    ) -> None:
        self._input = RecentInput()
        self._topic, self._optional = context.topics.incidents, context.optional
        self._fleet, self._room = fleet, room
        self._survived = survived
        self._open: dict[str, _Ongoing] = {}
        self._unpictured: list[_Written] = []
        self._partition = partition
        self._mutes_due = 0.0

    def took(self, batches: Sequence[Batch]) -> None:
        """Keep recent input for the pictures."""
        self._input.add(batches)

    def adopt(self, incidents: Iterable[AnomalyEvent]) -> None:
        """Take over the open incidents of the partition's previous owner."""
        for event in incidents:
            self._open.setdefault(event.incident, _Ongoing(event, 0.0))

    def published(self, events: Sequence[Event]) -> list[Outgoing]:
        """The records to commit with these events."""
        entries: list[_Written] = []
        for event in events:
            if not isinstance(event, AnomalyEvent):
                continue
            known = self._open.pop(event.incident, None)
            if event.state == "firing":
                pause = _LONGEST_PAUSE if event.reason == "silent" else _FIRST_PAUSE
                self._open[event.incident] = _Ongoing(event, time.time() + pause, pause)
                entries.append(("open" if known else "opened", event))
            else:
                entries.append(("resolved", event))
        if not entries or self._topic not in self._optional.usable:
            return []
        # Readers take an incident's records in order, so only its latest can be written again.
        records, latest = self.late_pictures(), {event.incident: event for _, event in entries}
        waits = [
            event is latest[event.incident] and moment != "resolved" for moment, event in entries
        ]
        self._unpictured = list(compress(entries, waits))
        pictures = self._pictures(list(compress(entries, map(not_, waits))), current=False)
        for (moment, event), wait in zip(entries, waits, strict=True):
            if moment == "open":
                records += self._usable([log_record(event)])
            records += self._record(moment, event, None if wait else next(pictures, None))
        return records

    def late_pictures(self) -> list[Outgoing]:
        """The latest alerts' records again, with their pictures. Call this before more input."""
        entries, self._unpictured = self._unpictured, []
        return self._pictured(entries, current=False)

    def action(self, action: OperatorAction) -> list[Outgoing]:
        """The record of an operator's action. Commit it before the events that it caused."""
        return self.late_pictures() + self._usable([action_record(action, self._partition)])

    def mutes(self, mutes: Sequence[Mute], now: float, *, changed: bool = False) -> list[Outgoing]:
        """The record of the partition's mutes, if they have `changed` or are due again."""
        if not changed and (not mutes or now < self._mutes_due):
            return []
        current = [each for each in mutes if each.is_lift or now < each.until]
        full = [Mute(each.pattern, each.since, each.until, each.by, each.note) for each in current]
        short = [Mute(each.pattern, each.since, each.until) for each in current]
        records = self._usable(mutes_record(each, self._partition) for each in (full, short))[:1]
        self._mutes_due = now + REWRITE_INTERVAL if records else 0.0
        return records

    def _usable(self, records: Iterable[tuple[bytes, bytes]]) -> list[Outgoing]:
        """Those of these records that the topic can take."""
        if self._topic not in self._optional.usable:
            return []
        fitting = (each for each in records if sum(map(len, each)) <= self._room)
        return [Outgoing(self._topic, key, value, 0) for key, value in fitting]

    def due(self, now: float) -> list[Outgoing]:
        """The `late_pictures`, and the records of a few open incidents that are due again."""
        if self._topic not in self._optional.usable:
            return []
        due = list(islice((each for each in self._open.values() if each.due <= now), _MOST_AT_ONCE))
        for each in due:
            each.pause = min(2 * each.pause, _LONGEST_PAUSE)
            each.due = now + each.pause
        entries: list[_Written] = [("open", each.event) for each in due]
        return self.late_pictures() + self._pictured(entries, current=True)

    def _pictured(self, entries: list[_Written], current: bool) -> list[Outgoing]:
        pictures = self._pictures(entries, current)
        return [each for entry in entries for each in self._record(*entry, next(pictures, None))]

    def _record(self, moment: Moment, event: AnomalyEvent, taken: Picture | None) -> list[Outgoing]:
        """An event's record, without the picture if that makes it too large."""
        records = self._usable([history_record(moment, event, taken)])
        return records or self._usable([history_record(moment, event, None)])

    def _pictures(self, entries: list[_Written], current: bool) -> Iterator[Picture | None]:
        """Take the pictures; an asset's shows its likeliest cause. A bug costs only pictures."""
        for _, event in entries[_MOST_PICTURES:]:
            if ongoing := self._open.get(event.incident):
                ongoing.due = 0.0
        events = [event for _, event in entries[:_MOST_PICTURES]]
        shown = [(event.channels or [event.channel])[0] for event in events]
        try:
            traces = self._input.traces(shown) if shown else {}
            pictures = [
                self._picture(event, traces.get(channel), current)
                for event, channel in zip(events, shown, strict=True)
            ]
        except Exception as error:
            self._survived("Taking an incident's picture", error)
            pictures = []
        return iter(pictures)

    def _picture(
        self, event: AnomalyEvent, recent: Samples | None, current: bool
    ) -> Picture | None:
        try:
            return take_picture(event, self._fleet.detail(event.channel), recent, current)
        except KeyError:  # the channel was removed, which is why its incident ends
            return None
