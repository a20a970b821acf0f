"""Fit how an asset's channels explain each other. Rows in, models out: a pure function.

`predictors.py` chooses the channels from which each one is predicted. The limits are set here, from
the errors of those predictions on rows that were held out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.assets.predictors import PredictorSearch, dot
from streamsmash.detection.kernels.asset_memory import (
    FAR_LIMITS,
    FAR_SPANS,
    MEMBER,
    ROUGH,
    SPANS,
)
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import kernel

LEAST_ERROR = 0.02
LIMIT_SPREADS, LIMIT_PEAKS = 4.0, 1.5
DOUBT, TREND_SHARE, TREND_DOUBT = 8.0, 8, 3.0
"""Limits widen when the rows hold few independent errors, and more if the errors are a trend."""
LEAST_PRESENT, LEAST_ROWS = 0.7, 30
LEAST_WEEKS, RECENT_WEEKS = 3, 2
"""With this many weeks, what recurs is known. A level in the latest ones may yet come back."""
NORMAL_PEAK, HEAVIEST = 4.5, 3.0
"""Errors whose peak is beyond this many times their RMS have heavy tails, and beat their records by
more. Their critical limits widen in proportion, by at most the second factor."""
_SPANS = np.array([*SPANS, SPANS[-1]])
"""Those of a residual's averages, and of its roughness."""
_DIRECT_LAGS = 32
"""Most errors are forgotten within so many rows, and then need no Fourier transform."""

FITTED = ("mean", "spread", "lowest", "highest", "models")


class RowOrigins(NamedTuple):
    """For each row of a history, the week that it is from, and whether it was in an incident."""

    weeks: Integers
    in_incident: NDArray[np.bool_]

    def at(self, places: Integers) -> "RowOrigins":
        """Those of some rows."""
        return RowOrigins(self.weeks[places], self.in_incident[places])


def fit_relations(rows: Floats, holds: Integers, origins: RowOrigins | None = None) -> NDArray[Any]:
    """Fit the relations, and return the `FITTED` fields of each member.

    A value is NaN in a row where the channel sent nothing. As in live detection, the last value
    then stands in for up to `holds` rows. Given their `origins`, the critical limits leave out the
    worst week, so that one event cannot raise them.
    """
    fitted = np.zeros(rows.shape[1], MEMBER)
    fitted["models"]["size"] = -1
    adapts, one_week = origins is not None, np.zeros(len(rows), np.int64)
    origins = origins or RowOrigins(one_week, one_week > 0)
    if len(np.unique(origins.weeks[np.isfinite(rows).any(1)])) < LEAST_WEEKS:
        origins = origins._replace(weeks=one_week)
    else:
        rows = _without_outliers(rows, origins.weeks)
    fresh = np.isfinite(rows)
    filled, origins = _held(rows, holds)[fresh.any(1)], origins.at(np.flatnonzero(fresh.any(1)))
    fresh = fresh[fresh.any(1)]
    slots = _usable(filled, fresh)
    whole = np.isfinite(filled[:, slots]).all(1)
    values, fresh = filled[whole][:, slots], fresh[whole][:, slots]
    if not len(slots):
        return fitted
    mean, spread = values.mean(0), values.std(0)
    standard = (values - mean) / spread
    fitted["mean"][slots], fitted["spread"][slots] = mean, spread
    fitted["lowest"][slots], fitted["highest"][slots] = standard.min(0), standard.max(0)
    regression = PredictorSearch(standard)
    for target, slot in enumerate(slots):
        sent = np.flatnonzero(fresh[:, target])
        own = origins.at(np.flatnonzero(whole)[sent])
        for index, chosen in regression.choices(target):
            model = fitted["models"][slot, index]
            model["size"], model["predictors"][: len(chosen)] = len(chosen), slots[chosen]
            model["weights"][: len(chosen)] = regression.weights(target, chosen)
            errors = regression.errors(target, chosen)[sent]
            limits, recurring, model["usual_rough"], tails = _limits(errors, own)
            model["far"] = FAR_LIMITS * (tails if adapts else 1.0) * recurring[FAR_SPANS]
            # The level of a channel that others explain is a load, whose limits may grow freely.
            is_load = not chosen and fitted["models"][slot, 0]["size"] > 0
            model["limits"] = limits if is_load else np.minimum(limits, FAR_LIMITS * recurring)
    return fitted


def _without_outliers(rows: Floats, weeks: Integers) -> Floats:
    """Drop the rows with a value that was far beyond all other weeks, and has not come back."""
    known = np.unique(weeks)
    both = np.nan_to_num(np.stack((rows, -rows)), nan=-np.inf)
    peaks = np.sort([both[:, weeks == week].max(1) for week in known], axis=0)[-2]
    reach = peaks.sum(0)
    with np.errstate(invalid="ignore"):
        beyond = (both > (peaks + reach)[:, None]).any(0) & (reach > 0)
    lone = beyond.any(1) & (weeks <= known[-1] - RECENT_WEEKS)
    return np.where(lone[:, None], np.nan, rows)


