"""Build a channel from its saved state, under today's settings."""

from typing import Any

import numpy as np

from streamsmash.detection.channel import edits, history
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.channel.plan import Plan
from streamsmash.detection.channel.saved import SavedChannel
from streamsmash.detection.detectors.envelope.envelope import Envelope
from streamsmash.detection.detectors.registry import DetectorSet
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.limits import MAX_CODES
from streamsmash.detection.policy import Policy
from streamsmash.detection.records import PackedRecord, fields_of
from streamsmash.detection.timeline.past import EMPTY
from streamsmash.detection.units.steps import Steps
from streamsmash.errors import StateError


def restore(
    name: str, latest: SavedChannel, record: Any, policy: Policy, losses: list[str], now: float
) -> Steps[tuple[Channel, list[AnomalyEvent]]]:
    """The channel under today's settings, and the incidents that those resolved.

    Whatever the settings make it forget is added to `losses`.
    """
    channel = Channel(name, policy, era=0, restoring=True)
    saved, learning = latest.settled, latest.learning
    assert saved and learning
    store, learner = channel.store, channel.learner
    channel.incidents.state, channel.shown = saved.journal, saved.shown
    learner.growth, learner.history, channel.feedback = (
        saved.growth,
        learning.history,
        learning.feedback,
    )
    learner.history.offered, learner.growth.own = saved.growth.offered, bool(learning.reference)
    if saved.mutes:
        store.set_mutes(saved.mutes)
    channel.detectors.follow(policy)
    yield
    try:
        plan = None
        if saved.watching and learning.reference:
            plan = Plan(learning.reference, policy.sensitivity)
        elif saved.watching and saved.basis == policy.basis:
            plan = policy.plan(name)
        yield
        if saved.watching and not plan:
            store.begin_learning()
            store.restore_record(record)
            edits.stop_checking(channel)
        else:
            if not 0 <= saved.growth.stretch <= history.LONGEST_STRETCH:
                raise ValueError("its stretch is too long")
            stretch = saved.growth.stretch
            store.restore(record, saved.capacity, latest.newest, saved.arrays, plan, stretch)
        yield
        if latest.hour and saved.today:
            store.timeline.restore(latest.hour, saved.today, latest.past or EMPTY)
        yield
        channel.drifts = saved.drifts
        channel.detectors.restore(latest.detectors, saved.detectors)
        if Envelope.name not in latest.detectors:
            _seed_envelope(channel)
        _count_earlier_moves(channel, latest.detectors.get(Envelope.name))
        _check_memento(channel)
    except (KeyError, ValueError, OverflowError) as error:
        raise StateError(f'The checkpoint of "{name}" is damaged ({error}).') from None
    yield
    with edits.noting_losses(channel, losses):
        events = edits.follow(channel, policy, saved.basis, now)
    if saved.sensitivity != policy.sensitivity and channel.envelope:
        channel.envelope.record["due"] = 0.0
    return channel, events


def _count_earlier_moves(channel: Channel, envelope: PackedRecord | None) -> None:
    """Say whether a channel from before format 3 went both ways, or it might pass for a counter."""
    record, plan = channel.store.record, channel.store.plan
    if record["rises"] or record["falls"] or not (record["moves"] or plan):
        return
    fields = fields_of(envelope) if envelope else {}
    if "rises" in fields:
        record["rises"], record["falls"] = fields["rises"], fields["falls"]
    elif plan and plan.reference.rules.step.high:
        record["rises"] = record["falls"] = record["count"] // 2
    record["usual_move"] = record["usual_step"]
    record["spacing"] = record["interval"]


def _check_memento(channel: Channel) -> None:
    """Check the state that `undo` would restore, so that it cannot fail half way."""
    if memento := channel.feedback.memento:
        if len(memento.codes) > MAX_CODES:
            raise ValueError("it has too many codes")
        trial = DetectorSet(channel.store.record.copy())
        trial.follow(channel.policy)
        trial.restore(memento.detectors)


def _seed_envelope(channel: Channel) -> None:
    """Start the envelope of a channel that was saved without one."""
    envelope, record = channel.envelope, channel.store.record
    if not envelope:
        return
    if record["conditions"]:
        envelope.record["opened_at"] = life_cycle.YOUNG
    if channel.store.plan:
        # It starts from the range that the reference saw.
        level = channel.store.plan.reference.rules.level
        if np.isfinite(level.low):
            envelope.record["peak"][:4] = (level.high, -level.low) * 2
