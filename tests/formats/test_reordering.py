import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.formats.payloads.entries import Entry
from streamsmash.formats.payloads.record import BadRecord
from streamsmash.formats.reordering import (
    LATE_IN_A_ROW,
    MAX_HELD_ENTRIES,
    MAX_HELD_SAMPLES,
    Reordering,
)


def run(times, lateness=5):
    """The places in `times` that were released, refused and still held."""
    stage, released, late = Reordering(), [], []
    for place, time in enumerate(times):
        try:
            released += stage.add(Entry("a", float(time), 0.0, float(place)), lateness)
        except BadRecord as bad:
            assert bad.cause == "late"
            late.append(place)
    return [e.samples for e in released], late, [e.samples for e in stage.drain("a")]


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 5)), max_size=60))
def test_samples_within_the_lateness_come_out_as_a_stable_sort(sent):
    times = [time for time, _ in sorted(sent, key=sum)]
    released, late, held = run(times)
    assert not late
    assert released + held == np.argsort(times, kind="stable").tolist()


def test_what_is_later_still_is_refused():
    assert run([10, 20, 30, 31, 19, 26]) == ([0, 1], [4], [5, 2, 3])


def test_one_reading_from_the_far_future_makes_nothing_late():
    released, late, held = run([1, 4e9, 3, 2, 20, 21])
    assert (released, late, held) == ([0, 3, 2], [], [4, 5, 1])


def test_a_clock_that_was_set_back_is_followed_in_the_end():
    released, late, held = run([1000, 1010, 1020, *range(300)])
    assert late == list(range(3, 3 + LATE_IN_A_ROW))
    assert released + held == [0, 1, 2, *range(3 + LATE_IN_A_ROW, 303)]


def test_a_clock_that_stands_still_cannot_fill_memory():
    released, _, held = run([7] * (MAX_HELD_ENTRIES + 3))
    assert (released, len(held)) == ([0, 1, 2], MAX_HELD_ENTRIES)
    stage, block = Reordering(), Entry("a", 7.0, 1.0, np.ones(MAX_HELD_SAMPLES // 2, np.int16))
    assert [len(stage.add(block, 5)) for _ in range(4)] == [0, 0, 1, 1]


@pytest.mark.parametrize("kind", [np.int16, np.float32, np.float64])
def test_a_block_keeps_its_samples_and_its_rate(kind):
    stage = Reordering()
    assert stage.add(Entry("a", 7.0, 0.5, np.array([1, -2], kind)), 5) == []
    (block,) = stage.drain("a")
    assert (block.time, block.step, block.samples.tolist()) == (7, 0.5, [1, -2])


def test_a_sample_without_a_time_passes_at_once():
    assert run([1, math.nan]) == ([1], [], [0])