def _held(rows: Floats, holds: Integers) -> Floats:
    places = np.arange(len(rows))[:, None]
    latest = np.maximum.accumulate(np.where(np.isfinite(rows), places, 0), axis=0)
    return np.where(places - latest <= holds, np.take_along_axis(rows, latest, 0), np.nan)


def _usable(filled: Floats, fresh: NDArray[np.bool_]) -> Integers:
    """The slots of the channels that can be fitted.

    Constant channels are left out. So are those with the most gaps, until most rows are complete.
    """
    present = np.isfinite(filled)
    slots = [int(slot) for slot in np.argsort(-present.sum(0), kind="stable")]
    while slots:
        whole = present[:, slots].all(1)
        if whole.sum() >= max(LEAST_PRESENT * len(filled), LEAST_ROWS):
            values = filled[whole][:, slots]
            varies = np.ptp(values, axis=0) > 0
            return np.sort(np.array(slots)[varies & (fresh[whole][:, slots].sum(0) >= LEAST_ROWS)])
        slots.pop()
    return np.empty(0, np.int64)


@kernel
def _sizes(values: Floats, span: int, weeks: Integers, found: Floats) -> None:
    """Find the RMS and the peak of the values' exponential moving average.

    The first row of `found` is for all of it. The second leaves out the week of the peak, if
    enough is left.
    """
    weight, worst = 2 / (span + 1), -1
    for row in range(2):
        average, squares, peak, peak_at, size = 0.0, 0.0, 0.0, 0, 0
        for i in range(len(values)):
            average = weight * values[i] - (weight - 1) * average
            if not row or weeks[i] != worst:
                squares, size = squares + average * average, size + 1
                if abs(average) > peak:
                    peak, peak_at = abs(average), i
        if not row or size >= LEAST_ROWS:
            found[row, 0] = found[1, 0] = math.sqrt(squares / size)
            found[row, 1] = found[1, 1] = peak
        worst = weeks[peak_at]


def _limits(errors: Floats, origins: RowOrigins) -> tuple[Floats, Floats, float, float]:
    """Measure one model's errors.

    Returns the limits for their averages, the same without their worst week, their usual roughness,
    and how much heavier the tails of the recurring errors are than those of normal noise.
    """
    size, rough = len(errors), np.abs(np.diff(errors))
    usual_rough, sizes = float(rough.mean()), np.empty((len(_SPANS), 2, 2))
    for place, span in enumerate(SPANS):
        _sizes(errors, span, origins.weeks, sizes[place])
    _sizes(rough - usual_rough, SPANS[-1], origins.weeks[1:], sizes[ROUGH])
    found = (sizes * (LIMIT_SPREADS, LIMIT_PEAKS)).max(2).T
    found = np.maximum(found, LIMIT_SPREADS * LEAST_ERROR / np.sqrt(_SPANS))
    # An incident that was learnt is a step in the errors, which must not pass for a trend.
    usual = errors[~origins.in_incident]
    memory = _correlation_time(usual - usual.mean() if LEAST_ROWS <= len(usual) < size else errors)
    doubt = 1 + DOUBT * np.maximum(memory, 2 * _SPANS - 1) / size
    doubt[:ROUGH] *= TREND_DOUBT if memory * TREND_SHARE > size else 1
    rms, peak = sizes[SPANS.index(1), 1].tolist()  # of single errors, without the worst week
    tails = min(max(peak / (NORMAL_PEAK * max(rms, LEAST_ERROR)), 1.0), HEAVIEST)
    return found[0] * doubt, found[1] * doubt, usual_rough, tails


def _correlation_time(errors: Floats) -> float:
    """The integrated autocorrelation time, summed up to the first lag that is not positive."""
    total = first = dot(errors, errors)
    for lag in range(1, _DIRECT_LAGS):
        if (product := dot(errors[lag:], errors[:-lag])) <= 0:
            return 2 * total / first - 1 if first else 1.0
        total += product
    # The transform is several times as fast if its length has only small prime factors.
    unit = 1 << max(len(errors).bit_length() - 2, 0)
    power = np.abs(np.fft.rfft(errors, (2 * len(errors) // unit + 1) * unit)) ** 2
    correlation = np.fft.irfft(power)[: len(errors)]
    end = int(np.argmax(correlation <= 0)) or len(errors)
    return float(2 * correlation[:end].sum() / correlation[0] - 1)
