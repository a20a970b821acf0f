"""Counts, names, times and durations as messages write them."""

from datetime import UTC, datetime, timedelta, tzinfo

_YEAR_9999 = 253_402_300_799
_EARLIEST, LATEST_LOCAL = -3e10, 2.5e11
"""Epoch seconds. Local times are held between about the years 1000 and 9900."""


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "channel"), counted(1200, "sample")
    ('1 channel', '1,200 samples')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(names: list[str], most: int = 8) -> str:
    """Some names, quoted.

    >>> listing(["a", "b", "c"], most=2)
    '"a", "b" and 1 more'
    """
    shown = ", ".join(f'"{name}"' for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def epoch_time(time: str) -> float:
    """Convert the time of an event or an incident to epoch seconds. A damaged one gives 0."""
    try:
        return datetime.fromisoformat(time).timestamp()
    except (ValueError, OverflowError):
        return 0.0


def local(seconds: float, zone: tzinfo | None) -> datetime:
    """Convert epoch seconds to the time in this zone, or else in the machine's."""
    since = timedelta(seconds=min(max(seconds, _EARLIEST), LATEST_LOCAL))
    return (datetime(1970, 1, 1, tzinfo=UTC) + since).astimezone(zone)


def local_time(seconds: float, zone: tzinfo | None, step: float = 60) -> str:
    """Write a time, precisely enough to tell it from one that is `step` seconds later.

    >>> from zoneinfo import ZoneInfo
    >>> local_time(1734780005, ZoneInfo("Asia/Kolkata")), local_time(1734780005, UTC, 86400)
    ('2024-12-21 16:50', '2024-12-21')
    """
    length = 10 if step >= 86400 else 16 if step >= 60 else 19 if step >= 1 else 23
    return local(seconds, zone).isoformat(" ", "milliseconds")[:length]


def show_time(moment: float) -> str:
    """Epoch seconds, to the second, and held to the years 1970 to 9999.

    >>> show_time(1734780000.5)
    '2024-12-21 11:20:00 UTC'
    """
    shown = datetime.fromtimestamp(min(max(moment, 0), _YEAR_9999), UTC)
    return f"{shown:%Y-%m-%d %H:%M:%S} UTC"


def show_duration(span: float) -> str:
    """Seconds, in the unit that suits them.

    >>> show_duration(0.25), show_duration(600), show_duration(10_000), show_duration(6e6)
    ('0.25 s', '10 min', '2.8 h', '69 days')
    """
    units = ((2 * 86400, 86400, "days"), (7200, 3600, "h"), (120, 60, "min"), (0, 1, "s"))
    size, unit = next((size, unit) for least, size, unit in units if abs(span) >= least)
    return f"{span / size:,.0f} {unit}" if span >= 10 * size else f"{span / size:.2g} {unit}"
