"""The envelope's limits, worked out with numpy on whole arrays of features."""

import math

import numpy as np

from streamsmash.detection.detectors.envelope import features as f
from streamsmash.detection.detectors.envelope import limits
from streamsmash.detection.detectors.envelope.weeks import OUTLIER_MARGIN
from streamsmash.detection.incidents.life_cycle import DAY, STUCK, WEEK
from streamsmash.detection.kernels import screening
from streamsmash.detection.limits import (
    DEFAULT_BASELINE_SAMPLES,
    DEFAULT_BASELINE_SECONDS,
    ENVELOPE_START,
)


def move(record, channel, sensitivity):
    age = float(record["age"])
    record["earlier"] = record["weeks"].max(0)
    _learn(record, channel, record["peak"], recurs=True)
    record["peak"] = -math.inf
    if not record["seen"][f.HIGH] and (seconds := record["sums"][f.SECONDS]):
        mean = record["origin"] + record["sums"][f.TOTAL] / seconds
        record["mid"][: f.ON] = mean, -mean, mean, -mean
    set_limits(record, channel, sensitivity)
    if not record["started_at"] and record["reach"].min() < math.inf:
        record["started_at"] = channel["count"]
    wait = min(max(age / limits.YOUNG_MOVES, f.QUARTER), ENVELOPE_START - age)
    due = age + (wait if age < ENVELOPE_START else DAY)
    first = start(channel)
    record["due"] = min(due, first) if age < first and not record["started_at"] else due
    record["moved_at"], record["moved_interval"] = age, channel["interval"]


