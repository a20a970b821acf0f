"""A short, seeded round of the chaos benchmark, with each kind of trouble once."""

import asyncio
import random
from collections import Counter

import pytest

from benchmarks.chaos import comparison
from benchmarks.chaos.rounds import TROUBLES, WRONG, Round


@pytest.mark.slow
async def test_kills_freezes_spoilt_links_and_commands_change_no_event(broker, tmp_path):
    one = Round(broker, tmp_path, random.Random(1), asyncio.Lock(), troubled=2)
    counts = await one.play(kills=2 * len(TROUBLES))
    assert {name: counts[name] for name in WRONG} == dict.fromkeys(WRONG, 0)
    assert all(counts[name] for name in (*TROUBLES, "anomaly events", "commands done, mute"))


def test_the_comparison_finds_each_kind_of_wrong_event():
    a, b, c, d = ({"id": name, "channel": "pump", "type": "similarity"} for name in "abcd")
    counts = Counter()
    comparison.compare_events([a, b, c, d], [b, a, a, c | {"score": 2}], counts)
    assert [counts[name] for name in WRONG[:4]] == [1, 1, 1, 1]
