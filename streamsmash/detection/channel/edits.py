"""What an edit of the settings does to a channel: it keeps all that still fits."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamsmash.detection.channel import pace_change
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.channel.plan import Plan
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.incidents.life_cycle import OF_REFERENCE, UNCHECKED
from streamsmash.detection.policy import Policy


def follow(channel: Channel, policy: Policy, basis: str, now: float) -> list[AnomalyEvent]:
    """Apply new settings, and keep all that is still valid. `basis` is that of the old ones."""
    store, growth, events = channel.store, channel.learner.growth, []
    plan, sensitivity = store.plan, channel.policy.sensitivity
    channel.apply(policy)
    if basis != policy.basis and policy.library:
        events = channel.close("reset", "The channel's settings or library changed.", now)
        channel.begin(policy.plan(channel.name))
    elif plan and basis != policy.basis and not growth.own:
        stop_checking(channel)
    elif plan:
        growth.outdated |= not plan.reference.suits(policy.window, policy.circuit)
        if plan.sensitivity != policy.sensitivity:
            shared = None if growth.own else policy.plan(channel.name)
            store.use(shared or Plan(plan.reference, policy.sensitivity))
            channel.set_bounds()
        if growth.outdated and not store.record["conditions"]:
            channel.begin(None)
    if channel.envelope and sensitivity != policy.sensitivity and not store.record["conditions"]:
        channel.envelope.move_limits(policy.sensitivity)
        channel.set_bounds()
    return events


def change_pace(channel: Channel) -> None:
    """Handle a rule's new `interval`, which makes the channel's own pattern outdated."""
    pace_change.change_pace(channel)
    channel.store.record["intervals"] = channel.store.record["beats"] = 0
    channel.learner.growth.outdated |= not channel.policy.library
    if channel.learner.growth.outdated and not channel.store.record["conditions"]:
        channel.begin(None)


@contextmanager
def noting_losses(channel: Channel, losses: list[str]) -> Iterator[None]:
    """If the block makes the channel give up its reference, add what that held to `losses`."""
    growth, held = channel.learner.growth, holdings(channel)
    outdated = growth.outdated
    yield
    if channel.learner.growth is not growth or growth.outdated > outdated:
        losses += held


def holdings(channel: Channel) -> list[str]:
    """What a channel has learnt for its reference, in an operator's words."""
    plan, growth = channel.store.plan, channel.learner.growth
    if not plan:
        return ["the baseline that it has begun"] if channel.store.record["learnt"] else []
    reference = plan.reference
    faults = [a for a, b in zip(reference.labels, reference.normal, strict=True) if not b]
    held = ["its learnt pattern", *["the behaviour that was accepted"] * growth.accepted]
    return (held + [f'the named fault "{name}"' for name in dict.fromkeys(faults)]) * growth.own


def stop_checking(channel: Channel) -> None:
    """Handle a library's removal. A fault that it found must not become the baseline."""
    record = channel.store.record
    found = record["conditions"] & OF_REFERENCE
    channel.begin(None)
    if found:
        record["conditions"] |= UNCHECKED
        channel.shown |= UNCHECKED
