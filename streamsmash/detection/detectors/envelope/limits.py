"""Work out the envelope's limits from the peaks that a channel has shown.

A feature's limit is `peak + margin · (peak − mid)`. `peak` is its highest value in 13 weeks, and
`mid` its mean. The margin is wider while little has been seen, and `sensitivity` divides it.

The critical limit has the same form, with a wider margin. Its peak is what recurs: what came
outside any incident, or in two different weeks. So one event does not raise it.
"""

import math
from typing import Any

import numpy as np

from streamsmash.detection.detectors.envelope import features, weeks
from streamsmash.detection.detectors.envelope.features import (
    CONFIRMED,
    ENVELOPE,
    FEATURES,
    HIGH,
    LEVELS,
    LOW,
    MARGIN,
    MEANS,
    OFF,
    ON,
    QUARTER,
    REST,
    RISE,
    ROUGHNESS,
    RUN,
    SCORE,
    SPAN,
    WEEKS,
)
from streamsmash.detection.incidents.life_cycle import DAY, HOUR, LEVEL, STUCK
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import CHANNEL, Record
from streamsmash.detection.limits import (
    DEFAULT_BASELINE_SAMPLES,
    DEFAULT_BASELINE_SECONDS,
    ENVELOPE_START,
)
from streamsmash.detection.timeline.season import Season
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import kernel, subkernel

MOST_YOUNG_MARGIN = 1.5
"""A feature that has been learnt for `n` days has `1 / n` more margin, and at most this."""
ONWARD_MARGIN = 0.5
"""A level that has just moved is likely to go on that way, so its means get this much more margin
on that side, which fades over a few days."""
FAR_MARGIN, FAR_STAY = 1.5, 7.0
"""The margins of the critical limits: for the level, and for a stay at on or at off."""
LEAST_FAR = 1.15
"""A critical limit is at least so many times as far out as the warning limit."""
HEAVY_STEPS, ISOLATED, HEAVY_MARGIN = 6.0, 4.0, 1.5
"""Noise has heavy tails if its extremes, both ways, are so many usual steps out, and so many times
as far out as its means. Its records are beaten by more, so it gets this much more margin."""
SWITCHING, CYCLES = 0.04, 4
"""A channel switches between on and off if it is in between for under this share of the time, and
its history is so many times as long as its longest stay."""
RESTING = 0.75
"""A long stay where a channel is for over this share of the time, as a sump pump is off, never
pages."""
# The least margins.
COARSE_STEPS = 1.5
"""For a sample, in the sensor's smallest steps."""
LEAST_MEAN_MARGIN, LEAST_ROUGH_MARGIN = 0.1, 0.2
"""Means of many samples hardly vary, so they must move by a share of the samples' own spread."""
RUN_SECONDS, RUN_SAMPLES = 3 * HOUR, (8, 24)
"""The shortest flatline lasts so long, but is within these numbers of samples."""

YOUNG_MOVES = 8
"""Before ENVELOPE_START the limits move after an eighth of the age. Later they move daily."""

_RECURS: Any = np.True_
"""numba would compile `learn` once more for a literal `True`."""
_HALF_DAY = SPAN.tolist().index(DAY / 2)


@kernel
def move(state: int, address: int, sensitivity: float) -> None:
    """Learn the peaks since the last move, set every limit, and plan the next move.

    It takes the addresses of the envelope and the channel. numba is slow to take in large records.
    """
    record, channel = array_at(state, 1, ENVELOPE)[0], array_at(address, 1, CHANNEL)[0]
    peak, age, sums = record["peak"][:], record["age"], record["sums"]
    for feature in range(FEATURES):
        record["earlier"][feature] = weeks.highest(record["weeks"], feature)[0]
    weeks.learn(state, address, peak, _RECURS)
    for feature in range(FEATURES):
        peak[feature] = -math.inf
        if feature < ON and not record["seen"][HIGH] and sums[features.SECONDS]:
            mean = record["origin"] + sums[features.TOTAL] / sums[features.SECONDS]
            record["mid"][feature] = -mean if feature % 2 else mean
    _set_limits(record, channel, sensitivity, np.empty((WEEKS + 4, FEATURES)))
    for feature in range(FEATURES):
        if not record["started_at"] and record["reach"][feature] < math.inf:
            record["started_at"] = channel["count"]
    wait = min(max(age / YOUNG_MOVES, QUARTER), ENVELOPE_START - age)
    due, start = age + (wait if age < ENVELOPE_START else DAY), _start(channel)
    record["due"] = min(due, start) if age < start and not record["started_at"] else due
    record["moved_at"], record["moved_interval"] = age, channel["interval"]


