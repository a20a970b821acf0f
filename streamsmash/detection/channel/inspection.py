"""Read a channel's status, possibly while another thread feeds it. Nothing here writes."""

import math
import struct
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from streamsmash.detection.calibration.traits import finite
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.channel.findings import known, usual
from streamsmash.detection.channel.plan import Plan
from streamsmash.detection.incidents.summary import BAND_PERIOD
from streamsmash.detection.kernels.baseline import baseline_progress
from streamsmash.detection.kernels.latest import read_ring
from streamsmash.detection.kernels.memory import CHANNEL, NEAREST_LABELS, RECENT_SCORES, Record
from streamsmash.detection.kernels.pace import GAP_INTERVALS, MIN_SILENCE
from streamsmash.detection.limits import ENVELOPE_START
from streamsmash.detection.reference import Reference
from streamsmash.detection.status import ChannelDetail, ChannelState, ChannelStatus
from streamsmash.operators.arrays import Floats
from streamsmash.operators.codebook import Counts
from streamsmash.operators.distance import residue_distances

_SIGNAL = 2048
_BAND_POWER = 6
"""The sum of the squares of a band filter's weights (1, -2, 1), for each sample of its scale."""
_PLACE = ("fill", "count", "capacity", "hops", "parked")


def _reader(*names: str) -> Callable[[Record], tuple[Any, ...]]:
    """A function that reads these fields of a channel's record, ten times as fast as numpy."""
    assert CHANNEL.fields
    offsets = {name: CHANNEL.fields[name][1] for name in names}
    in_order, layout = sorted(names, key=offsets.__getitem__), "@"
    for name in in_order:
        layout += f"{offsets[name] - struct.calcsize(layout)}x{CHANNEL[name].char}"
    unpack, pick = struct.Struct(layout).unpack_from, itemgetter(*map(in_order.index, names))
    return lambda record: pick(unpack(record))


_read_status = _reader(
    "count", "missing", "gaps", "stale", "time", "reading", "score", "label", "self_error"
)


def _muted(channel: Channel) -> bool:
    """Whether the latest sample was muted, or the next one will be."""
    record = channel.store.record
    time = float(record["time"])
    return time < channel.store.muted_until(time + max(GAP_INTERVALS * record["pace"], MIN_SILENCE))


def _learning(channel: Channel) -> tuple[float, float | None]:
    """The share of its learning that is done, and the seconds left.

    Learning ends with the baseline or when the envelope starts, whichever is sooner.
    """
    record, envelope = channel.store.record, channel.envelope
    share = min(max(baseline_progress(record), 0.0), 1.0)
    left = [float(record["elapsed"]) * (1 - share) / share] if share and record["interval"] else []
    if envelope and record["interval"]:
        share = min(max(share, envelope.age / ENVELOPE_START), 1.0)
        left.append((ENVELOPE_START - envelope.age) * float(envelope.record["tempo"]))
    return share, max(min(left), 0.0) if left else None


def status(channel: Channel) -> ChannelStatus:
    """The channel at a glance."""
    store, envelope, incidents = channel.store, channel.envelope, channel.incidents.firing
    count, missing, gaps, stale, time, reading, score, label, error = _read_status(store.record)
    plan = store.plan
    watched = plan or (envelope and envelope.started)
    progress, seconds_left = (1.0, None) if watched else _learning(channel)
    state: ChannelState = "normal" if watched else "learning"
    if incidents:
        state = "silent" if incidents[-1].reason == "silent" else "firing"
    elif len(store.mutes) and _muted(channel):
        state = "muted"
    labels = plan.reference.labels if plan else ()
    return ChannelStatus(
        channel=channel.name,
        state=state,
        samples=count,
        missing=missing,
        gaps=gaps,
        progress=progress,
        last_time=known(time),
        score=known(score),
        label=labels[label] if 0 <= label < len(labels) else None,
        self_error=known(error),
        incidents=incidents,
        stale=stale,
        seconds_left=seconds_left,
        value=known(reading) if count else None,
        usual=usual(store, envelope),
        unit=channel.incidents.unit,
    )


def detail(channel: Channel, shown: ChannelStatus) -> ChannelDetail:
    """The channel's recent signal, scores and events, under the status that it is `shown` with."""
    store = channel.store
    plan, arrays = store.plan, dict(store.arrays)
    fill, count, capacity, hops, parked = (int(store.record[name]) for name in _PLACE)
    samples = arrays["buffer"][:fill]
    if not plan and not parked:
        samples = np.concatenate((channel.learner.history.latest(), samples))
    scores, period = [], float(store.record["wraps"])
    if plan and "scores" in arrays:
        hop, ring = plan.reference.hop, arrays["scores"].tolist()
        end = count - (fill - capacity + hop)
        for back in reversed(range(min(hops, RECENT_SCORES))):
            if math.isfinite(score := ring[(hops - back) % RECENT_SCORES]):
                scores.append((end - back * hop, score))
    return ChannelDetail(
        status=shown,
        window=plan.reference.window if plan else None,
        signal=samples[len(samples) - min(_SIGNAL, len(samples), count) :].copy(),
        scores=scores,
        distances=partial(_distances, plan.reference, arrays["ring"]) if plan and scores else dict,
        events=list(channel.incidents.state.recent),
        interval=float(store.record["interval"]) or None,
        trend=channel.envelope.trend() if channel.envelope else np.empty((0, 2)),
        usual=usual(store, channel.envelope),
        limits=(None, None) if store.record["counts"] else (channel.policy.min, channel.policy.max),
        angle=(known(store.record["wrap_base"]) or 0.0, period) if period else None,
        latest=read_ring(store.latest),
        spectrum=partial(_spectrum, plan, int(store.record["normal_mode"]), samples),
    )


def _spectrum(plan: Plan | None, mode: int, samples: Floats) -> Floats:
    """Measure the latest window in each band of the reference, from the slowest to the fastest.

    The sizes are scaled so that white noise has its own standard deviation in every band.
    """
    if not plan:
        return np.empty((3, 0))
    rows = []
    for index, view in enumerate(plan.reference.codebook.views):
        values = finite(view.apply(samples)[-plan.reference.window :])
        if view.filter == "band" and len(values):
            moments, gain = plan.reference.modes.moments, math.sqrt(_BAND_POWER * view.scale)
            sizes = values.std() / gain, moments[min(mode, len(moments) - 1), index, 1] / gain
            rows.append((1 / (BAND_PERIOD * view.scale), *sizes))
    table = np.array(rows).reshape(-1, 3)
    return np.asarray(table[np.unique(table[:, 0], return_index=True)[1]].T)


def _distances(reference: Reference, ring: Counts) -> dict[str, float]:
    table, modes = ring.sum(0)[None], reference.modes
    distances: dict[str, float] = {}
    if table.shape[1:] == modes.counts.shape[1:]:
        alphabet = reference.codebook.alphabet
        found = residue_distances(table, modes.counts, alphabet, reference.weights)[0]
        for mode in np.argsort(found):
            distances.setdefault(reference.labels[modes.labels[mode]], float(found[mode]))
            if len(distances) == NEAREST_LABELS:
                break
    return distances
