"""The command table. The workers, the command line and the page's buttons are built from it."""

from streamsmash.detection.commands import logic
from streamsmash.detection.commands.spec import Argument, Button, ButtonField, CommandSpec
from streamsmash.wording import counted

_HOUR, _DAY = 3600, 86400

_BY = Argument("by", "text", "who you are (default: your login name)", ("--by",), "NAME")
_SIGNED = (
    _BY,
    Argument("note", "text", "a remark for the log, such as your reason", ("--note",), "TEXT"),
)
_INCIDENT = Argument(
    "incident", "text", "only this incident, by its id in the JSON output", ("--incident",), "ID"
)

_REMARK = ButtonField("note", "Note (optional)", required=False)
_MUTE_LENGTHS: dict[str, float] = {
    "for 1 hour": _HOUR,
    "for 8 hours": 8 * _HOUR,
    "for 1 day": _DAY,
    "for 1 week": 7 * _DAY,
}

_ROWS = (
    CommandSpec(
        name="ack",
        purpose="say that you are dealing with a channel's open incidents",
        details="The incidents stay open, and a notice goes to chat and e-mail receivers. An "
        "incident that gets worse becomes unacknowledged again.",
        arguments=(*_SIGNED, _INCIDENT),
        run=logic.acknowledge,
        done=lambda _, result: f"acknowledged {counted(len(result.incidents), 'open incident')}",
        button=Button("Acknowledge", "Say that you are dealing with it", (_REMARK,)),
    ),
    CommandSpec(
        name="note",
        purpose="add a note to the log of a channel's latest incident",
        arguments=(Argument("note", "text", "the note", metavar="TEXT"), _BY, _INCIDENT),
        check=logic.check_note,
        run=logic.note,
        done=lambda *_: "added the note",
        button=Button("Add note", "Add to its log", (ButtonField("note", "Note"),)),
        incident_from="latest",
        expires=False,
    ),
    CommandSpec(
        name="review",
        purpose="say whether a channel's latest absorbed change is fine or a fault",
        details="Either verdict takes the change off the list of `changes`. A fault is also taken "
        "out of normal, as by `label`, unless the channel has had another incident since.",
        arguments=(
            Argument("verdict", "text", "fine or fault", metavar="VERDICT"),
            Argument("label", "text", "the fault's name (default: fault)", ("--label",), "LABEL"),
            *_SIGNED,
            _INCIDENT,
        ),
        check=logic.check_review,
        run=logic.review,
        done=logic.reviewed,
        unchanged="the change is recorded as a fault, but it can no longer be taken out of normal. "
        "Run `relearn` after the repair.",
        button=Button("Review", "Take the change off this list", on_incident=False),
        incident_from="to_review",
        expires=False,
    ),
    CommandSpec(
        name="accept",
        purpose="treat a channel's latest incident as normal from now on",
        details="Nothing else becomes normal: after a level of 120 is accepted beside 60, a level "
        "of 80 still fires. A reading beyond the rule's own min or max cannot be accepted. After "
        "accept or label, a reference that was still learning from new samples stops doing so.",
        arguments=_SIGNED,
        run=logic.change,
        done=lambda *_: "this behaviour is normal from now on",
        button=Button(
            "Accept as normal",
            "A false alarm: this behaviour is normal from now on",
            latest_only=True,
        ),
    ),
    CommandSpec(
        name="label",
        purpose="remember a channel's latest incident as a named fault",
        details="If the behaviour had been absorbed, it is taken out of normal again. When it "
        "comes back, it is recognised by its pattern or by how far it goes.",
        arguments=(Argument("label", "text", "the fault's name", metavar="LABEL"), *_SIGNED),
        check=logic.check_label,
        run=logic.label,
        done=lambda request, _: f'this behaviour is named "{request.label}" from now on',
        button=Button(
            "Label",
            "A real fault: name it the next time",
            (ButtonField("label", "Name of the fault"),),
            latest_only=True,
        ),
    ),
    CommandSpec(
        name="relearn",
        purpose="forget a channel's baseline and learn a new one",
        details="Its incidents resolve. A channel that had a library stops using it, named faults "
        "included, until that library changes. A second relearn changes nothing while the channel "
        "is still learning: to start again, give undo and then relearn.",
        arguments=_SIGNED,
        run=logic.change,
        done=lambda *_: "learning a new baseline from the next samples",
    ),
    CommandSpec(
        name="undo",
        purpose="take back a channel's last accept, label or relearn",
        arguments=_SIGNED,
        run=logic.change,
        done=lambda *_: "the last accept, label or relearn is undone",
        button=Button("Undo", "Take back the channel's last accept, label or relearn"),
    ),
    CommandSpec(
        name="mute",
        purpose="raise no incidents on some channels for a time",
        details="The pattern also covers channels that appear later. Mutes add up, but a new one "
        "replaces those of the same pattern that it overlaps. It holds whatever the devices' "
        "clocks say. If no worker is running, the mute is applied when one starts.",
        arguments=(
            Argument(
                "seconds",
                "duration",
                "how long, such as 4h",
                ("--for",),
                "DURATION",
                alternative=True,
            ),
            Argument(
                "lift",
                "switch",
                "end these channels' mutes, planned ones too",
                ("--lift",),
                alternative=True,
            ),
            Argument(
                "since",
                "time",
                "start later, such as 2030-06-01T22:00 in local time (default: now)",
                ("--from",),
                "TIME",
            ),
            *_SIGNED,
        ),
        to_fields=logic.mute_fields,
        run=logic.mute,
        done=logic.muted,
        button=Button(
            "Mute",
            "Raise no incidents on this channel",
            (ButtonField("seconds", "For how long", _MUTE_LENGTHS), _REMARK),
        ),
        pattern=True,
        expires=False,
    ),
    CommandSpec(
        name="unmute",
        purpose="remove the mutes that were given with exactly this pattern",
        details="Other mutes of the same channels stay. `mute --lift` ends those too.",
        arguments=(
            Argument(
                "mute", "text", "only the mute with this id, which `mutes` lists", ("--id",), "ID"
            ),
        ),
        run=logic.unmute,
        done=lambda *_: "the mute is lifted",
        button=Button("Lift", "End this mute now", on_incident=False),
        unchanged="there is no such mute, so nothing changed. `streamsmash mutes` lists them.",
        pattern=True,
        expires=False,
    ),
    CommandSpec(
        name="export",
        purpose="save a running channel's library to a file",
        details="The file holds the channel's baseline, with all that was accepted and labelled. "
        "For an asset it holds each channel's reference, but not the relations between them.",
        arguments=(
            Argument("output", "output", "the file to write", ("-o", "--output"), "LIBRARY"),
        ),
        run=logic.export,
        done=lambda *_: "wrote its library",
        read_only=True,
    ),
)

COMMAND_TABLE = {row.name: row for row in _ROWS}
"""In the order of the page's buttons."""
