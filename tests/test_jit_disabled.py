"""With `NUMBA_DISABLE_JIT=1` the kernels run as plain Python, and give what compiled ones give."""

import json
import os
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

import streamsmash as ss
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.kafka.fetched_batches import FetchedBatches
from streamsmash.kafka.worker.partition.batch_columns import read_columns
from streamsmash.operators import smash
from tests.detection.signals import T0, noise, smooth
from tests.kafka.raw_batches import batch

BASELINE = 1000


def incidents(events, *reasons):
    assert set(reasons) <= {event.reason for event in events if event.type == "anomaly"}
    return [event.to_dict() for event in events]


def channel():
    parts = noise(1500, 1), [np.nan, 90.0], noise(600, 2), smooth(700, 3, 0.95)
    samples = np.concatenate(parts)
    events = ss.Monitor(baseline=BASELINE).feed("pump", samples, T0 + 60 * np.arange(len(samples)))
    return incidents(events, "unknown", "out_of_range")


def circuit_method():
    samples = np.concatenate([noise(2500, 1), 0.7 * abs(noise(700, 9))])
    return incidents(ss.Monitor(baseline=2000, method="circuit").feed("pump", samples), "unknown")


def asset():
    speed = 1400 + 60 * smooth(1200, 5, 0.97)
    flow = 0.03 * speed + 0.15 * noise(1200, 6) - 2 * (np.arange(1200) > 1150)
    table, times = {"speed": speed, "flow": flow}, T0 + 10 * np.arange(1200)
    return incidents(ss.Monitor(baseline=BASELINE).feed_asset("pump", table, times), "relation")


def cohort():
    rows = np.arange(500)
    table = {f"panel-{n}": (2 + np.sin(rows / 15)) * (1 + 0.01 * noise(500, n)) for n in range(5)}
    table["panel-3"][450:] *= 0.7
    return incidents(ss.Monitor().feed_cohort("roof", table, T0 + 900 * rows), "odd_one_out")


def batch_reader():
    sent = [(None if n % 3 else b"key", bytes([n]) * 9 * n, []) for n in range(40)]
    data = batch(sent, stamp=1_700_000_000_000, pace=300)
    columns = FetchedBatches("sensors", 0, data, (), 0, read_columns).read()
    assert columns.values == [value for _, value, _ in sent]
    return [repr(record) for record in columns]


def operators():
    """Tables of over 256 cells, where arithmetic on 8-bit symbols would overflow."""
    a, b = np.random.default_rng(7).integers(0, 4, (2, 1000))
    found = [smash(a, b, 4, 4, "literal"), smash(a % 2, b % 2, method="circuit")]
    return msgspec.to_builtins(found)


CASES = [channel, circuit_method, asset, cohort, batch_reader, operators]


def close_to(value):
    """Compiled code may add floats up in another order, which changes their last digits."""
    if isinstance(value, dict):
        return {key: close_to(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(close_to, value))
    return pytest.approx(value, rel=1e-5, abs=2e-6) if isinstance(value, float) else value


@pytest.mark.slow
def test_plain_python_gives_the_same_results_as_compiled_code():
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-m", "tests.test_jit_disabled"],
        cwd=Path(__file__).parent.parent,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    for case, interpreted in zip(CASES, json.loads(done.stdout), strict=True):
        assert interpreted == close_to(json.loads(json.dumps(case()))), case.__name__


if __name__ == "__main__":
    assert type(array_at).__name__ == "function", "run this with NUMBA_DISABLE_JIT=1"
    print(msgspec.json.encode([case() for case in CASES]).decode())
