"""Apply an operator's command to one partition's channels. No I/O."""

from fnmatch import fnmatchcase

from msgspec.structs import replace

from streamsmash.detection.events import AnomalyEvent
from streamsmash.detection.fleet import Fleet
from streamsmash.errors import InputError
from streamsmash.kafka.commands import Command, Reply, with_library


def obey(
    command: Command, fleet: Fleet, partition: str, partitions: int, now: float
) -> tuple[list[AnomalyEvent], list[Reply]]:
    """The events that the command causes, and this partition's answer."""
    channel = command.channel
    done = Reply(command=command.id, partition=partition, partitions=partitions, outcome="done")
    if command.action != "mute" and channel not in fleet:
        return [], [replace(done, outcome="absent")]
    try:
        match command.action:
            case "export":
                return [], with_library(done, fleet.export(channel).to_bytes())
            case "accept":
                events = fleet.accept(channel, now)
            case "label":
                events = fleet.label(channel, command.label, now)
            case "relearn":
                events = fleet.relearn(channel, now)
            case "mute":
                events = fleet.mute(channel, command.since, command.until, now)
                names = fleet.channels()
                matches = sum(name == channel or fnmatchcase(name, channel) for name in names)
                done = replace(done, channels=matches)
    except InputError as error:
        return [], [replace(done, outcome="refused", message=str(error))]
    return events, [replace(done, resolved=sum(event.state == "resolved" for event in events))]
