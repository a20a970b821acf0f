"""The metrics that describe the present: readiness, lag, channels and open incidents.

They are made afresh for each scrape, so a partition's series end when the partition leaves.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.utils import floatToGoString

from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.status import ChannelStatus
from streamsmash.web.live.partitions import PartitionView
from streamsmash.web.live.status_cache import Statuses

_CHANNEL = {
    "anomaly_score": "Over 1 exactly while any detector has an incident open. Otherwise 0 to 1.",
    "value": "The latest reading. For a counter, its rate.",
    "expected_low": "The low end of the range that has been learnt as usual.",
    "expected_high": "The high end of the range that has been learnt as usual.",
    "change_per_day": "The rate of an open wear or trend, as its latest event has it. Otherwise 0.",
    "score": "The pattern's distance from normal; over 1 in a known fault too.",
    "self_error": "The window's self-annihilation error.",
}
"""The series of each channel, and their help."""
_JUST_OVER = 1.01


class Gauges:
    """Writes series for up to `cap` channels, and also for every channel with an open incident."""

    def __init__(self, cap: int) -> None:
        self._cap = cap
        self._chosen: set[str] = set()

    def render(self, ready: bool, partitions: Sequence[PartitionView], statuses: Statuses) -> bytes:
        """Prometheus's text format."""
        families = [
            _gauge("ready", "1 while /readyz answers 200.", value=int(ready)),
            *_lag(partitions),
            _states(statuses),
            _incidents(statuses),
        ]
        return generate_latest(_Ready(families)) + self._per_channel(statuses)

    def _per_channel(self, statuses: Statuses) -> bytes:
        """Write these series as text. The client library takes several times as long."""
        # A channel keeps its place. Choosing the worst each time would, over a day, hand
        # Prometheus a series for every channel, which is what the cap is there to prevent.
        names = {status.channel for _, status in statuses.entries}
        self._chosen &= names
        self._chosen.update(heapq.nsmallest(self._cap - len(self._chosen), names - self._chosen))

        lines: dict[str, list[str]] = {name: [] for name in _CHANNEL}
        findings, left_out = _findings(statuses), 0
        written: set[str] = set()
        for partition, status in statuses.entries:
            if status.channel not in self._chosen and not status.incidents:
                left_out += 1
                continue
            written.add(status.channel)
            values = _channel_values(status, findings.get(status.channel, []))
            _add_lines(lines, partition, status.channel, values)
        # A cohort's member may be a channel on another worker, which does not know of this.
        for partition, status in statuses.entries:
            for member in {e.channel for e in status.incidents if e.cohort} - written:
                score = _anomaly_score(status, findings[member])
                _add_lines(lines, partition, member, {"anomaly_score": score})
        meaning = "Channels that have no series, because of http.metric_channels."
        over = _gauge("channels_over_cap", meaning, value=left_out)
        text = b""
        for name, why in _CHANNEL.items():
            text += generate_latest(_Ready([_gauge(f"channel_{name}", why)]))
            text += "".join(lines[name]).encode()
        return text + generate_latest(_Ready([over]))


def _add_lines(
    lines: dict[str, list[str]],
    partition: PartitionView,
    channel: str,
    values: Mapping[str, float | None],
) -> None:
    """Add a line of Prometheus's text format for each of a channel's values that is known."""
    escaped = channel.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    labels = f'channel="{escaped}",partition="{partition.number}",topic="{partition.topic}"'
    for name, value in values.items():
        if value is not None and not math.isnan(value):
            text = floatToGoString(value)  # type: ignore[no-untyped-call]
            lines[name].append(f"streamsmash_channel_{name}{{{labels}}} {text}\n")


def _findings(statuses: Statuses) -> dict[str, list[AnomalyEvent]]:
    """The open incidents by each name that they concern: a channel's, an asset's, a cohort's."""
    found = defaultdict(list)
    for _, status in statuses.entries:
        for event in status.incidents:
            for name in {status.channel, event.channel, *(event.channels or ())}:
                found[name].append(event)
    return found


def _channel_values(status: ChannelStatus, found: list[AnomalyEvent]) -> dict[str, float | None]:
    low, high = status.usual or (None, None)
    # An asset's wear is in the unit of the channel that wears, so only that channel has the rate.
    own = (each for each in found if status.channel == (each.channels or [each.channel])[0])
    rates = (each.change_per_day for each in own)
    return {
        "anomaly_score": _anomaly_score(status, found),
        "value": status.value,
        "expected_low": low,
        "expected_high": high,
        "change_per_day": next(filter(None, rates), None if status.value is None else 0.0),
        "score": status.score,
        "self_error": status.self_error,
    }


def _anomaly_score(status: ChannelStatus, found: list[AnomalyEvent]) -> float:
    """Over 1 exactly while an incident is open. Otherwise how close the channel is to one."""
    if found:
        return max(_JUST_OVER, *(event.score for event in found))
    closeness = [status.score or 0.0]
    if status.usual and status.value is not None and status.usual[0] < status.usual[1]:
        low, high = status.usual
        closeness.append(abs(2 * status.value - low - high) / (high - low))
    return min(max((each for each in closeness if each >= 0), default=0.0), 1.0)


def _lag(partitions: Sequence[PartitionView]) -> list[Metric]:
    labels = ["topic", "partition"]
    records = _gauge("lag_records", "Records not yet processed.", labels)
    seconds = _gauge(
        "lag_seconds", "How long the worker has known of its oldest unread record.", labels
    )
    for partition in partitions:
        records.add_metric(_place(partition), partition.lag.records)
        seconds.add_metric(_place(partition), partition.lag.seconds)
    return [records, seconds]


def _states(statuses: Statuses) -> Metric:
    family = _gauge("channels", "Channels by state.", ["state"])
    for state, count in statuses.by_state.items():
        family.add_metric([state], count)
    return family


def _incidents(statuses: Statuses) -> Metric:
    labels = ["topic", "partition", "channel", "reason", "label", "summary", "severity"]
    family = _gauge(
        "incident_open", "1 for each open incident, as its latest event has it.", labels
    )
    for partition, status in statuses.entries:
        for event in status.incidents:
            values = [
                event.channel if event.cohort else status.channel,
                event.reason,
                event.label or "",
                event.summary,
            ]
            family.add_metric([*_place(partition), *values, event.severity], 1)
    return family


def _place(partition: PartitionView) -> list[str]:
    return [partition.topic, str(partition.number)]


def _gauge(
    name: str, meaning: str, labels: list[str] | None = None, value: float | None = None
) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamsmash_{name}", meaning, value=value, labels=labels)


@dataclass(frozen=True)
class _Ready:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families
