"""A short, seeded run of the fuzzer."""

import pytest

from benchmarks.fuzz.running import TARGETS, fuzz

CASES = 300


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_gives_samples_or_a_clear_refusal(target):
    outcomes, faults = fuzz(target, cases=CASES)
    assert faults == {}
    assert min(outcomes["read"], outcomes["refused"]) > CASES / 10
