"""Kernels that compare the envelope's features with their limits, and keep their peaks.

`measuring.py` measures the features, and `limits.py` sets the limits.
"""

import numpy as np

from streamsmash.detection.detectors.envelope import features, measuring
from streamsmash.detection.detectors.envelope.features import (
    CONDITION,
    CONFIRMED,
    ENVELOPE,
    HIGH,
    LOW,
    MEANS,
    RISE,
    SCORE,
    SPAN,
)
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.life_cycle import (
    DAY,
    FAR,
    FLAT,
    HOUR,
    OF_ENVELOPE,
    ROUGH,
    STUCK,
)
from streamsmash.detection.kernels import conditions, pace, screening
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import ABSORB, MOVE_LIMITS, UPDATE, WILD_KEPT, Record
from streamsmash.detection.limits import SLOWEST_PACE
from streamsmash.detection.reference import ON_REST
from streamsmash.operators.jit import inline_subkernel, subkernel

SLOT = 0
"""The envelope is the first detector. The reference's kernels find it by this."""
FIRST_LOOKS = 24
"""So many samples are passed over, unless wild ones can be told sooner."""
EVERY_SAMPLE = 0.6
"""From this interval on, in seconds, detectors are given every sample."""
EXCURSION_EDGE = HOUR
"""An accepted excursion begins and ends inside the usual range. So for this long after it, means
and roughness are not judged, and they wait this long to see whether one is beginning."""
MID_MEMORY = 45 * DAY
GAP_SHARE = 16
"""A mean is left out while it spans a gap of one part in so many of it."""
HOLDING_SHARE = 4
"""A mean holds an incident open if it began it, or if the incident is so many times its span."""
WILD_MARGIN, TAIL_REACH = 1.25, 6.0
"""A wild sample is reported if it is so many times as wild as any before. Among many wild ones, it
must also be as rare as one new record in e⁶."""
SCORE_GROWTH = 1.05
"""An incident is still growing while its level, beyond the limits, goes further by a usual step, or
while its score rises by this factor."""
LEAST_MATCH, MOST_MATCH = 0.6, 2.0
"""A named fault is recognised between these shares of how far it went before."""
_ROUGH_REACH = measuring.LEAST_ROUGH_SAMPLES + 2 * features.LAG
"""Roughness may look back so many samples further than its span."""
_THREE_HOURS = MEANS + 2 * features.SPANS.index(3 * HOUR)


@subkernel
def look(channel: Record, state: int, value: float, time: float, step: float) -> None:
    """Measure a sample, judge it, and keep the peaks. See `Look`."""
    if not channel["interval"]:
        return
    envelope = array_at(state, 1, ENVELOPE)[0]
    envelope["looks"] += 1
    passed = _advance_clock(channel, envelope, value, time)
    unscreened = channel["moves"] <= screening.KNOWN_MOVES + 1
    if envelope["looks"] <= (FIRST_LOOKS if unscreened else 1):
        envelope["origin"] = envelope["recent"][0] = envelope["recent"][1] = value
        return
    envelope["age"] += passed
    level, nearest = _nearest_level(channel, envelope, value)
    if nearest != envelope["level"]:
        # A change between accepted levels is not roughness.
        envelope["level"], channel["unbroken"] = nearest, 0
    confirmed = measuring.measure_level(envelope, level, passed)
    measuring.measure_switching(channel, envelope, value, passed)
    measuring.measure_run(channel, envelope, may_rest(channel))
    if measuring.add_up(channel, envelope, value, confirmed, passed):
        _judge_quarter(channel, envelope, measuring.end_quarter(envelope))
    before = channel["conditions"]
    _judge(channel, envelope, value, passed)
    now, peaks = envelope["now"], envelope["held"] if channel["conditions"] else envelope["peak"]
    for feature in range(MEANS):
        peaks[feature] = max(peaks[feature], now[feature])
    if step == step and channel["conditions"] & life_cycle.RANGE == 0:
        feature = RISE if step > 0 else features.FALL
        peaks[feature] = max(peaks[feature], abs(step))
    if channel["conditions"]:
        _follow_incident(channel, envelope, passed)
    elif not before:
        envelope["outside"] = envelope["outside_for"]
        channel["requests"] |= MOVE_LIMITS if envelope["age"] >= envelope["due"] else 0


