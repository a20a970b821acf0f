"""What a channel keeps when the time between its samples changes.

The kernel reports a new pace once it has lasted. But a channel that was learnt from history expects
one: its first live samples are on trial, and only the user's limits act on them. If they come
faster, the history is taken to have been means of them, which vary less than single readings.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from streamsmash.detection.detectors.early import EarlyWarning
from streamsmash.detection.detectors.envelope import features
from streamsmash.detection.detectors.envelope.detail import forget_detail
from streamsmash.detection.incidents.life_cycle import FAR, LIMIT
from streamsmash.detection.kernels import conditions
from streamsmash.detection.kernels.memory import Record
from streamsmash.detection.kernels.pace import OTHER_PACE, STEADY_BEATS
from streamsmash.detection.kernels.screening import KNOWN_MOVES, WILD_STEPS
from streamsmash.detection.limits import SLOWEST_PACE

if TYPE_CHECKING:
    from streamsmash.detection.channel.channel import Channel

EVEN_INTERVALS, TRIAL_INTERVALS = 3, 8
"""A trial ends after so many equal intervals, and after so many of any length."""
OTHER_UNEVEN_PACE = 3.0
"""The mean of a few uneven intervals is rough, so it must differ by this factor."""
GUESSED_MOVES = 64
"""The guess of the usual step counts as much as so many measured ones."""
LEAST_MEAN_SAMPLES = 8
"""A mean of fewer live samples varies more than the historian's mean of the same time."""
_UNLESS_ON_TIME = -1
"""As `trial_entries`: the trial begins only if the next sample does not keep the old pace."""


def change_pace(channel: "Channel") -> None:
    """Forget what is measured in samples. Means are measured in time, so they are kept."""
    record, envelope = channel.store.record, channel.envelope
    record["known_beat"] = record["off_beat"] = 0
    record["pace_changes"] += 1
    record["moves"] = min(record["moves"], KNOWN_MOVES)
    if envelope:
        envelope.forget(features.BY_SAMPLES)
        envelope.record["ring"][:, features.ROUGH_SAMPLES] = 0
    channel.learner.growth.outdated |= channel.policy.adapts and not channel.policy.library


@contextmanager
def on_trial(record: Record, *, may_go_on: bool) -> Iterator[None]:
    """A channel that is saved in this block takes its next samples on trial, once it is loaded.

    `may_go_on` is for a file that is usually loaded after a restart, which must change nothing.
    There is then no trial if the next sample comes on time. Nor is there one if the pace is uneven,
    because a few uneven intervals can look like another pace by chance.
    """
    before = {name: record[name].item() for name in ("history_pace", "trial_entries", "beats")}
    pace = record["known_beat"] or (0.0 if may_go_on else record["interval"])
    if pace and not record["history_pace"]:
        record["history_pace"], record["beats"] = pace, 0
        record["trial_entries"] = _UNLESS_ON_TIME if may_go_on else 0
    try:
        yield
    finally:
        for name, value in before.items():
            record[name] = value


def must_wait(channel: "Channel") -> bool:
    """Whether the conditions may not open an incident yet, because the samples are on trial."""
    record = channel.store.record
    urgent = record["conditions"] & LIMIT or channel.incidents.state.open
    return bool(record["history_pace"] and not urgent)


def follow_trial(channel: "Channel") -> None:
    """Take a live entry. The trial is over when `history_pace` is 0 again."""
    record = channel.store.record
    before, entries = float(record["history_pace"]), int(record["trial_entries"])
    if entries <= 0:
        record["trial_since"] = record["time"]
    record["trial_entries"] = max(entries, 0) + 1
    on_time = entries == _UNLESS_ON_TIME and not _differs(record["beat"], before, OTHER_PACE)
    if (pace := before if on_time else _live_pace(record, before)) is None:
        return
    record["history_pace"] = 0.0
    if pace == before:
        if record["known_beat"]:
            record["beat"], record["beats"] = before, STEADY_BEATS
        return
    record["interval"] = record["spacing"] = pace
    record["records"] = record["pace"] = 0
    limit = record["conditions"] & LIMIT
    conditions.clear(record)
    change_pace(channel)
    _guess_steps(channel)
    channel.detectors.reset(channel.policy, EarlyWarning)
    if channel.envelope and pace < before:
        shortest = max(before / OTHER_PACE, LEAST_MEAN_SAMPLES * pace)
        # A very slow channel's spans were longer than they are now, so none of them can be kept.
        shortest = math.inf if before > SLOWEST_PACE else shortest
        forget_detail(channel.envelope, shortest, channel.policy.sensitivity)
    if not channel.policy.library:
        channel.begin(None)
    record["conditions"] = limit and limit | FAR
    channel.set_bounds()


def _guess_steps(channel: "Channel") -> None:
    """Learn the usual step again, from a guess that errs on the large side.

    A reading that lies far from the mean shows that others lie far on the other side, as with short
    pulses. Those must not be taken for glitches, because the history's means include them.
    """
    record, envelope = channel.store.record, channel.envelope
    reading, good, step = record["reading"], record["good"], float(record["usual_step"])
    if envelope and envelope.started and not record["wraps"]:
        step = float(np.fmax(step, abs(reading - envelope.record["mid"][features.HIGH])))
    channel.store.forget_steps()
    record["reading"], record["good"] = reading, good
    if step:
        record["usual_step"] = record["least_step"] = step
        record["wild_step"], record["moves"] = WILD_STEPS * step, GUESSED_MOVES


def _differs(pace: float, other: float, factor: float) -> bool:
    """Whether both are known, and one is more than `factor` times the other."""
    return bool(max(pace, other) > factor * min(pace, other) > 0)


def _live_pace(record: Record, before: float) -> float | None:
    """Return the live interval, which is `before` unless it clearly differs. None is not yet."""
    intervals, beat = int(record["trial_entries"]) - 1, float(record["beat"])
    if record["beats"] >= (EVEN_INTERVALS if record["known_beat"] else TRIAL_INTERVALS):
        return beat if _differs(beat, before, OTHER_PACE) else before
    if intervals and not _differs(beat, before, OTHER_PACE):
        return before
    if intervals < TRIAL_INTERVALS:
        return None
    mean = float(record["time"] - record["trial_since"]) / intervals
    return mean if _differs(mean, before, OTHER_UNEVEN_PACE) else before
