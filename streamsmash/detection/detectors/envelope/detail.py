"""Keep the envelope's long means when live samples show more detail than the history did.

The levels of single samples, and of means that are too short, are learnt again. For the weeks
before that, `weeks.estimate` takes them from the next longer mean.
"""

from typing import TYPE_CHECKING

from streamsmash.detection.detectors.envelope.features import LEVELS, RISE, ROUGHNESS, SPAN
from streamsmash.detection.incidents.life_cycle import WEEK
from streamsmash.detection.limits import ENVELOPE_START

if TYPE_CHECKING:
    from streamsmash.detection.detectors.envelope.envelope import Envelope

ROUGHNESS_WAIT = 2 * WEEK
"""Roughness is learnt for so long before it is judged. The means are watching meanwhile, so the
false alarms of a new channel's first weeks can be spared."""


def forget_detail(envelope: "Envelope", shortest: float, sensitivity: float) -> None:
    """Learn the levels again whose span is less than `shortest` seconds."""
    record = envelope.record
    envelope.move_limits(sensitivity)
    which = LEVELS & (shortest > SPAN)
    mid, seen = record["mid"][which], record["seen"][which]
    envelope.forget(which)
    # The mean level is the same at any pace. The live samples begin a week of their own.
    record["mid"][which], record["seen"][which], record["week"] = mid, seen, -1
    record["since"][ROUGHNESS:RISE] = envelope.age + ROUGHNESS_WAIT - ENVELOPE_START
    envelope.move_limits(sensitivity)