@subkernel
def _start(channel: Record) -> float:
    """The age from which anything is judged: just before a default baseline ends, or sooner."""
    baseline = DEFAULT_BASELINE_SAMPLES * float(channel["spacing"])
    return min(0.99 * max(baseline, DEFAULT_BASELINE_SECONDS), ENVELOPE_START)


@subkernel
def _set_limits(record: Record, channel: Record, sensitivity: float, room: Floats) -> None:
    """Set every limit from the weeks' peaks. `room` is working memory."""
    peaks, shown, recurs, far = room[WEEKS], room[WEEKS + 1], room[WEEKS + 2], room[WEEKS + 3]
    mid, reach = record["mid"], record["reach"]
    weeks.estimate(record, room)
    for feature in range(FEATURES):
        (first, second), season = weeks.highest(room, feature), record["season"][feature]
        if CONFIRMED <= feature <= OFF:
            second = max(second, weeks.highest(record["quiet_weeks"], feature - CONFIRMED)[0])
        peaks[feature] = max(first, season) if first > -math.inf else first
        shown[feature] = max(peaks[feature] - mid[feature], 0.0)
        recurs[feature] = max(max(second, season) - mid[feature], 0.0)
    spread, run = (shown[CONFIRMED] + shown[CONFIRMED + 1]) / 2, 0.0
    heavy = _has_heavy_tails(record, channel, shown)
    for feature in range(FEATURES):
        extra = _extra_margin(record, feature, heavy)
        least = _least_margin(record, channel, feature, shown[feature], spread) / sensitivity
        out = shown[feature] * (1 + (MARGIN[feature] + extra) / sensitivity)
        out = max(out, shown[feature] + least)
        if feature in (RUN, REST):
            out = run = max(out, run)
        judged = _is_judged(record, channel, feature, peaks)
        reach[feature], far[feature] = out if judged else math.inf, math.inf
        if CONFIRMED <= feature < ON:
            measured = weeks.highest(record["weeks"], feature)[0] > -math.inf
            record["trusted"][feature % 2] = mid[feature] + out if measured else math.inf
            record["usual"][feature % 2] = peaks[feature] if judged else math.inf
            if spread:
                far[feature] = _far_level(recurs, feature, extra, least, sensitivity)
        elif feature in (ON, OFF):
            if (record["on_share"] if feature == ON else 1 - record["on_share"]) <= RESTING:
                stay = recurs[feature] * (1 + FAR_STAY / sensitivity)
                far[feature] = max(stay, 2 * reach[feature])
        elif MEANS <= feature < ROUGHNESS and reach[CONFIRMED + feature % 2] == math.inf:
            # While single samples are being learnt again, the means hold their critical limit.
            far[feature] = far[CONFIRMED + feature % 2]
        record["limit"][feature] = mid[feature] + reach[feature]
        record["headroom"][feature] = reach[feature] - shown[feature]
        record["far"][feature] = mid[feature] + max(far[feature], LEAST_FAR * reach[feature])
        # A score's mid is not known until a quarter hour has passed.
        known = shown[feature] if feature != SCORE or record["seen"][SCORE] > 0 else 0.0
        record["bounds"][feature] = peaks[feature] + known * (MARGIN[SCORE] / sensitivity)
    record["bounds"][RUN] = max(record["bounds"][RUN], record["bounds"][REST])


@subkernel
def _far_level(recurs: Floats, side: int, extra: float, least: float, sensitivity: float) -> float:
    """From the mid to the critical limit of the level."""
    level = recurs[side] * (1 + (FAR_MARGIN + extra) / sensitivity)
    # A signal that leans to one side still gets room on the other.
    level = max(level, (recurs[CONFIRMED] + recurs[CONFIRMED + 1]) / 2 * (1 + 1 / sensitivity))
    return float(max(level, recurs[side] * (1 + 1 / sensitivity) + 2 * least))