@inline_subkernel
def _advance_clock(channel: Record, envelope: Record, value: float, time: float) -> float:
    """Return the time that this sample stands for, and note a gap before it."""
    longest = max(pace.longest_pause(channel), pace.GAP_INTERVALS, 2 * channel["pause"])
    passed, spacing = max(channel["age"] - envelope["looked_at"], 0.0), channel["spacing"]
    if passed > longest and value != channel["suspect"]:
        # The samples since the last look were muted or missing, so nothing is known of them.
        passed, envelope["outside_for"] = spacing, 0.0
    scale = envelope["tempo"] = spacing / HOUR if spacing > SLOWEST_PACE else 1.0
    lost = (abs(time - envelope["looked_time"]) - passed) / scale
    envelope["looked_at"], envelope["looked_time"] = channel["age"], time
    for index in range(1, len(features.SPANS)):
        # A day with a gap in it no longer cancels the daily cycle.
        if lost * GAP_SHARE > SPAN[MEANS + 2 * index]:
            envelope["whole_at"][index] = envelope["age"] + SPAN[MEANS + 2 * index]
    return float(passed / scale)


@subkernel
def _nearest_level(channel: Record, envelope: Record, value: float) -> tuple[float, int]:
    """Move a sample at an accepted level onto the usual one. Also returns which level, or -1."""
    if channel["wraps"] and abs(value - channel["good"]) <= channel["wraps"]:
        value = screening.nearest_turn(value, envelope["origin"], channel["wraps"])
    level, nearest, mid, levels = value, -1, envelope["mid"][HIGH], envelope["levels"]
    for i in range(envelope["level_count"]):
        if abs(value - levels[i, 0]) < abs(value - (levels[nearest, 0] if nearest >= 0 else mid)):
            level, nearest = mid + (value - levels[i, 0]) * levels[i, 1], i
    return level, nearest


@subkernel
def _judge_quarter(channel: Record, envelope: Record, seconds: float) -> None:
    """Judge the means and the roughness, keep their peaks, and update every mid."""
    now, limit, mid, seen = envelope["now"], envelope["limit"], envelope["mid"], envelope["seen"]
    envelope["slow_cause"], spacing = -1, channel["spacing"] / envelope["tempo"]
    for feature in range(features.FEATURES):
        # The mid of single samples is that of the shortest mean.
        source = MEANS + feature % 2 if feature < CONFIRMED + 2 else feature
        span = SPAN[source] + (_ROUGH_REACH * spacing if CONDITION[feature] == ROUGH else 0.0)
        echo = envelope["age"] - span < envelope["ended_at"]
        if echo and SPAN[source] and not envelope["echo_learnt"]:
            now[source] = np.nan
        value = now[source]
        if value != value or CONDITION[feature] == STUCK:
            continue
        if SPAN[feature]:
            if echo:
                limit[feature] = max(limit[feature], value + envelope["headroom"][feature])
            beyond, cause = value > limit[feature], envelope["slow_cause"]
            if beyond and (cause < 0 or SPAN[feature] < SPAN[cause]):
                envelope["slow_cause"] = feature
            peaks = envelope["held"] if beyond or channel["conditions"] else envelope["peak"]
            peaks[feature] = max(peaks[feature], value)
        if not channel["conditions"] & FAR:
            seen[feature] += seconds
            share = seconds / min(seen[feature], max(MID_MEMORY, seconds))
            mid[feature] += (value - mid[feature]) * share
    envelope["slow_for"] = envelope["slow_for"] + seconds if envelope["slow_cause"] >= 0 else 0.0
    distance = abs(now[_THREE_HOURS] - mid[HIGH])
    out = now[MEANS] > envelope["trusted"][HIGH] or now[MEANS + 1] > envelope["trusted"][LOW]
    if out and distance > envelope["furthest"] + channel["usual_step"]:
        envelope["furthest"], envelope["grew_at"] = distance, envelope["age"]


