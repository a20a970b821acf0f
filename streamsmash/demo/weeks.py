"""Sensors whose faults take days and weeks: a bearing that wears, and a leak that shows at night.

They are read once an hour, on a clock so fast that one `CYCLE` is eight weeks.
"""

from collections.abc import Iterator

import numpy as np

from streamsmash.demo.plant import CYCLE, TICKS, Block, Fault, Sensor
from streamsmash.operators.arrays import Floats

HOUR, DAY = 3600, 86_400
_HOURS_A_TICK = 2
_DAYS_AGO = 3650
"""Their clock starts ten years ago. They stop when it reaches the present, after over an hour."""
_NO_RINGING = np.ones(1)
HOURLY_SENSORS = LOAD, AMBIENT, BEARING, WATER, OUTLET = tuple(
    Sensor(name, _HOURS_A_TICK * TICKS, mean, noise, _NO_RINGING, interval=HOUR)
    for name, mean, noise in (
        ("blower/load", 70, 1.6),
        ("blower/ambient", 18, 0.2),
        ("blower/bearing", 62, 1.6),
        ("site/water", 0.4, 0.04),
        ("blower/outlet", 35, 0.3),
    )
)
_WEAR, _LEAK, _DAYTIME_USE = 2.5, 1.2, 9.0

WEAR = Fault(
    BEARING.channel, 38, 66,
    "A bearing starts to wear. Load and weather move it far more. Here a day takes a second.",
    "The bearing is greased.",
    "ramp",
)  # fmt: skip
NIGHT_LEAK = Fault(
    WATER.channel, 50, 54,
    "A pipe leaks. The flow is a usual one, but not for the night.",
    "The pipe is repaired.",
    "leak",
)  # fmt: skip


def week_blocks(random: np.random.Generator, now: float) -> Iterator[list[Block]]:
    """Yield these sensors' blocks for each tick, until their clock reaches `now`."""
    start = HOUR / 2 - now % DAY - _DAYS_AGO * DAY
    for tick in range(_DAYS_AGO * 24 // _HOURS_A_TICK):
        second = tick / TICKS % CYCLE
        wear, leak = (
            each if each.start <= second < each.end else None for each in (WEAR, NIGHT_LEAK)
        )
        days = (tick * _HOURS_A_TICK + np.arange(_HOURS_A_TICK)) / 24
        daylight = -np.cos(2 * np.pi * days)
        load = 16 * daylight + 6 * np.sin(4 * np.pi * days)
        ambient = -5 * np.cos(2 * np.pi * days - 1)
        worn = _WEAR * (second - WEAR.start) / (WEAR.end - WEAR.start) if wear else 0.0
        use = _DAYTIME_USE * np.maximum(daylight, 0) * random.uniform(0.95, 1.05, len(days))
        truths = (
            (LOAD, load, None),
            (AMBIENT, ambient, None),
            (BEARING, 0.2 * load + 0.6 * ambient + worn, wear),
            (WATER, use + _LEAK * bool(leak), leak),
            # With only three channels, a broken relation could be any one's fault.
            (OUTLET, 0.1 * load + ambient, None),
        )
        offset = start + tick * _HOURS_A_TICK * HOUR
        yield [
            Block(sensor, _read(sensor, truth, random), fault, offset)
            for sensor, truth, fault in truths
        ]


def _read(sensor: Sensor, truth: Floats, random: np.random.Generator) -> Floats:
    return np.round(sensor.mean + truth + sensor.spread * random.uniform(-1, 1, len(truth)), 2)