def _learn(record, channel, peaks, *, recurs):
    week = int(record["age"] // WEEK)
    weeks, quiet = record["weeks"], record["quiet_weeks"]
    if week != record["week"]:
        _forget_outliers(record)
        for table in (weeks, quiet):
            table[1:], table[0], record["week"] = table[:-1].copy(), -math.inf, week
        wild = channel["wild"]
        wild[wild[:, screening.AGE] < channel["age"] - f.WEEKS * WEEK] = 0
        channel["pace_changes"] = max(channel["pace_changes"] - 1, 0)
    np.maximum(weeks[0], peaks, out=weeks[0])
    np.maximum(quiet[0], peaks[f.PAGING], out=quiet[0], where=recurs)


def _forget_outliers(record):
    weeks, mid = record["weeks"], record["mid"]
    recurs = np.sort(weeks, axis=0)[-2]
    half = (recurs[f.CONFIRMED] + recurs[f.CONFIRMED + 1]) / 2
    far = recurs + OUTLIER_MARGIN * np.maximum(recurs - mid, half)
    lone = (weeks[2:, : f.ON] > far[: f.ON]).any(1) & math.isfinite(half)
    weeks[2:][lone] = np.minimum(weeks[2:][lone], recurs)
    np.minimum(record["quiet_weeks"], weeks[:, f.PAGING], out=record["quiet_weeks"])


_PAIRS = np.flatnonzero(f.LEVELS).reshape(-1, 2)
_SIDES = slice(f.CONFIRMED, f.CONFIRMED + 2)
_STAYS = slice(f.ON, f.OFF + 1)
_SLOW_TO_LEARN = (f.SPAN > f.QUARTER) | (f.CONDITION == STUCK)
_HALF_DAY = f.SPAN.tolist().index(DAY / 2)


def start(channel):
    baseline = DEFAULT_BASELINE_SAMPLES * float(channel["spacing"])
    return min(0.99 * max(baseline, DEFAULT_BASELINE_SECONDS), ENVELOPE_START)


def set_limits(record, channel, sensitivity):
    weeks = estimated_weeks(record)
    age, mid, peaks = float(record["age"]), record["mid"], weeks.max(0)
    peaks = np.where(peaks > -math.inf, np.maximum(peaks, record["season"]), peaks)
    shown, history = np.maximum(peaks - mid, 0), age - record["since"]
    spread = float(shown[_SIDES].mean())
    extra = DAY / np.maximum(history, DAY / limits.MOST_YOUNG_MARGIN)
    if _has_heavy_tails(record, channel, shown):
        extra += limits.HEAVY_MARGIN
    if record["onward"] >= 0:
        extra[f.MEANS + record["onward"] : f.ROUGHNESS : 2] += DAY / (
            age - record["ended_at"] + DAY / limits.ONWARD_MARGIN
        )
    reach = shown * (1 + (f.MARGIN + extra) / sensitivity)
    least = _least_margins(record, channel, shown, spread) / sensitivity
    reach = np.maximum(reach, shown + least)
    reach[f.REST] = max(reach[f.REST], reach[f.RUN])
    measured = record["weeks"][:, _SIDES].max(0) > -math.inf
    record["trusted"] = np.where(measured, (mid + reach)[_SIDES], math.inf)
    reach[_unjudged(record, channel, peaks, history)] = math.inf
    record["reach"], record["limit"], record["headroom"] = reach, mid + reach, reach - shown
    record["usual"] = np.where(reach[_SIDES] < math.inf, peaks[_SIDES], math.inf)

    recurs, far = np.sort(weeks, axis=0)[-2], np.full(f.FEATURES, math.inf)
    recurs[f.PAGING] = np.maximum(recurs[f.PAGING], record["quiet_weeks"].max(0))
    recurs = np.maximum(np.maximum(recurs, record["season"]) - mid, 0)
    if spread:
        level = recurs[_SIDES] * (1 + (limits.FAR_MARGIN + extra[_SIDES]) / sensitivity)
        level = np.maximum(level, recurs[_SIDES].mean() * (1 + 1 / sensitivity))
        far[_SIDES] = np.maximum(level, recurs[_SIDES] * (1 + 1 / sensitivity) + 2 * least[_SIDES])
    far[f.MEANS : f.ROUGHNESS] = np.resize(
        np.where(reach[_SIDES] < math.inf, math.inf, far[_SIDES]), f.ROUGHNESS - f.MEANS
    )
    far[_STAYS] = np.maximum(
        recurs[_STAYS] * (1 + limits.FAR_STAY / sensitivity), 2 * reach[_STAYS]
    )
    far[_STAYS][np.array([record["on_share"], 1 - record["on_share"]]) > limits.RESTING] = math.inf
    record["far"] = mid + np.maximum(far, limits.LEAST_FAR * reach)
    shown[f.SCORE] *= record["seen"][f.SCORE] > 0
    record["bounds"] = peaks + shown * (f.MARGIN[f.SCORE] / sensitivity)
    record["bounds"][f.RUN] = record["bounds"][[f.RUN, f.REST]].max()


def _has_heavy_tails(record, channel, shown):
    longest = _HALF_DAY if record["seen"][_HALF_DAY] else f.MEANS
    far_out = np.maximum(
        limits.HEAVY_STEPS * channel["usual_step"], limits.ISOLATED * shown[longest:][:2]
    )
    return bool(record["seen"][f.HIGH] and np.all(shown[[f.HIGH, f.LOW]] > far_out))


def _least_margins(record, channel, shown, spread):
    step = float(channel["least_step"]) if channel["moves"] else 0.0
    rounding, spacing = 4 * math.ulp(float(record["origin"])), _spacing(record, channel)
    least = np.zeros(f.FEATURES)
    least[: f.ON] = limits.COARSE_STEPS * step + rounding
    least[f.MEANS : f.ROUGHNESS] = limits.LEAST_MEAN_MARGIN * spread + step / 2 + rounding
    rough = (shown + record["mid"])[f.ROUGHNESS : f.RISE]
    least[f.ROUGHNESS : f.RISE] = (
        np.maximum(limits.LEAST_ROUGH_MARGIN * rough, step - rough) + rounding
    )
    least[[f.RUN, f.REST]] = (
        np.clip(limits.RUN_SECONDS / spacing, *limits.RUN_SAMPLES) - shown[[f.RUN, f.REST]]
    )
    least[_STAYS] = max(f.QUARTER, limits.RUN_SAMPLES[0] * spacing)
    return least


def _spacing(record, channel):
    return float((channel["spacing"] or 1.0) / record["tempo"])


def _unjudged(record, channel, peaks, history):
    needed = np.where(_SLOW_TO_LEARN, ENVELOPE_START, 0.9 * start(channel))
    unjudged = (history < needed) & (record["reach"] == math.inf)
    unjudged |= (peaks == -math.inf) | (f.CONDITION == 0)
    unjudged[f.MEANS : f.ROUGHNESS] |= f.SPAN[f.MEANS : f.ROUGHNESS] < 1.5 * _spacing(
        record, channel
    )
    cycles = (
        record["between_share"] < limits.SWITCHING
        and limits.CYCLES * peaks[_STAYS].max() < history[f.ON]
    )
    unjudged[_STAYS] |= not cycles or bool(channel["wraps"])
    if channel["one_way"] or (channel["wraps"] and not math.isnan(channel["wrap_base"])):
        unjudged |= f.LEVELS
    elif channel["wraps"]:
        unjudged[f.MEANS : f.ROUGHNESS] = True
    return unjudged


def estimated_weeks(record):
    weeks, since = record["weeks"], record["since"]
    if since[f.HIGH] <= since[_PAIRS[-1, 0]]:
        return np.asarray(weeks)
    weeks = weeks.copy()
    for short, long in zip(_PAIRS[-2::-1].flat, _PAIRS[:0:-1].flat, strict=True):
        if since[short] <= since[_PAIRS[-1, 0]]:
            continue
        known = weeks[:, short] > -math.inf
        both = known & (weeks[:, long] > -math.inf)
        excess = (weeks[both, short] - weeks[both, long]).max(initial=0.0)
        weeks[~known, short] = weeks[~known, long] + excess
    return np.asarray(weeks)