@inline_subkernel
def _judge(channel: Record, envelope: Record, value: float, passed: float) -> None:
    """Begin the conditions of the features that are beyond their limits, or count calm time."""
    now, limit, cause = envelope["now"], envelope["limit"], envelope["slow_cause"]
    begun, away = channel["conditions"] & OF_ENVELOPE, envelope["away_range"]
    envelope["calm"] += passed if begun else 0.0
    for feature in range(MEANS):
        if now[feature] > limit[feature]:
            _begin(channel, envelope, feature)
            channel["conditions"] |= FAR if now[feature] > envelope["far"][feature] else 0
            if feature < features.ON:
                away[HIGH], away[LOW] = max(away[HIGH], value), max(away[LOW], -value)
    if envelope["excursion_count"] and envelope["slow_for"] <= EXCURSION_EDGE and not begun:
        cause = -1
    lasted = (envelope["age"] - envelope["began_at"]) / HOLDING_SHARE
    if cause >= 0 and (not begun or SPAN[cause] <= max(envelope["began_span"], lasted)):
        _begin(channel, envelope, cause)
        channel["conditions"] |= FAR if now[cause] > envelope["far"][cause] else 0
    if begun and envelope["calm"]:
        samples = life_cycle.CALM_SAMPLES * max(channel["spacing"], 1.0)
        if envelope["calm"] >= measuring.NEARLY * min(life_cycle.CALM_SECONDS, samples):
            channel["conditions"] &= ~OF_ENVELOPE
            envelope["ended_at"], envelope["echo_learnt"] = envelope["age"] - envelope["calm"], 0
            envelope["slow_cause"] = -1


@subkernel
def _begin(channel: Record, envelope: Record, feature: int) -> None:
    if not channel["conditions"] & OF_ENVELOPE:
        envelope["began_at"], envelope["began_span"] = envelope["age"], SPAN[feature]
    channel["conditions"] |= CONDITION[feature]
    envelope["calm"] = 0.0


@subkernel
def _follow_incident(channel: Record, envelope: Record, passed: float) -> None:
    """Keep the facts of an open incident, match it with named faults, and ask to absorb it."""
    now, faults = envelope["now"], envelope["faults"]
    envelope["outside"] += passed if envelope["outside_for"] else 0.0
    if channel["conditions"] & (FLAT | STUCK) and channel["rest"] > 1 and not envelope["calm"]:
        envelope["stuck_at"] = channel["resting_at"]
    for row in range(envelope["fault_count"]):
        for feature in range(RISE):
            size, out = faults[row, feature], now[feature] - envelope["mid"][feature]
            # A rise that passes through a mild fault goes on to a worse one, and never back.
            worse = envelope["fault"] < 0 or size > faults[envelope["fault"], feature] > 0
            like = size > 0 and LEAST_MATCH * size <= out <= MOST_MATCH * size
            if worse and like and now[feature] > envelope["limit"][feature]:
                envelope["fault"] = row
                channel["conditions"] |= FAR
                channel["requests"] |= UPDATE
    lasts = not envelope["calm"] or channel["conditions"] & ~(OF_ENVELOPE | FAR)
    if lasts and envelope["age"] >= envelope["absorb_at"]:
        channel["requests"] |= ABSORB


# The rest is called by the kernels that hold samples to the reference.


