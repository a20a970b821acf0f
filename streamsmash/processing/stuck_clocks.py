"""Notice a device whose clock stands still.

`lateness` and `interval` hold a reading back until one with a later time comes. From such a device
none ever does, so its readings have to go past both.
"""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from streamsmash.formats.payloads.entries import Entry
from streamsmash.settings import ChannelRule
from streamsmash.wording import listing

_TICKS_TO_KNOW = 8
"""A clock that has moved this often has shown how many readings usually share one time."""
_UNKNOWN_CLOCK_RUN = 128
"""Until then, so many readings with one time may be a fast sensor with a coarse clock."""
_LEAST_RUN, _MARGIN = 8, 4
"""Afterwards, a run counts if it has this many readings, and this many times the usual number."""
_BEYOND_LIMIT_RUN = 3
_LONGEST_COARSE_TICK = 60.0
"""Seconds. A run that ends with a larger step was no coarse clock, and does not count as usual."""
_MOST_NAMED = 5


class ClockWatch(msgspec.Struct, array_like=True, gc=False):
    """Counts a channel's entries that bear the same time. It is saved with the channel."""

    time: float = math.nan
    value: float = math.nan
    run: int = 0
    """The entries with this time. Exact repeats, as from a poller or a retry, do not count."""
    beyond: int = 0
    """The latest of them in a row that are beyond `min` or `max`, repeats included."""
    usual_run: int = 0
    ticks: int = 0
    stuck: bool = False

    def note(self, entry: Entry, rule: ChannelRule) -> bool:
        """Count an entry, and return whether the clock stands still."""
        samples = entry.samples
        value = samples if isinstance(samples, float) else float(np.nansum(samples, dtype=float))
        if entry.time != self.time:
            if 0 < entry.time - self.time <= _LONGEST_COARSE_TICK:
                self.usual_run = max(self.usual_run, self.run)
            self.ticks = min(self.ticks + (entry.time > self.time), _TICKS_TO_KNOW)
            self.time, self.run, self.beyond, self.stuck = entry.time, 1, 0, False
        else:
            self.run += value != self.value and not math.isnan(value)
        self.value = value
        self.beyond = self.beyond + 1 if _is_beyond_limits(entry, rule) else 0
        least = _LEAST_RUN if self.ticks == _TICKS_TO_KNOW else _UNKNOWN_CLOCK_RUN
        self.stuck |= self.run >= max(least, _MARGIN * self.usual_run)
        self.stuck |= self.beyond >= max(_BEYOND_LIMIT_RUN, _MARGIN * (self.usual_run - 1))
        return self.stuck


def _is_beyond_limits(entry: Entry, rule: ChannelRule) -> bool:
    if rule.min is None and rule.max is None:
        return False
    low = -math.inf if rule.min is None else rule.min
    high = math.inf if rule.max is None else rule.max
    if isinstance(samples := entry.samples, float):
        return (samples < low or samples > high) and samples not in rule.missing
    return bool((((samples < low) | (samples > high)) & ~np.isin(samples, rule.missing)).any())


def stuck_clock_warning(channels: Iterable[str]) -> str:
    """Tell the user of these channels, in the log, in `status` and in `check`."""
    return (
        f"The clock of {listing(sorted(channels), _MOST_NAMED)} stands still: reading after "
        "reading has the same time. They are checked as they arrive, without `lateness` or "
        "`interval`. Correct the device's clock."
    )
