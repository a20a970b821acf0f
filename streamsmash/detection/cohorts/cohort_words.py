"""Say how a member differs from the rest of its cohort."""

import math
from datetime import UTC, datetime, tzinfo
from typing import Any

from streamsmash.detection.cohorts.cohort_policy import MIN_MEMBERS
from streamsmash.detection.incidents.life_cycle import DAY
from streamsmash.detection.incidents.summary import amount

_ALIKE = 1.25


def since(began: float, time: float, zone: tzinfo | None) -> str:
    """The words for when an incident began, in a summary that is written at `time`.

    >>> since(36_900, 40_000, UTC), since(36_900, 400_000, UTC), since(0, math.nan, UTC)
    (' since 10:15 UTC', ' since 1970-01-01 10:15 UTC', '')
    """
    if math.isnan(time):
        return ""
    try:
        form = " since %H:%M %Z" if time - began < DAY / 2 else " since %Y-%m-%d %H:%M %Z"
        return datetime.fromtimestamp(began, zone or UTC).strftime(form)
    except (ValueError, OverflowError, OSError):
        return ""


def of_level(member: Any, others: int, proportional: bool, unit: str | None) -> str:
    """Describe a difference in level, as a share of the expected value or else in its unit."""
    rows = max(int(member["rows"]), 1)
    apart = float(member["residuals"]) / rows
    expected = float(member["levels"] / rows * member["gain"] + member["offset"])
    size = amount(f"{float(f'{abs(apart):.2g}'):g}", unit or "")
    if proportional and expected > abs(apart) / 10:
        size = f"{abs(apart) / expected:.0%}"
    return f"{size} {'above' if apart > 0 else 'below'} the other {others:,}"


def of_growth(words: str, began: str) -> str:
    """Describe a difference that has grown, and so has not had its present size all along."""
    return f"Now {words}." + f" It has differed{began}." * bool(began)


def of_pattern(member: Any, others: int, size: float, began: str) -> str:
    """Describe a difference in pattern. `size` is its fluctuation over that of the others."""
    times = math.exp(member["peak"])
    how = f"It fluctuates {size:.2g} times as much as they do."
    if not math.isfinite(size):
        how = "They are still."
    elif 1 / _ALIKE < size < _ALIKE:
        how = "It fluctuates as much as they do, in another pattern."
    return (
        f"{times:.1f} times as far from the other {others:,} as they are from each other{began}. "
        + how
    )


def too_few(name: str, sending: int) -> str:
    """Why a cohort is not judged."""
    return (
        f'The cohort "{name}" is not checked: it needs {MIN_MEMBERS} members that send at the same '
        f"time, and has {sending}."
    )
