"""A channel's timing: the usual interval between samples, and how long a silence is too long."""

import math

from streamsmash.detection.memory import Record
from streamsmash.operators.jit import kernel

ON_TIME, LATE, GAP = 0, 1, 2

GAP_INTERVALS = 10
MIN_GAP = 0.5
"""Seconds. The clocks that stamp fast blocks jitter by many sample intervals."""
MIN_SILENCE = 10.0
"""Seconds. Producers and brokers pause for a few as a matter of course."""
_MEMORY = 64
"""Averages follow about this many intervals, and one absurd timestamp at most doubles them."""
_KNOWN_AFTER = 5


@kernel
def note_sample_time(channel: Record, time: float) -> int:
    """Whether the next sample, taken at `time`, is on time, late, or after a long gap."""
    delta, usual = time - channel["time"], channel["interval"]
    verdict = ON_TIME
    if usual > 0 and delta > 1.5 * usual:
        verdict = GAP if delta > max(GAP_INTERVALS * usual, MIN_GAP) else LATE
    if not channel["plan"] and delta == delta:
        # A baseline's duration is time with samples in it, so gaps and clock resets add nothing.
        sane = abs(delta) <= max(_MEMORY * usual, MIN_GAP) or (delta > 0 and not usual)
        channel["elapsed"] += delta if sane else usual
    if delta > 0:
        channel["intervals"] += 1
        delta = min(delta, _MEMORY * usual) if usual else delta
        channel["interval"] += (delta - usual) / min(channel["intervals"], _MEMORY)
    elif delta < 0 and channel["intervals"] == 1 and not channel["plan"]:
        # The only interval so far may have ended at an absurd timestamp.
        channel["intervals"], channel["interval"], channel["elapsed"] = 0, 0.0, 0.0
    return verdict


@kernel
def note_record(channel: Record, time: float, now: float) -> None:
    """Learn the pace of records, both as they were stamped and as they arrive."""
    delta, pace = time - channel["record_time"], channel["pace"]
    if time == time:
        channel["record_time"] = time
    if delta > 0:
        channel["records"] += 1
        weight = 1 / min(channel["records"], _MEMORY)
        if pace:
            delta = min(delta, _MEMORY * pace)
            channel["pace_spread"] += weight * (
                min(abs(delta - pace), 8 * pace) - channel["pace_spread"]
            )
        channel["pace"] += weight * (delta - pace)
    elif delta < 0 and channel["records"] == 1:
        channel["records"], channel["pace"] = 0, 0.0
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
    uneven = pace + 26 * float(channel["pace_spread"])
    return max(GAP_INTERVALS * pace, uneven, 3 * float(channel["second_wait"]), MIN_SILENCE)
