"""The spellings of a time, and which times are believed. No clock is read, so a replay agrees."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from streamsmash.formats.payloads.numbers import as_number, read_column
from streamsmash.formats.payloads.record import BadRecord, quote
from streamsmash.operators.arrays import Floats

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so no real time is ambiguous.
_MS_FROM, _US_FROM, _NS_FROM = 1e11, 1e14, 1e17

_YEAR_2000, _YEAR_2100 = 946_684_800.0, 4_102_444_800.0
_MAX_LEAD = 366 * 86400.0

# Java adds the zone's name after the offset.
_ZONE_NAME = re.compile(r"(?:(?<=[+-]\d\d:\d\d)|(?<=Z))\[.*\]$| ?(?:UTC|GMT)$")
_LEAP_SECOND = re.compile(r"(?<=\d\d:59:)60")


def read_time(found: object, unit: str) -> float:
    """A time as epoch seconds, or NaN if there is none.

    >>> {read_time(t, "auto") for t in (1734780000, "1734780000000", "2024-12-21T12:20+01:00")}
    {1734780000.0}
    """
    if found is None or found == "":
        return math.nan
    if isinstance(found, datetime):
        return _seconds(found)
    if isinstance(found, str) and ":" in found:
        return _read_iso(found)
    number = None if isinstance(found, bool) else as_number(found)
    if number is None or (isinstance(found, str) and found.strip().isalpha()):
        return _read_iso(found)
    if unit != "auto":
        return number / _PER_SECOND[unit]
    if number < _US_FROM:
        return number if number < _MS_FROM else number / 1e3
    return number / 1e6 if number < _NS_FROM else number / 1e9


def read_times(column: Sequence[float | str | None], unit: str) -> Floats:
    """`read_time` of many fields."""
    try:
        numbers = read_column(column, _not_a_number)
    except TypeError:
        return np.array([read_time(found, unit) for found in column], np.float64)
    if unit != "auto":
        return numbers / _PER_SECOND[unit]
    sizes = np.searchsorted((_MS_FROM, _US_FROM, _NS_FROM), numbers, side="right")
    numbers /= np.take(tuple(_PER_SECOND.values()), sizes)
    return numbers


def _not_a_number(found: object) -> float:
    raise TypeError


def _read_iso(found: object) -> float:
    if isinstance(found, str) and len(found) < 100:
        try:
            return _seconds(datetime.fromisoformat(found))
        except ValueError:
            text = _ZONE_NAME.sub("", found.strip().upper())
            text, leap = _LEAP_SECOND.subn("59", re.sub(r" (?=[+-]\d)", "", text))
        try:
            return _seconds(datetime.fromisoformat(text)) + leap
        except ValueError:
            pass
    raise BadRecord("bad_time", f"A time must be ISO 8601 or an epoch time, not {quote(found)}.")


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def absurd(times: Floats, stamps: Floats) -> NDArray[np.bool_]:
    """Which times are outside 1970 to 2099, or over a year ahead of their record's timestamp."""
    ahead = (times - stamps > _MAX_LEAD) & (stamps > _YEAR_2000)
    return (times < 0) | (times >= _YEAR_2100) | ahead
