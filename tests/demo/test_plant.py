import json
from collections import Counter
from itertools import islice

import numpy as np
import pytest

from streamsmash.demo import machines, mills, plant_rules, weeks
from streamsmash.demo.feed import _record
from streamsmash.demo.plant import CYCLE, FAULTS, SENSORS, TICKS, simulate
from streamsmash.demo.story import Story
from streamsmash.detection.monitor import Monitor
from streamsmash.processing.processor import Processor
from streamsmash.processing.rules import Rules
from streamsmash.settings import parse_settings
from tests.records import T, record
from tests.web.live.site import event


def test_there_are_a_dozen_sensors_or_more():
    assert len({sensor.channel for sensor in SENSORS}) >= 12


@pytest.mark.parametrize(
    "fault", [FAULTS[0], FAULTS[1], FAULTS[3]], ids=lambda fault: fault.channel
)
def test_no_threshold_could_see_the_fault(fault):
    ticks = islice(simulate(), 3 * CYCLE * TICKS)
    blocks = [
        block for blocks in ticks for block in blocks if block.sensor.channel == fault.channel
    ]
    healthy = np.concatenate([block.samples for block in blocks if not block.fault])
    faulty = np.concatenate([block.samples for block in blocks if block.fault])
    assert faulty.mean() == pytest.approx(healthy.mean(), abs=0.05 * healthy.std())
    assert faulty.std() == pytest.approx(healthy.std(), rel=0.03)


def test_each_fault_is_one_incident_with_the_right_name_and_nothing_else_fires():
    pumps, others = Monitor(plant_rules.pump_library()), Monitor(**plant_rules.LEARNING)
    incidents = {}
    for blocks in islice(simulate(), 3 * CYCLE * TICKS):
        for block in blocks:
            channel = block.sensor.channel
            monitor = pumps if channel.endswith("vibration") else others
            for found in monitor.feed(channel, block.samples):
                if found.type == "anomaly":
                    incidents.setdefault(found.incident, []).append(found)
    seen = [(e[0].channel, e[-2].label or e[-2].reason, e[-1].state) for e in incidents.values()]
    assert seen == 3 * [
        ("pump-2/vibration", "worn-bearing", "resolved"),
        ("mixer/torque", "unknown", "resolved"),
        ("boiler/pressure", "flatline", "resolved"),
        ("pump-4/vibration", "cavitation", "resolved"),
    ]


def test_the_summary_counts_misses_and_false_alarms():
    story = Story()
    for blocks in islice(simulate(), 32 * TICKS):  # two faults are over, and a third is under way
        story.follow(blocks)
    story.judge(event("pump-2/vibration", incident="caught", end=7_000))
    story.judge(event("pump-2/vibration", "resolved", incident="caught", end=60_000))
    story.judge(event("pump-2/vibration", incident="too early", end=4_000))
    story.judge(event("pump-1/vibration", incident="another pump", end=7_000))
    assert story.tally().endswith("Faults caught: 1 of 2. False alarms: 2.")


def test_the_ramp_and_the_leak_are_caught_and_the_night_stop_raises_nothing():
    start = {"name": "demo", "kafka": {"bootstrap": "a"}, "input": {"topics": ["a"]}}
    given = start | {"channels": plant_rules.RULES[1:], "assets": plant_rules.ASSETS}
    settings = parse_settings(json.dumps(given))
    processor, story, told = Processor(settings, Rules(settings)), Story(), {}
    slow = machines.slow_blocks(np.random.default_rng([0, 1]))
    for tick, blocks in enumerate(islice(slow, 3 * CYCLE * TICKS)):
        story.follow(blocks)
        times = [T + (tick / TICKS if each.offset is None else each.offset) for each in blocks]
        records = [record(value, key=key) for key, value in map(_record, blocks, times)]
        for found in processor.process(records, T).events:
            if found.type == "anomaly":
                story.judge(found)
                told[found.incident] = (found.channel, found.severity, found.resolution)
    wanted = [
        ("cooler/temperature", "critical", "recovered"),
        ("compressor", "critical", "recovered"),
    ]
    assert list(told.values()) == 3 * wanted
    assert story.tally().endswith("Faults caught: 6 of 6. False alarms: 0.")


def test_the_odd_mill_is_caught_from_its_first_sample_and_in_each_cycle():
    monitor, story, told = Monitor(**plant_rules.LEARNING), Story(), {}
    for blocks in islice(mills.mill_blocks(seed=1), 2 * CYCLE * TICKS):
        story.follow(blocks)
        table = {block.sensor.channel: block.samples for block in blocks}
        for found in monitor.feed_cohort("mills", table, rate=mills.MILLS[0].rate):
            if found.type == "anomaly":
                story.judge(found)
                told[found.incident] = (found.channel, found.reason, found.resolution)
    assert list(told.values()) == 2 * [("mill-4/sound", "odd_one_out", "recovered")]
    assert story.tally().endswith("Faults caught: 2 of 2. False alarms: 0.")


def test_the_wearing_bearing_and_the_night_leak_are_caught_in_each_cycle():
    start = {"name": "demo", "kafka": {"bootstrap": "a"}, "input": {"topics": ["a"]}}
    given = start | {"channels": plant_rules.RULES[1:], "assets": plant_rules.ASSETS}
    settings = parse_settings(json.dumps(given))
    processor, story, told = Processor(settings, Rules(settings)), Story(), {}
    for blocks in islice(
        weeks.week_blocks(np.random.default_rng([0, 2]), T), 2 * CYCLE * TICKS + 50
    ):
        story.follow(blocks)
        sent = [_record(block, T + block.offset) for block in blocks]
        for found in processor.process([record(value, key=key) for key, value in sent], T).events:
            if found.type == "anomaly":
                story.judge(found)
                first = told.get(found.incident, (found.channel, found.detector))
                told[found.incident] = (*first[:2], found.resolution)
    slow = Counter(each for each in told.values() if each[1] in ("wear", "rhythm"))
    assert slow == {("blower", "wear", "recovered"): 2, ("site/water", "rhythm", "recovered"): 2}
    assert story.tally().endswith("Faults caught: 4 of 4. False alarms: 0.")
