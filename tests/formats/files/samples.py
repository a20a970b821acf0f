"""Two short signals that the tests write in many ways and expect to get back."""

from datetime import UTC, datetime, timedelta

import numpy as np

COUNT = 120
A = np.round(np.random.default_rng(1).normal(20, 3, COUNT), 2)
B = np.round(np.random.default_rng(2).normal(0, 900, COUNT), 1)
START = datetime(2024, 3, 13, 23, 0, tzinfo=UTC)
MOMENTS = [START + timedelta(minutes=number) for number in range(COUNT)]
TIMES = np.array([moment.timestamp() for moment in MOMENTS])


def lines(template, *, comma=False):
    """A line for each sample: `a` and `b`, moment `t`, epoch `e`, number `i`, and `s` at 1 kHz."""

    def number(value):
        return str(value).replace(".", ",") if comma else value

    return "".join(
        template.format(
            a=number(a), b=number(b), t=t, e=int(t.timestamp()), i=i, n=i + 1, s=number(i / 1000)
        )
        + "\n"
        for i, (a, b, t) in enumerate(zip(A.tolist(), B.tolist(), MOMENTS, strict=True))
    )


def assert_holds(recording, channels, times=None):
    assert list(recording.channels) == list(channels)
    for name, values in channels.items():
        np.testing.assert_allclose(recording.channels[name], values, rtol=1e-12)
        if times is None:
            assert recording.times[name] is None
        else:
            np.testing.assert_allclose(recording.times[name], times, rtol=0, atol=1e-4)
