"""Kernels that measure the envelope's features. `kernel.py` compares them with their limits."""

import numpy as np

from streamsmash.detection.detectors.envelope.features import (
    CONFIRMED,
    FAR_ROUGH,
    HIGH,
    LAG,
    LOW,
    MEANS,
    NEAR_ROUGH,
    OFF,
    ON,
    PLAIN_TOTAL,
    QUARTER,
    QUARTERS,
    REST,
    ROUGH_SAMPLES,
    ROUGH_SPANS,
    ROUGHNESS,
    RUN,
    SECONDS,
    SPAN,
    SPANS,
    TOTAL,
)
from streamsmash.detection.incidents.life_cycle import DAY
from streamsmash.detection.kernels.memory import Record
from streamsmash.operators.jit import subkernel

NEARLY = 0.999
"""A sum of intervals counts as a whole span from this share of it, to allow for rounding."""
LEAST_ROUGH_SAMPLES = 4
SWITCHING_MEMORY = 7 * DAY
BETWEEN = 0.25
"""A level is between on and off if it is within so many mean deviations of the mid."""
_SINGLE_MAX = 1e38


@subkernel
def measure_level(envelope: Record, level: float, passed: float) -> float:
    """Set the features of one sample, and return the confirmed level."""
    now, recent, trusted, usual = (
        envelope["now"],
        envelope["recent"],
        envelope["trusted"],
        envelope["usual"],
    )
    confirmed = level
    if level > trusted[HIGH]:
        confirmed = min(level, recent[0], recent[1])
    elif -level > trusted[LOW]:
        confirmed = max(level, recent[0], recent[1])
    recent[0], recent[1] = level, recent[0]
    now[HIGH], now[LOW] = level, -level
    now[CONFIRMED + HIGH], now[CONFIRMED + LOW] = confirmed, -confirmed
    outside = level > usual[HIGH] or -level > usual[LOW]
    envelope["outside_for"] = envelope["outside_for"] + passed if outside else 0.0
    return confirmed


@subkernel
def measure_switching(channel: Record, envelope: Record, value: float, passed: float) -> None:
    """Time each stay above or below the mid, and learn whether the channel is ever in between."""
    distance = value - envelope["mid"][HIGH]
    if envelope["is_on"] != (distance > 0):
        envelope["is_on"], envelope["switched_at"] = distance > 0, envelope["age"]
    stay = envelope["age"] - envelope["switched_at"]
    envelope["now"][ON], envelope["now"][OFF] = (stay, 0.0) if distance > 0 else (0.0, stay)
    if passed and envelope["moved_at"] and not channel["conditions"]:
        share = min(passed / min(envelope["age"], SWITCHING_MEMORY), 1.0)
        envelope["deviation"] += (abs(distance) - envelope["deviation"]) * share
        between = abs(distance) <= BETWEEN * envelope["deviation"]
        envelope["between_share"] += (1.0 * between - envelope["between_share"]) * share
        envelope["on_share"] += (1.0 * (distance > 0) - envelope["on_share"]) * share


@subkernel
def measure_run(channel: Record, envelope: Record, accepted: bool) -> None:
    """Count repeats apart at the value that repeats most, so that nights at 0 excuse no other."""
    at_home = channel["resting_at"] == envelope["home"]
    if channel["rest"] > 1 and not channel["conditions"]:
        # Boyer and Moore's majority vote.
        if not envelope["home_votes"]:
            envelope["home"], at_home = channel["resting_at"], True
        envelope["home_votes"] += 1 if at_home else -1
    run, now = 1 if accepted else channel["rest"], envelope["now"]
    now[RUN], now[REST] = (1, run) if at_home else (run, 1)
    if accepted:
        now[ON] = now[OFF] = 0.0


@subkernel
def add_up(channel: Record, envelope: Record, value: float, level: float, passed: float) -> bool:
    """Add a sample to the quarter hour under way. Returns whether that has ended."""
    sums, lags, origin = envelope["sums"], envelope["lags"], envelope["origin"]
    sums[SECONDS] += passed
    sums[TOTAL] += (level - origin) * passed
    sums[PLAIN_TOTAL] += (value - origin) * passed
    latest = (value if channel["wraps"] else level) - origin
    if channel["unbroken"] >= 2 * LAG:
        sums[ROUGH_SAMPLES] += 1
        sums[NEAR_ROUGH] += abs(latest - 2 * lags[0] + lags[1])
        sums[FAR_ROUGH] += abs(latest - 2 * lags[LAG - 1] + lags[2 * LAG - 1])
    for i in range(2 * LAG - 1, 0, -1):
        lags[i] = lags[i - 1]
    lags[0] = latest
    channel["unbroken"] += 1
    return bool(sums[SECONDS] >= NEARLY * QUARTER)


@subkernel
def end_quarter(envelope: Record) -> float:
    """Move the sums into the ring, and measure every span. Returns the quarter's length."""
    sums, row = envelope["sums"], envelope["quarters"] % QUARTERS
    seconds, rough = sums[SECONDS], max(sums[ROUGH_SAMPLES], 1.0)
    for column in range(len(sums)):
        over = seconds if column in (TOTAL, PLAIN_TOTAL) else rough if column >= NEAR_ROUGH else 1.0
        envelope["ring"][row, column] = min(max(sums[column] / over, -_SINGLE_MAX), _SINGLE_MAX)
        sums[column] = 0.0
    envelope["quarters"] += 1
    _measure_spans(envelope)
    return float(seconds)


@subkernel
def _measure_spans(envelope: Record) -> None:
    """Set the mean and the roughness over each span; NaN until the ring holds that much.

    Each span goes on from the sums of the whole quarters in the span before it.
    """
    ring, now, held = envelope["ring"], envelope["now"], min(envelope["quarters"], QUARTERS)
    latest, shared = (envelope["quarters"] - 1) % QUARTERS, (0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for scale in range(len(SPANS)):
        span, cut = SPAN[MEANS + 2 * scale], False
        back, seconds, total, samples, near, far = shared
        least = LEAST_ROUGH_SAMPLES if scale < ROUGH_SPANS else 0
        while back < held and (seconds < NEARLY * span or samples < least):
            row = latest - back if back <= latest else latest - back + QUARTERS
            part: float = np.float64(ring[row, SECONDS])
            rough = np.float64(ring[row, ROUGH_SAMPLES])
            if part > span - seconds:
                shared = shared if cut else (back, seconds, total, samples, near, far)
                part, cut = max(span - seconds, 0.0), True
            back, seconds, total = back + 1, seconds + part, total + part * ring[row, TOTAL]
            samples += rough
            near, far = near + rough * ring[row, NEAR_ROUGH], far + rough * ring[row, FAR_ROUGH]
        shared = shared if cut else (back, seconds, total, samples, near, far)
        whole = seconds >= NEARLY * span
        unbroken = whole and envelope["age"] >= envelope["whole_at"][scale]
        mean = envelope["origin"] + total / seconds if unbroken else np.nan
        now[MEANS + 2 * scale], now[MEANS + 2 * scale + 1] = mean, -mean
        if scale < ROUGH_SPANS:
            whole &= samples >= least
            now[ROUGHNESS + 2 * scale] = near / samples if whole else np.nan
            now[ROUGHNESS + 2 * scale + 1] = far / samples if whole else np.nan
