"""Today's events against those of release 0.2.0."""

import json
from typing import NamedTuple

import pytest

from tests.release.stories_2 import DEFAULTS, EXPLICIT, KEPT, told
from tests.release.test_events import close_to

RELEASED = [json.loads(line) for line in KEPT.read_text().splitlines()]
FIELDS = {name for event in RELEASED for name in event} - {"summary"}


class Correction(NamedTuple):
    """How a story's events may differ from the release's, because detection was corrected."""

    why: str = ""
    fields: tuple[str, ...] = ()
    """These may have other values."""
    more_events: bool = False
    """New events may come between the release's."""
    dropped: tuple[int, ...] = ()
    """The release's events at these places in the story, counted from 0, were wrong."""


_SOONER = Correction(
    "The critical limit comes from the peaks that recur, and a level that is still moving is not "
    "absorbed. So these events come a few samples sooner or later.",
    fields=("id", "score", "end", "time", "value"),
)
_REFITTED = Correction(
    "An asset that adapts is fitted again as its history grows, so its limits are a little "
    "different, and a warning may come one row before the critical.",
    fields=("id", "incident", "score", "end", "time", "value", "usual"),
    more_events=True,
)
CORRECTIONS: dict[str, Correction] = {
    **dict.fromkeys(("asset_relation", "asset_that_stops", "asset_accept_and_undo"), _REFITTED),
    **dict.fromkeys(("asset_label", "asset_mute_and_relearn"), _REFITTED),
    "baseline_of_a_slow_channel": Correction("Glitches are left out of means.", fields=("score",)),
    **dict.fromkeys(("slow_channel_that_never_adapts", "slow_offset", "slow_ramp"), _SOONER),
    **dict.fromkeys(("slow_absorbed", "slow_limit_and_error_code"), _SOONER),
    "slow_accept_and_undo": _SOONER._replace(
        why="The accepted rise raised a false warning, and after `undo` it is critical at once.",
        dropped=(3, 4, 5),
    ),
    "slow_label": _SOONER._replace(
        why="A labelled rise is named when it comes back.", dropped=(5, 6), more_events=True
    ),
    "slow_mute_and_relearn": _SOONER._replace(
        why="A fault that outlasts a mute is critical at once.", dropped=(3,)
    ),
}
"""By story. Those in `EXPLICIT` must keep their meaning."""


def comparable(events, correction):
    """Without the wording, the digest, and the fields that were added later or may differ."""
    names = FIELDS - set(correction.fields)
    return [
        {name: event[name] for name in event.keys() & names}
        for event in events
        if event["type"] != "digest"
    ]


@pytest.mark.parametrize("story", EXPLICIT + DEFAULTS)
def test_the_events_are_those_of_the_second_release(story):
    released = [event for event in RELEASED if event["story"] == story.__name__]
    correction = CORRECTIONS.get(story.__name__, Correction())
    released = [event for place, event in enumerate(released) if place not in correction.dropped]
    expected = [close_to(event) for event in comparable(released, correction)]
    found = comparable(told(story), correction)
    if correction.more_events:
        remaining = iter(found)
        assert [event for event in expected if event not in remaining] == []
    else:
        assert found == expected


def test_the_kept_events_hold_an_incident_for_each_story_and_every_reason_and_ending():
    anomalies = [event for event in RELEASED if event["type"] == "anomaly"]
    stories, reasons, endings = (
        {event[name] for event in anomalies} for name in ("story", "reason", "resolution")
    )
    assert stories == {story.__name__ for story in EXPLICIT + DEFAULTS}
    assert reasons >= {"unknown", "known_fault", "out_of_range", "flatline"}
    assert reasons >= {"limit", "relation", "odd_one_out"}
    assert endings == {None, "recovered", "absorbed", "accepted", "muted", "reset"}
