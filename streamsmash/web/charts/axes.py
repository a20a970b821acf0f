"""A chart's axes: where their ticks are, and how a time or a value is written."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import count, takewhile
from typing import NamedTuple

from streamsmash.wording import LATEST_LOCAL, epoch_time, local, local_time, show_duration

Ticks = list[tuple[float, str]]
"""Values on an axis, each with its label."""

_DAY, _MONTH = 86400, 2_629_800
_CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]
_CLOCK_STEPS += [days * _DAY for days in (1, 2, 7, 14)]
_MOST_TICKS = 8
_UTC_TIME = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d) UTC")


def in_zone(text: str, zone: tzinfo) -> str:
    """Rewrite the UTC times in a message by the local clock.

    >>> from zoneinfo import ZoneInfo
    >>> in_zone("Muted to 2024-12-21 11:20:00 UTC.", ZoneInfo("Europe/Berlin"))
    'Muted to 2024-12-21 12:20.'
    """

    def rewritten(found: re.Match[str]) -> str:
        seconds = epoch_time(f"{found[1]}Z")  # 0 for an operator's text that only looks like a time
        return local_time(seconds, zone) if seconds else found[0]

    return _UTC_TIME.sub(rewritten, text)


def number(value: float) -> str:
    """Write a value with four significant digits, but never round away a whole digit.

    >>> number(84.2349), number(123456.7), number(2e-9)
    ('84.23', '123,457', '2e-09')
    """
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def quantity(value: float, unit: str | None) -> str:
    """Write a value with its unit."""
    return f"{number(value)} {unit or ''}".rstrip()


def value_ticks(low: float, high: float, most: int) -> Ticks:
    """Return round values from `low` to `high`, with the digits needed to tell them apart.

    >>> value_ticks(0.3, 7.9, 4), value_ticks(1e9, 1e9 + 0.9, 2)[1]
    ([(2.0, '2'), (4.0, '4'), (6.0, '6')], (1000000000.5, '1,000,000,000.5'))
    """
    rough = max((high / 2 - low / 2) / most * 2, max(abs(low), abs(high)) * 1e-14, 1e-300)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    place = math.floor(math.log10(step))

    def label(value: float) -> str:
        if value and (place < -5 or abs(value) >= 1e12):
            return f"{value:.{max(math.floor(math.log10(abs(value))) - place + 1, 1)}g}"
        return f"{value + 0.0:,.{max(-place, 0) if value else 0}f}"

    places = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(step * at, label(step * at)) for at in places]


def ratio_ticks(low: float, high: float) -> Ticks:
    """Return up to five round values for a logarithmic axis."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    factors = (1, 2, 5) if high / low < 40 else (1,)
    stride = math.ceil(math.log10(high / low) / 4)
    values = [each * 10.0**power for power in powers if power % stride == 0 for each in factors]
    return [(value, number(value)) for value in values if low <= value <= high]


class Axis(NamedTuple):
    """The horizontal axis. With a `zone` it is a clock, and its values are epoch seconds."""

    first: float
    last: float
    zone: tzinfo | None = None
    unit: str = "samples"
    """What the values count, if it is not a clock."""
    names: tuple[str, ...] = ()
    """For an axis of categories: the names of the places 0, 1, 2 and so on."""

    @property
    def length(self) -> float:
        return self.last - self.first or 1.0

    def point(self, value: float, step: float) -> str:
        """Write a place on the axis."""
        if self.names:
            return self.names[round(value)]
        return local_time(value, self.zone, step) if self.zone else quantity(value, self.unit)

    def extent(self, length: float) -> str:
        """Write a distance along the axis."""
        return show_duration(length) if self.zone else quantity(length, self.unit)

    def caption(self) -> str:
        """Say what the axis covers, including its time zone."""
        if self.names:
            return f"{self.names[0]} to {self.names[-1]}"
        if not self.zone:
            return f"{number(self.first)} to {quantity(self.last, self.unit)}"
        first, last = (self.point(end, self.length / 30) for end in (self.first, self.last))
        return f"{first} to {last.removeprefix(first[:10] + ' ')}, {self.zone}"

    def ticks(self) -> Ticks:
        """Return round values, or round times of the zone's clock.

        >>> from datetime import UTC
        >>> [label for _, label in Axis(1734780000, 1734850000, UTC).ticks()]
        ['12:00', '15:00', '18:00', '21:00', '22 Dec', '03:00', '06:00']
        """
        if self.names:
            return list(enumerate(self.names))
        if not self.zone:
            return value_ticks(self.first, self.first + self.length, _MOST_TICKS - 1)
        rough = self.length / _MOST_TICKS
        if rough < 0.5:
            minute = self.first // 60 * 60
            seconds = value_ticks(self.first - minute, self.last - minute, _MOST_TICKS - 1)
            return [(minute + value, f"{label} s") for value, label in seconds]
        moments = _round_times(local(self.first, self.zone), rough)
        ticks = ((moment.timestamp(), label) for moment, label in moments)
        shown = takewhile(lambda tick: tick[0] <= min(self.last, LATEST_LOCAL), ticks)
        # An hour that summer time skips has the same timestamp as the next, whose label is right.
        return [tick for tick in dict(shown).items() if tick[0] >= self.first]


def _round_times(start: datetime, rough: float) -> Iterator[tuple[datetime, str]]:
    """Yield round local times at least `rough` seconds apart, beginning before `start`."""
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    step = next((step for step in _CLOCK_STEPS if step >= rough), None)
    if step is None:
        months = next((n for n in (1, 2, 3, 6) if n * _MONTH >= rough), None)
        months = months or 12 * math.ceil(rough / _MONTH / 12)
        for month in range(12 * start.year, 12 * 9999, months):
            at = midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
            yield at, f"{at:%b}" if month % 12 else str(at.year)
        return
    origin = midnight - timedelta(days=start.weekday() if step >= 7 * _DAY else 0)
    for steps in count(int((start - origin).total_seconds() // step)):
        at = origin + timedelta(seconds=steps * step)
        clock = f"{at:%H:%M:%S}" if step < 60 else f"{at:%H:%M}"
        yield at, clock if at.hour or at.minute or at.second else f"{at.day} {at:%b}"
