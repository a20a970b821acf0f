"""The settings that say who is told of incidents."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Struct
from msgspec.structs import replace

from streamsmash.settings.schedule import SCHEDULE, Schedule
from streamsmash.settings.secret import Secret
from streamsmash.settings.values import NAME, Conflict


class Receiver(Struct, frozen=True, kw_only=True):
    """The receivers of notices: chat, e-mail, pagers or webhooks."""

    url: Annotated[Secret, "A webhook's URL, or an Apprise URL such as `mailto://…`."]
    format: Annotated[
        Literal["json", "apprise"] | None,
        "`json` posts each event, and `apprise` sends readable messages. Unset: chosen by the URL.",
    ] = None
    severity: Annotated[Literal["warning", "critical"], "The lowest severity that is sent."] = (
        "critical"
    )
    match: Annotated[
        tuple[str, ...],
        "Send only incidents of the channels, assets or cohorts that match these patterns.",
    ] = ("*",)
    name: Annotated[
        str,
        NAME,
        "The receiver's name in logs, metrics and its consumer group. Unset: the name of the "
        "URL's variable or file, or else a checksum.",
    ] = ""
    digest: Annotated[
        Schedule | None,
        SCHEDULE,
        "When to send a digest, such as `daily 07:00` or `monday 07:00 Europe/Oslo`. Without a "
        "zone, it is `input.time_zone`, or else the worker's. Unset: never.",
    ] = None
    digest_only: Annotated[bool, "Send the digest, and no notices of incidents."] = False


def with_names(receivers: Sequence[Receiver]) -> tuple[Receiver, ...]:
    """Give each receiver a unique name, which stays the same when its secret changes."""
    taken = Counter(receiver.name for receiver in receivers)
    named = []
    for index, receiver in enumerate(receivers):
        if receiver.digest_only and not receiver.digest:
            raise Conflict(f"notify[{index}].digest_only", "needs a `digest`, such as daily 07:00.")
        name, copies = receiver.name, 1
        if name and taken[name] > 1:
            raise Conflict(f"notify[{index}].name", "is used by two receivers. Rename one.")
        while not name or (not receiver.name and taken[name]):
            name, copies = receiver.url.nickname + f"-{copies}" * (copies > 1), copies + 1
        taken[name] = 1
        named.append(replace(receiver, name=name))
    return tuple(named)
