"""Counts, names, times and durations as messages write them."""

from datetime import UTC, datetime

_YEAR_9999 = 253_402_300_799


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
