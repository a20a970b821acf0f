"""The plant's slow sensors: a temperature with a daily cycle, and a machine that stops at night.

Each sends one sample per tick. The temperature runs on a fast clock: a day takes about one `CYCLE`.
"""

import math
import time
from collections.abc import Iterator
from itertools import count

import numpy as np

from streamsmash.demo.mills import mill_blocks
from streamsmash.demo.plant import CYCLE, PLANNED, TICKS, Block, Fault, Sensor, simulate
from streamsmash.demo.weeks import week_blocks
from streamsmash.operators.arrays import Floats

_NO_RINGING = np.ones(1)
DAY = 86_400
COOLER = Sensor("cooler/temperature", TICKS, 41, 0.25, _NO_RINGING, interval=120)
_PAST_DAYS, _DAYS_AGO, _SWING, _RAMP = 21, 200, 3.0, 0.3
"""The cooler starts with three weeks of history. That is dated so long ago that its fast clock
stays in the past for hours."""
SPEED, FLOW, PRESSURE = (
    Sensor(f"compressor/{name}", TICKS, mean, spread, _NO_RINGING)
    for name, mean, spread in (("speed", 2900, 4), ("flow", 42, 0.12), ("pressure", 7, 0.02))
)
_LOAD, _LEAK, _COASTING = 0.05, 2.2, 1.5

RAMP = Fault(
    COOLER.channel, 9, 19,
    "A fan fails, and the temperature climbs. For this sensor, a day takes a minute.",
    "The fan runs again.",
    "ramp",
)  # fmt: skip
STOP = Fault(
    SPEED.channel, 33, 41,
    "The compressor stops for the night. That is planned, and should cause no alarm.",
    "The compressor starts again.",
    PLANNED,
)  # fmt: skip
LEAK = Fault(
    FLOW.channel, 57, 64,
    "A valve leaks. The flow stays in its usual range, but is too low for the speed.",
    "The valve is repaired.",
    "leak",
)  # fmt: skip


SLOW_SENSORS = (COOLER, SPEED, FLOW, PRESSURE)


def slow_blocks(random: np.random.Generator) -> Iterator[list[Block]]:
    """Yield the slow sensors' blocks for each tick, forever."""
    past = _PAST_DAYS * DAY // round(COOLER.interval)
    for tick in count():
        second = tick / TICKS % CYCLE
        ramp, stop, leak = (
            each if each.start <= second < each.end else None for each in (RAMP, STOP, LEAK)
        )
        numbers = np.arange(past + tick if tick else 0, past + tick + 1)
        warmth = _SWING * np.sin(2 * np.pi * numbers * COOLER.interval / DAY)
        warmth += _RAMP * TICKS * (second - RAMP.start) if ramp else 0
        offset = float(numbers[0] * COOLER.interval - _DAYS_AGO * DAY)

        load = 1 + _LOAD * math.sin(tick / 11) * math.cos(tick / 37)
        load *= min(
            max(STOP.start + _COASTING - second, second - STOP.end + _COASTING, 0) / _COASTING, 1
        )
        yield [
            Block(COOLER, _read(COOLER, COOLER.mean + warmth, random), ramp, offset),
            Block(SPEED, _read(SPEED, np.array([SPEED.mean * load]), random), stop),
            Block(
                FLOW, _read(FLOW, np.array([FLOW.mean * load - _LEAK * bool(leak)]), random), leak
            ),
            Block(PRESSURE, _read(PRESSURE, np.array([PRESSURE.mean * load]), random), None),
        ]


def _read(sensor: Sensor, truth: Floats, random: np.random.Generator) -> Floats:
    return np.round(truth + sensor.spread * random.standard_normal(len(truth)), 3)


def whole_plant() -> Iterator[list[Block]]:
    """Yield the blocks of all sensors for each tick: fast sensors, mills and slow sensors."""
    slow = slow_blocks(np.random.default_rng([0, 1]))
    mills = mill_blocks(seed=1)
    weeks = week_blocks(np.random.default_rng([0, 2]), time.time())
    for fast in simulate():
        yield [*fast, *next(mills), *next(slow), *next(weeks, ())]
