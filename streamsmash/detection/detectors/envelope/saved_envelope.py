"""How the envelope's record starts and is saved, and how that of release 0.2 is taken over."""

import math

import numpy as np

from streamsmash.detection.detectors.detector import Layout
from streamsmash.detection.detectors.envelope import features
from streamsmash.detection.detectors.envelope.features import (
    CONFIRMED,
    ENVELOPE,
    HIGH,
    LOW,
    MAX_CORRECTIONS,
    PAGING,
    REST,
    RUN,
    SCORE,
)
from streamsmash.detection.kernels.memory import Record
from streamsmash.detection.limits import DEFAULT_BASELINE_SECONDS
from streamsmash.detection.records import Columns, Ranges

COLUMNS = Columns(
    features.NAMES,
    fields="now limit far peak held mid seen headroom faults weeks since reach bounds earlier "
    "latest before season",
    positions="slow_cause",
    unnamed=(
        *("high", "low"),
        *(f"{side} {quarters}" for quarters in (1, 12, 48, 96) for side in ("high", "low")),
        *(f"{lag} {quarters}" for quarters in (1, 12, 48) for lag in ("near", "far")),
        *("run", "rise", "fall", "shift", "score"),
    ),
)
LAYOUT = Layout(
    ENVELOPE,
    {
        -math.inf: "peak held weeks quiet_weeks bounds earlier latest before ended_at away_range "
        "latest_away season",
        math.inf: "limit far reach absorb_at trusted usual",
        math.nan: "now may_rest_at home stuck_at stuck_before",
        1: "tempo",
        -1: "slow_cause fault level onward",
        DEFAULT_BASELINE_SECONDS / 2: "due",
    },
    "age looked_at looked_time looks tempo recent outside_for outside excused_for switched_at "
    "is_on on_share deviation between_share home home_votes lags sums calm away_range now peak "
    "held",
    COLUMNS,
)
LAYOUT.blank["before"][:, 1] = 0  # mids, for an incident that is older than the envelope
RANGES = Ranges(
    ENVELOPE,
    {
        **dict.fromkeys(("level_count", "excursion_count", "fault_count"), (0, MAX_CORRECTIONS)),
        **dict.fromkeys(("quarters", "age"), (0, 1 << 62)),
        "slow_cause": (-1, SCORE),
        "onward": (-1, LOW),
        "tempo": (1, 1 << 1000),
    },
    finite=("looked_at",),
)


def from_format_2(record: Record) -> None:
    """Fill in, from what a restored record has learnt, the features that release 0.2 lacked."""
    # Release 0.2 had no confirmed levels, and set the critical limit on single samples.
    for name in COLUMNS.fields.split():
        record[name][..., CONFIRMED : CONFIRMED + 2] = record[name][..., : LOW + 1]
    record["far"][: LOW + 1], record["trusted"] = math.inf, record["limit"][: LOW + 1]
    record["recent"], record["earlier"] = record["now"][HIGH], record["weeks"].max(0)
    record["limit"][REST], record["switched_at"] = record["limit"][RUN], record["age"]
    record["weeks"][:, REST], record["since"][REST] = record["weeks"][:, RUN], 0.0
    # It did not keep incidents apart, so the highest week of several is left out.
    weeks = record["weeks"][:, PAGING]
    second, third = np.sort(weeks, axis=0)[[-2, -3]]
    record["quiet_weeks"] = np.minimum(weeks, np.where(third > -math.inf, second, math.inf))
    record["mid"][RUN], record["grew_at"] = 0.0, record["opened_at"]