@subkernel
def note(channel: Record, feature: int, value: float) -> None:
    """Learn a value that the reference has judged."""
    if channel["detectors"][SLOT] and channel["interval"] and value == value:
        envelope = array_at(channel["detectors"][SLOT], 1, ENVELOPE)[0]
        peaks = envelope["held"] if channel["conditions"] else envelope["peak"]
        if feature == SCORE:
            envelope["now"][SCORE] = value
            if channel["conditions"] & life_cycle.PATTERN and value > SCORE_GROWTH * peaks[SCORE]:
                envelope["grew_at"] = envelope["age"]
        peaks[feature] = max(peaks[feature], value)


@subkernel
def is_excused(channel: Record, value: float) -> bool:
    """Whether a sample is part of an accepted excursion, which is neither judged nor learnt."""
    if not channel["detectors"][SLOT] or channel["interval"] < EVERY_SAMPLE:
        return False
    envelope = array_at(channel["detectors"][SLOT], 1, ENVELOPE)[0]
    allowed, excursions = 0.0, envelope["excursions"]
    for i in range(envelope["excursion_count"]):
        if excursions[i, 0] < value < excursions[i, 1]:
            allowed = max(allowed, excursions[i, 2] * envelope["tempo"])
    envelope["excused_for"] = envelope["excused_for"] + channel["interval"] if allowed else 0.0
    over = envelope["excused_for"] > allowed
    if envelope["on_trial"] and (over or not allowed):
        # If the level has stayed, it was a new normal and no excursion.
        envelope["on_trial"], excursions[0, 2] = 0, 0.0 if over else excursions[0, 2]
    if over or not allowed or channel["conditions"]:
        return False
    envelope["ended_at"] = envelope["age"] + envelope["excused_for"] + EXCURSION_EDGE
    envelope["slow_cause"], envelope["echo_learnt"] = -1, 0
    return True


@subkernel
def as_usual(channel: Record, value: float) -> float:
    """The sample, moved onto the usual level if it is at an accepted one."""
    if not channel["detectors"][SLOT] or not channel["adapts"]:
        return value
    level, nearest = _nearest_level(
        channel, array_at(channel["detectors"][SLOT], 1, ENVELOPE)[0], value
    )
    return level if nearest >= 0 else value


@subkernel
def may_rest(channel: Record) -> bool:
    """Whether an operator has accepted a flatline at the latest value."""
    return rest_is_accepted(channel) or conditions.accepted(channel, ON_REST, channel["resting_at"])


@subkernel
def rest_is_accepted(channel: Record) -> bool:
    """Whether the latest value is the one at which the envelope allows a flatline."""
    if not channel["detectors"][SLOT]:
        return False
    envelope = array_at(channel["detectors"][SLOT], 1, ENVELOPE)[0]
    return bool(envelope["may_rest_at"] == channel["resting_at"])


@subkernel
def judge_wild(channel: Record, value: float, out_of_bounds: bool) -> None:
    """Report a wild sample if it is beyond a limit, and wilder than those before it."""
    envelope = array_at(channel["detectors"][SLOT], 1, ENVELOPE)[0]
    largest, smallest, logs = 0.0, np.inf, 0.0
    for i in range(WILD_KEPT):
        kept = channel["wild"][i, screening.SIZE]
        largest, smallest = max(largest, kept), min(smallest, kept)
        logs += np.log(kept) if kept else 0.0
    size, level = abs(value - channel["good"]), _nearest_level(channel, envelope, value)[0]
    beyond = level > envelope["limit"][HIGH] or -level > envelope["limit"][LOW]
    if beyond and smallest:
        # Hill's estimate of the tail's shape, from the largest values (Hill, 1975).
        shape = (logs - WILD_KEPT * np.log(smallest)) / (WILD_KEPT - 1)
        beyond = size > largest * np.exp(TAIL_REACH * shape)
    if (beyond or out_of_bounds) and size > WILD_MARGIN * largest:
        _begin(channel, envelope, HIGH)