@subkernel
def _has_heavy_tails(record: Record, channel: Record, shown: Floats) -> bool:
    longest, heavy = _HALF_DAY if record["seen"][_HALF_DAY] else MEANS, record["seen"][HIGH] != 0
    for side in (HIGH, LOW):
        far_out = max(HEAVY_STEPS * channel["usual_step"], ISOLATED * shown[longest + side])
        heavy &= shown[side] > far_out
    return bool(heavy)


@subkernel
def _extra_margin(record: Record, feature: int, heavy: bool) -> float:
    """What is added to a feature's margin for a short history, heavy tails or a recent move."""
    extra = DAY / max(record["age"] - record["since"][feature], DAY / MOST_YOUNG_MARGIN)
    extra += HEAVY_MARGIN if heavy else 0.0
    if MEANS <= feature < ROUGHNESS and feature % 2 == record["onward"]:
        extra += DAY / (record["age"] - record["ended_at"] + DAY / ONWARD_MARGIN)
    return float(extra)


@subkernel
def _least_margin(
    record: Record, channel: Record, feature: int, shown: float, spread: float
) -> float:
    step: float = channel["least_step"] if channel["moves"] else 0.0
    rounding: float = 4 * np.spacing(abs(record["origin"]))
    spacing = _spacing(record, channel)
    if feature < ON:
        return COARSE_STEPS * step + rounding
    if feature <= OFF:
        return max(QUARTER, RUN_SAMPLES[0] * spacing)
    if feature <= REST:
        return min(max(RUN_SECONDS / spacing, RUN_SAMPLES[0]), RUN_SAMPLES[1]) - shown
    if feature < ROUGHNESS:
        return LEAST_MEAN_MARGIN * spread + step / 2 + rounding
    rough: float = shown + record["mid"][feature]
    return max(LEAST_ROUGH_MARGIN * rough, step - rough) + rounding if feature < RISE else 0.0


@subkernel
def _spacing(record: Record, channel: Record) -> float:
    """The time from one sample to the next, on the envelope's clock."""
    return float((channel["spacing"] or 1.0) / record["tempo"])


@subkernel
def _is_judged(record: Record, channel: Record, feature: int, peaks: Floats) -> bool:
    condition, history = features.CONDITION[feature], record["age"] - record["since"][feature]
    slow_to_learn = SPAN[feature] > QUARTER or condition == STUCK
    # The pace, and so the start, wobbles from one move to the next. What has begun goes on.
    early = history < (ENVELOPE_START if slow_to_learn else 0.9 * _start(channel))
    if (early and record["reach"][feature] == math.inf) or peaks[feature] == -math.inf:
        return False
    if feature in (ON, OFF):
        cycles = CYCLES * max(peaks[ON], peaks[OFF]) < record["age"] - record["since"][ON]
        return bool(cycles and record["between_share"] < SWITCHING and not channel["wraps"])
    if condition != LEVEL:
        return bool(condition)
    # A level that only ever goes one way has no usual range. Nor has an angle that was seen to
    # wrap, but one that a rule names may well hold a heading.
    if channel["one_way"] or (channel["wraps"] and not math.isnan(channel["wrap_base"])):
        return False
    return feature < MEANS or not (
        channel["wraps"] or SPAN[feature] < 1.5 * _spacing(record, channel)
    )


def of_season(seen: Season) -> Floats:
    """The peaks that last year's ranges stand for. The longer a mean, the nearer to a day's."""
    ranges = np.array([seen.samples[::-1], seen.means[::-1]]) * [1, -1]
    sides, share = np.arange(FEATURES) % 2, SPAN / DAY
    peaks: Floats = (1 - share) * ranges[0, sides] + share * ranges[1, sides]
    peaks[~LEVELS] = -math.inf
    return peaks


def has_daily_cycle(record: Record) -> bool:
    """Whether means over half a day vary widely, and much more than means over a whole one."""
    peaks = record["weeks"].max(0)
    half_day, day = peaks[_HALF_DAY:ROUGHNESS].reshape(2, 2).sum(1)
    return bool(half_day > max(2 * day, peaks[CONFIRMED : CONFIRMED + 2].sum() / 5))
