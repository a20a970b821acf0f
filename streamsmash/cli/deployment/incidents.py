"""`streamsmash incidents`: list the open incidents, and then the past ones.

Critical open incidents come first. Past incidents are listed newest first. --since and --until are
compared with the times in the events. The JSON output has `incident`, `state`, `opened`,
`resolved`, `resolution`, `ending` (the last event's summary), `acknowledged`, `reviewed`, `log`,
and the fields of the incident's last finding, whose time is `found`.
"""

import argparse
import time

from streamsmash.cli.shared.plant_history import (
    check_period,
    load_history,
    print_json_lines,
    short_time,
)
from streamsmash.cli.shared.terminal import print_table, say
from streamsmash.cli.shared.time_flags import past
from streamsmash.detection.patterns import matches
from streamsmash.plant.incident import Incident
from streamsmash.settings import load_settings
from streamsmash.wording import counted, epoch_time, show_duration, show_time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the settings file")
    parser.add_argument(
        "--since",
        type=past,
        metavar="TIME",
        help="leave out incidents that ended before this time, such as 2h (default: list all)",
    )
    parser.add_argument(
        "--until", type=past, metavar="TIME", help="leave out incidents that opened after this time"
    )
    parser.add_argument("--log", action="store_true", help="show what happened and who did what")
    parser.add_argument(
        "--channel", default="*", metavar="PATTERN", help="only these channels, such as 'pump-*'"
    )
    parser.add_argument("--json", action="store_true", help="print incidents as JSON Lines")


def main(args: argparse.Namespace) -> None:
    settings = load_settings(args.config)
    check_period(args.since, args.until)
    history = load_history(settings)
    found = [
        each
        for each in history.open() + history.past()
        if each.overlaps(args.since, args.until)
        and any(matches(name, args.channel) for name in each.names)
    ]
    if args.json:
        print_json_lines(found)
        return
    if args.log:
        for incident in found:
            _print_log(incident)
    elif found:
        print_incidents(found)
        say()
    still = sum(each.resolved is None for each in found)
    ends = (("since", args.since), ("until", args.until))
    when = "".join(f" {word} {show_time(end)}" for word, end in ends if end is not None)
    say(f"{counted(still, 'open incident')}, and {len(found) - still:,} past{when}.")


def print_incidents(incidents: list[Incident]) -> None:
    """Print a table with one line for each incident."""
    header = ["Opened (UTC)", "Lasted", "State", "Severity", "Channel", "Summary"]
    print_table(header, map(_row, incidents), right=[1])


def _row(incident: Incident) -> list[str]:
    end = epoch_time(incident.resolved) if incident.resolved else time.time()
    lasted = show_duration(max(end - epoch_time(incident.opened), 0))
    when, state = short_time(incident.opened), _state(incident)
    return [when, lasted, state, incident.severity, incident.channel, incident.summary]


def _state(incident: Incident) -> str:
    if incident.resolved:
        return incident.resolution or "resolved"
    if entry := incident.acknowledged:
        return f"OPEN, ack {entry.by}".rstrip()
    return "OPEN"


def _print_log(incident: Incident) -> None:
    say(f"{incident.channel}  {incident.severity}  {_state(incident)}  {incident.incident}")
    for entry in incident.log:
        signed = f" ({entry.by})" * bool(entry.by) + f' "{entry.note}"' * bool(entry.note)
        say(f"  {short_time(entry.time)} UTC  {entry.kind:<8}  {entry.text}{signed}")
    say()
