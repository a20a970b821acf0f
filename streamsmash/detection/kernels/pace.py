"""A channel's timing: the usual interval between samples, and how long a silence is too long."""

import math

from streamsmash.detection.kernels import conditions
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import CHANNEL, NEW_PACE, ON_TRIAL, Record
from streamsmash.detection.limits import LONGEST_BURST, SLOWEST_BURST
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import inline_subkernel, kernel, subkernel

ON_TIME, LATE, GAP = 0, 1, 2

LATE_INTERVALS = 1.5
GAP_INTERVALS = 10
MIN_GAP = 0.5
"""Seconds. The clocks that stamp fast blocks jitter by many sample intervals."""
_LONGEST_PAUSE = 86_400.0
MIN_SILENCE = 10.0
"""Seconds. Producers and brokers pause for a few as a matter of course."""
_MEMORY = 64
"""Averages follow about this many intervals."""
_KNOWN_AFTER = 5
_ABSURD = 1000
_LONGEST_FIRST_INTERVAL = 86_400.0
STEADY_BEATS, _MISSED_BEAT, _LIKE_INTERVALS = 32, 4, 0.35
"""A beat is so many intervals within this share of each other; each odd one costs a few."""
OTHER_PACE = 1.25
"""Two even paces differ if one is so many times the other."""
MAX_PACE_CHANGES = 3
"""A sensor that changes its pace this often within weeks has several, so it is not reported."""
_WAIT_FADING = 32
_RANDOM_SPREADS = 26
"""Random arrivals have a spread of 0.74 paces, and wait 20 paces twice in a billion times."""
_LARGEST_SPREAD, _BURST_WAITS = 8, 3


@subkernel
def _averaged(usual: float, count: int, delta: float) -> tuple[float, int]:
    """Take one more positive interval into a mean. An absurd one at most doubles it."""
    if not count or (count == 1 and _ABSURD * delta < usual):
        # The only interval so far came from an absurd timestamp.
        return delta, 1
    weight = min(count + 1, _MEMORY)
    return usual + (min(delta, (weight + 1) * usual) - usual) / weight, count + 1


@inline_subkernel
def note_sample_time(channel: Record, time: float, step: float) -> int:
    """Whether the next sample, taken at `time`, is on time, late, or after a long gap."""
    delta, usual = time - channel["time"], channel["interval"]
    verdict = ON_TIME
    if usual > 0 and delta > LATE_INTERVALS * usual:
        verdict = GAP if delta > longest_pause(channel) else LATE
    if delta > 0:
        channel["interval"], channel["intervals"] = _averaged(usual, channel["intervals"], delta)
    if step or delta > 0:
        _note_beat(channel, step or delta, STEADY_BEATS if step else 1)
    if delta > 0 and channel["intervals"] == 1:
        channel["elapsed"] = delta
        channel["age"] = min(delta, _LONGEST_FIRST_INTERVAL)
    elif delta == delta:
        # Durations are time with samples in it, so gaps and changes of the clock add nothing.
        passed = delta if abs(delta) <= max(_MEMORY * usual, MIN_GAP) else usual
        _note_pause(channel, delta, usual, verdict)
        if verdict == GAP and channel["pause"]:
            # But a waveform that is sent for a second every 20 minutes has lived a day after a day.
            passed = max(passed, channel["pause"])
        channel["elapsed"] += passed
        channel["age"] += passed
    elif channel["count"]:
        channel["age"] += step
    if step:
        channel["interval"], channel["intervals"] = step, _MEMORY
    if channel["history_pace"]:
        channel["requests"] = channel["requests"] & ~NEW_PACE | ON_TRIAL
    even = channel["known_beat"] > 0 and not channel["off_beat"]
    channel["spacing"] = max(
        channel["known_beat"] if even else channel["interval"], channel["pause"]
    )
    return verdict


@subkernel
def _note_pause(channel: Record, delta: float, usual: float, verdict: int) -> None:
    """Keep the pause between bursts, from the second gap that follows a short burst."""
    began, ended = channel["gap_times"][0, 0], channel["gap_times"][0, 1]
    burst = channel["time"] - ended
    if not 0 <= burst <= LONGEST_BURST or usual > SLOWEST_BURST:
        channel["pause"] = 0.0
    elif verdict == GAP:
        channel["pause"] = min(delta, 2 * (ended - began), _LONGEST_PAUSE) if burst < delta else 0.0


