import numpy as np
import pytest

from streamsmash import Monitor
from streamsmash.detection.detectors.envelope.envelope import Envelope
from tests.detection.kernels import naive_limits

STEP, ROWS = 600, 50 * 144
TIMES = 1.7e9 + STEP * np.arange(ROWS)
NOISE = np.random.default_rng(0).normal(size=ROWS)
DAYS = np.arange(ROWS) / 144
SIGNALS = {
    "daily cycle": 20 + 3 * np.sin(2 * np.pi * DAYS) + NOISE,
    "heavy tails": np.random.default_rng(1).standard_t(2, ROWS),
    "on and off": 50.0 * (DAYS * 4 % 1 < 0.2) + 0.1 * NOISE,
    "coarse": np.round(0.4 * NOISE),
    "one early outlier": NOISE + 30 * ((DAYS > 8) & (DAYS < 8.2)),
    "a step": NOISE + 5 * (DAYS > 20),
    "an angle": (350 + 8 * NOISE) % 360,
    "one way": np.cumsum(np.abs(NOISE)),
}


@pytest.fixture
def moves(monkeypatch):
    """Makes every move of the limits check itself against the twin."""
    moved, move = [], Envelope.move_limits

    def checked(envelope, sensitivity):
        records = envelope.record, envelope._channel
        twins = [record.copy() for record in records]
        naive_limits.move(*twins, sensitivity)
        move(envelope, sensitivity)
        for record, twin in zip(records, twins, strict=True):
            if record.tobytes() != twin.tobytes():
                for name in record.dtype.names:
                    np.testing.assert_array_equal(record[name], twin[name], name)
        moved.append(envelope)

    monkeypatch.setattr(Envelope, "move_limits", checked)
    return moved


@pytest.mark.parametrize("name", SIGNALS)
def test_the_limits_move_as_their_twin_does(name, moves):
    Monitor(sensitivity=1.3).feed("sensor", SIGNALS[name], TIMES)
    assert len(moves) > 40


def test_the_limits_move_as_their_twin_does_when_the_pace_becomes_finer(moves, tmp_path):
    monitor = Monitor()
    monitor.feed("sensor", SIGNALS["daily cycle"][::6], TIMES[::6])
    monitor.save(tmp_path / "history.smashbak")
    monitor = Monitor.load(tmp_path / "history.smashbak")
    monitor.feed("sensor", SIGNALS["daily cycle"][:2000], TIMES[:2000] + 51 * 86_400)
    since = moves[-1].record["since"]
    assert since[0] > since[naive_limits._PAIRS[-1, 0]]
