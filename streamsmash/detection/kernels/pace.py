"""A channel's timing: the usual interval between samples, and how long a silence is too long."""

import math

from streamsmash.detection.kernels.memory import Record
from streamsmash.operators.jit import subkernel

ON_TIME, LATE, GAP = 0, 1, 2

GAP_INTERVALS = 10
MIN_GAP = 0.5
"""Seconds. The clocks that stamp fast blocks jitter by many sample intervals."""
MIN_SILENCE = 10.0
"""Seconds. Producers and brokers pause for a few as a matter of course."""
_MEMORY = 64
"""Averages follow about this many intervals."""
_KNOWN_AFTER = 5


@subkernel
def _averaged(usual: float, count: int, delta: float) -> tuple[float, int]:
    """Take one more positive interval into a mean. An absurd one at most doubles it."""
    if not count or (count == 1 and 1000 * delta < usual):
        # The only interval so far came from an absurd timestamp.
        return delta, 1
    weight = min(count + 1, _MEMORY)
    return usual + (min(delta, (weight + 1) * usual) - usual) / weight, count + 1


@subkernel
def note_sample_time(channel: Record, time: float) -> int:
    """Whether the next sample, taken at `time`, is on time, late, or after a long gap."""
    delta, usual = time - channel["time"], channel["interval"]
    verdict = ON_TIME
    if usual > 0 and delta > 1.5 * usual:
        verdict = GAP if delta > max(GAP_INTERVALS * usual, MIN_GAP) else LATE
    if delta > 0:
        channel["interval"], channel["intervals"] = _averaged(usual, channel["intervals"], delta)
    if delta > 0 and channel["intervals"] == 1:
        channel["elapsed"] = delta
    elif delta == delta:
        # A baseline's duration is time with samples in it, so gaps and clock resets add nothing.
        sane = abs(delta) <= max(_MEMORY * usual, MIN_GAP)
        channel["elapsed"] += delta if sane else usual
    return verdict


@subkernel
def note_step(channel: Record, step: float) -> None:
    """A block has said how far apart its samples are."""
    channel["interval"], channel["intervals"] = step, _MEMORY


@subkernel
def note_record(channel: Record, time: float, now: float) -> None:
    """Learn the pace of records, both as they were stamped and as they arrive."""
    delta, pace = time - channel["record_time"], channel["pace"]
    if time == time:
        channel["record_time"] = time
    if delta > 0:
        channel["pace"], channel["records"] = _averaged(pace, channel["records"], delta)
        off = min(abs(delta - pace), 8 * pace) if channel["records"] > 1 else 0.0
        channel["pace_spread"] += (off - channel["pace_spread"]) / min(channel["records"], _MEMORY)
    wait = now - channel["heard"]
    channel["heard"] = now
    if wait > 0:
        # A gateway that uploads in bursts makes long waits usual. One long wait is an outage, so
        # the second longest counts; both fade over a few dozen times their length.
        longest, second = channel["longest_wait"], channel["second_wait"]
        longest, second = max(longest - wait / 32, 0.0), max(second - wait / 32, 0.0)
        channel["longest_wait"] = max(longest, wait)
        channel["second_wait"] = max(second, min(longest, wait))


def allowed_silence(channel: Record) -> float:
    """Seconds without a record after which the channel is silent; infinite until that is known."""
    if channel["records"] < _KNOWN_AFTER:
        return math.inf
    pace = float(channel["pace"])
    # Random arrivals have a spread of 0.74 paces, and wait 20 paces twice in a billion times.
    # A spread from few records may be far too small.
    doubt = math.sqrt(_MEMORY / min(int(channel["records"]), _MEMORY))
    uneven = pace + 26 * doubt * float(channel["pace_spread"])
    return max(GAP_INTERVALS * pace, uneven, 3 * float(channel["second_wait"]), MIN_SILENCE)