@subkernel
def longest_pause(channel: Record) -> float:
    """The longest time between two samples that is not a gap."""
    return float(max(GAP_INTERVALS * channel["interval"], MIN_GAP))


@inline_subkernel
def _note_beat(channel: Record, interval: float, times: int) -> None:
    """Request NEW_PACE when one regular interval, the beat, has been replaced by another."""
    beat, known = channel["beat"], channel["known_beat"]
    if abs(interval - beat) <= _LIKE_INTERVALS * beat:
        channel["beats"] = min(channel["beats"] + times, STEADY_BEATS)
        channel["beat"] += (interval - beat) * min(times / channel["beats"], 1.0)
    elif channel["beats"] > _MISSED_BEAT * times:
        channel["beats"] -= _MISSED_BEAT * times
    else:
        channel["beat"], channel["beats"] = interval, min(times, STEADY_BEATS)
    beat = channel["beat"]
    other = known > 0 and max(beat, known) > OTHER_PACE * min(beat, known)
    channel["off_beat"] = other and channel["beats"] > 1
    if channel["beats"] == STEADY_BEATS and channel["pace_changes"] < MAX_PACE_CHANGES:
        if other:
            channel["requests"] |= NEW_PACE
        elif not known:
            channel["known_beat"] = beat


@inline_subkernel
def note_record(channel: Record, time: float, now: float) -> None:
    """Learn the pace of records, both as they were stamped and as they arrive."""
    delta, pace = time - channel["record_time"], channel["pace"]
    if time == time:
        channel["record_time"] = time
    if delta > 0:
        channel["pace"], channel["records"] = _averaged(pace, channel["records"], delta)
        off = min(abs(delta - pace), _LARGEST_SPREAD * pace) if channel["records"] > 1 else 0.0
        channel["pace_spread"] += (off - channel["pace_spread"]) / min(channel["records"], _MEMORY)
    wait = now - channel["heard"]
    channel["heard"] = now
    if wait > 0:
        # A gateway that uploads in bursts makes long waits usual. One long wait is an outage, so
        # the second longest counts; both fade over a few dozen times their length.
        longest, second = channel["longest_wait"], channel["second_wait"]
        faded = wait / _WAIT_FADING
        longest, second = max(longest - faded, 0.0), max(second - faded, 0.0)
        channel["longest_wait"] = max(longest, wait)
        channel["second_wait"] = max(second, min(longest, wait))


@kernel
def find_quiet(addresses: Integers, heard: Floats, allowed: Floats, now: float) -> None:
    """Set `heard` to NaN for every channel that is not due to fire `silent`.

    On entry, `heard` has a time for each channel that has sent nothing since it was restored, and
    `allowed` has 0 for each that goes by its own pace. The kernel fills in the rest of both. A
    worker calls this twice a second, for every channel.
    """
    for i in range(len(addresses)):
        channel = array_at(addresses[i], 1, CHANNEL)[0]
        if channel["heard"] == channel["heard"]:
            heard[i] = channel["heard"]
        if not allowed[i]:
            allowed[i] = _allowed_silence(channel)
        quiet = now - heard[i] > allowed[i]
        if not quiet or channel["silent"] or channel["parked"] or conditions.muted(channel, now):
            heard[i] = math.nan


@subkernel
def _allowed_silence(channel: Record) -> float:
    """Seconds without a record after which the channel is silent; infinite until that is known."""
    if channel["records"] < _KNOWN_AFTER:
        return math.inf
    pace = float(channel["pace"])
    # A spread from few records may be far too small.
    doubt = math.sqrt(_MEMORY / min(channel["records"], _MEMORY))
    uneven = pace + _RANDOM_SPREADS * doubt * float(channel["pace_spread"])
    bursts = _BURST_WAITS * float(channel["second_wait"])
    return max(GAP_INTERVALS * pace, uneven, bursts, MIN_SILENCE)
