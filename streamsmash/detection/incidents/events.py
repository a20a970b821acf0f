"""What a monitor reports, and the JSON form of it."""

import math
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

State = Literal["firing", "resolved"]
Reason = Literal[
    "unknown",
    "known_fault",
    "out_of_range",
    "flatline",
    "silent",
    "limit",
    "relation",
    "odd_one_out",
]
Severity = Literal["warning", "critical"]
Resolution = Literal["recovered", "absorbed", "accepted", "muted", "reset", "expired"]
LASTING = ("trend", "wear")
"""The detectors whose incidents are open beside a unit's other one, and keep no samples."""

Id = Annotated[str, Meta(description="The same on every replay, and never used for another event.")]
Time = Annotated[
    str | None, Meta(description="When the deciding sample was taken, in UTC; null without times.")
]
Start = Annotated[int, Meta(description="The first sample concerned, counted from 0.")]
End = Annotated[int, Meta(description="One past the sample at which the event was decided.")]


class Epsilon(msgspec.Struct, frozen=True, gc=False):
    """The three errors of a smash. Each is null when too few symbols survived."""

    self: float | None
    reference: float | None
    cross: float | None


class _Event(msgspec.Struct, frozen=True, kw_only=True, gc=False, tag_field="type"):
    version: int = 1
    id: Id

    @property
    def type(self) -> str:
        """`similarity` or `anomaly`."""
        return str(self.__struct_config__.tag)

    def to_dict(self) -> dict[str, Any]:
        """The event as it is written to Kafka."""
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return fields


class SimilarityEvent(_Event, frozen=True, kw_only=True, tag="similarity"):
    """How one window of a channel compares with each label of its library.

    >>> from streamsmash import Monitor
    >>> event = Monitor(baseline=400, window=100).feed("pump", [0, 1, 3, 2] * 125)[0]
    >>> event.type, event.start, event.end, event.label
    ('similarity', 400, 500, 'normal')
    """

    channel: str
    time: Time
    start: Start
    end: End
    label: Annotated[str, Meta(description="The label of the best mode.")]
    distance: Annotated[float, Meta(description="The distance to the best mode.")]
    score: Annotated[float, Meta(description="Distance over threshold; above 1 nothing matches.")]
    distances: Annotated[dict[str, float], Meta(description="The nearest labels, 16 at most.")]
    epsilon: Epsilon


class AnomalyEvent(_Event, frozen=True, kw_only=True, tag="anomaly"):
    """An incident fired, grew, or resolved.

    >>> from streamsmash import Monitor
    >>> (event,) = Monitor(max=80, unit="°C").feed("bearing", [62.0, 84.2])
    >>> event.state, event.severity, event.summary
    ('firing', 'critical', '84.2 °C, above the limit of 80.')
    """

    incident: Annotated[str, Meta(description="Shared by all events of one incident.")]
    channel: str
    time: Time
    start: Start
    end: End
    state: State
    reason: Reason
    label: Annotated[str | None, Meta(description="The known fault, if one matches.")]
    score: Annotated[float, Meta(description="How far from normal; 1 is the threshold.")]
    summary: Annotated[str, Meta(description="A sentence or two for an operator.")]
    # Stored events of the first release lack what follows. Every one of them was a page.
    severity: Annotated[Severity, Meta(description="Only a critical should page.")] = "critical"
    resolution: Annotated[Resolution | None, Meta(description="How it ended, if it has.")] = None
    value: Annotated[float | None, Meta(description="The reading that was judged.")] = None
    usual: Annotated[tuple[float, float] | None, Meta(description="Its low and high.")] = None
    unit: Annotated[str | None, Meta(description="Of `value` and `usual`, if known.")] = None
    asset: Annotated[str | None, Meta(description="The asset, whose name `channel` is too.")] = None
    channels: Annotated[
        tuple[str, ...] | None, Meta(description="An asset's channels, the likeliest cause first.")
    ] = None
    cohort: Annotated[str | None, Meta(description="The cohort that the channel has left.")] = None
    detector: Annotated[
        str | None, Meta(description="What found it, such as `pattern`, `level` or `limit`.")
    ] = None
    change_per_day: Annotated[
        float | None, Meta(description="For `wear` and `trend`: the rate, in the channel's unit.")
    ] = None
    reaches_limit: Annotated[
        str | None, Meta(description="When that rate reaches `min` or `max`, if it is steady; UTC.")
    ] = None


Event = SimilarityEvent | AnomalyEvent

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def resolution(event: AnomalyEvent, why: str, how: Resolution = "reset") -> AnomalyEvent:
    """The event that ends the incident of `event`. An incident has one, however it ends."""
    return msgspec.structs.replace(
        event, id=f"{event.incident}-resolved", state="resolved", summary=why, resolution=how
    )


def format_time(seconds: float) -> str | None:
    """Epoch seconds as ISO 8601 text, to the millisecond; None if they are no date.

    >>> format_time(1734780000.123)
    '2024-12-21T11:20:00.123Z'
    """
    if not math.isfinite(seconds):
        return None
    try:
        whole = round(seconds * 1000)
        minutes = whole // 60_000
        return _date(minutes // 1440) + _MINUTES[minutes % 1440] + _seconds(whole % 60_000)
    except OverflowError:
        return None


_MINUTES = [f"T{hour:02}:{minute:02}:" for hour in range(24) for minute in range(60)]


@lru_cache(maxsize=256)
def _date(days: int) -> str:
    return (_EPOCH + timedelta(days=days)).date().isoformat()


@lru_cache(maxsize=256)
def _seconds(milliseconds: int) -> str:
    return f"{milliseconds // 1000:02}.{milliseconds % 1000:03}Z"
