"""`streamsmash scan`: find the incidents in recordings, as a worker would.

With several files and no --join, channels are named FILE/COLUMN. A rule in --config applies if it
matches a channel's full name or its column name. Flags override the rules. A scan does not use the
wall clock, so it never reports a silent channel.

With --failures, the incidents are compared with a maintenance log, which has the columns time and
asset, and optionally until. With --save, what was learnt is written as a backup for `restore`. If
there are several sensitivities, the incidents and all output files are those of the first.

The exit status is 0 whether or not there are incidents, and 2 if no channel could be checked. The
terminal shows up to 200 incidents, and a report up to 1,000 with 100 charts. --events writes all.
"""

import argparse
import json
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from streamsmash.cli.shared.outputs import check_output, writing
from streamsmash.cli.shared.reader_flags import add_reader_flags, add_rename_flag, loader_for
from streamsmash.cli.shared.terminal import print_table, say, warn
from streamsmash.cli.shared.time_flags import samples_or_duration, seconds
from streamsmash.errors import InputError

if TYPE_CHECKING:
    from streamsmash.analysis.history.result import BacktestResult
    from streamsmash.analysis.scan import Scanner
    from streamsmash.analysis.scanning.columns import ScanOptions

_MOST_PRINTED = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="files, folders or patterns; each file is scanned separately",
    )
    add("--config", metavar="CONFIG", help="use the rules in this settings file")
    against = parser.add_mutually_exclusive_group().add_argument
    against("--library", help="compare with this library, made by `streamsmash learn`")
    against(
        "--baseline",
        type=samples_or_duration,
        metavar="N",
        help="learn each channel's first N samples, or a duration such as 2h, as normal "
        "(default: 10,000 samples or 10 minutes, whichever is longer, but at most a third "
        "of the channel). "
        "Setting it turns off the checks for wear, trends and unusual hours, unless a rule has "
        "adapt: true",
    )
    add("--window", type=int, metavar="N", help="samples per window (default: automatic)")
    add(
        "--sensitivity",
        type=_numbers,
        action="extend",
        metavar="X",
        help="0.1 to 10; higher values detect smaller changes, and give more false alarms. "
        "Give several, such as 1,0.5,2, to compare them",
    )
    add(
        "--method",
        choices=["counts", "circuit"],
        help="compare by n-gram counts (default), or by the synchronised circuit",
    )
    add("--join", action="store_true", help="treat the files as consecutive parts of one recording")
    add("--events", metavar="OUT.jsonl", help="write all events, including every similarity event")
    add("--report", metavar="OUT.html", help="write an HTML report with charts")
    add("--failures", metavar="LOG", help="compare with this maintenance log: CSV or a workbook")
    add(
        "--horizon",
        type=seconds,
        metavar="DURATION",
        help="how long before a failure an incident counts as a warning of it (default: 7d)",
    )
    add("--save", metavar="BACKUP", help="write what was learnt, for `restore`")
    add_rename_flag(parser)
    add("--json", action="store_true", help="print the result as one JSON object")
    add_reader_flags(parser)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a list like 1,2") from None


def main(args: argparse.Namespace) -> None:
    """Scan every file, write the outputs, and print the result."""
    from streamsmash.analysis.history.renaming import Renaming
    from streamsmash.analysis.scan import Scanner
    from streamsmash.analysis.scan_policies import Overrides, ScanPolicies
    from streamsmash.formats.files.folders import expand

    outputs = [path for path in (args.events, args.report, args.save) if path]
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError("Two of --events, --report and --save name one file. Give each its own.")
    if args.horizon and not args.failures:
        raise InputError("--horizon goes with --failures.")
    renaming, loader = Renaming(args.rename or ()), loader_for(args)
    tables = [*renaming.files, *map(Path, filter(None, [args.failures]))]
    files = expand(args.files)
    # A folder or a pattern may also match the log.
    files = [
        each for each in files if Path(each).resolve() not in map(Path.resolve, tables)
    ] or files
    sensitivities = list(dict.fromkeys(args.sensitivity or [None]))
    first, *others = (
        ScanPolicies(
            args.config, Overrides(args.library, args.baseline, args.window, x, args.method)
        )
        for x in sensitivities
    )
    for path in outputs:
        check_output(path, [*files, *tables, *first.files])
    first.in_zone(loader)
    options, notes = _options(args, first.zone, compared=bool(others))
    options = replace(options, renaming=renaming)
    with ExitStack() as stack:
        events = stack.enter_context(writing(args.events)) if args.events else None
        scan = Scanner(
            first, loader, replace(options, drawn=bool(args.report), save=bool(args.save)), events
        )
        scan.warnings += notes
        scan.run(files, join=args.join)
        results = [_score(scan, options, sensitivities[0], warn)] if options.scored else []
        for policies, sensitivity in zip(others, sensitivities[1:], strict=True):
            other = Scanner(policies, replace(loader, warn=lambda _: None), options)
            other.run(files, join=args.join, title=f"Sensitivity {sensitivity:g}")
            results.append(_score(other, options, sensitivity, lambda _: None))
        if args.report:
            from streamsmash.web.reports.scan_report import ScanDetails, render

            names, shown = [Path(path).name for path in files], results * bool(args.failures)
            about = ScanDetails(names, first.describe_choices(), scan.warnings, shown, first.zone)
            stack.enter_context(writing(args.report)).write(render(scan.done, about).encode())
        if args.save:
            from streamsmash.analysis.history.learnt import as_backup

            stack.enter_context(writing(args.save)).write(as_backup(scan).to_bytes())
    _show(args, scan, results)
    if outputs and not args.json:
        say(f"Wrote {' and '.join(outputs)}.")


def _options(
    args: argparse.Namespace, zone: ZoneInfo | None, *, compared: bool
) -> "tuple[ScanOptions, list[str]]":
    """Read the log. Returns the options for every sensitivity, and warnings about the log."""
    from streamsmash.analysis.history.maintenance_log import read_log
    from streamsmash.analysis.scanning.columns import ScanOptions

    if not (args.failures or args.json or compared):
        return ScanOptions(), []
    log, notes = read_log(args.failures, zone, args.day_first) if args.failures else ([], [])
    for note in notes:
        warn(note)
    options = ScanOptions(most_incidents=math.inf, scored=True, log=log)
    return replace(options, horizon=args.horizon or options.horizon), notes


def _score(
    scan: "Scanner", options: "ScanOptions", sensitivity: float | None, tell: Callable[[str], None]
) -> "BacktestResult":
    from streamsmash.analysis.history.scoring import score, unknown_rows

    if options.log and not any(each.dated for each in scan.done):
        raise InputError(
            "--failures needs recordings with dates, and these have none. Pass --time-column."
        )
    for text in unknown_rows(scan.done, options.log):
        scan.warnings.append(text)
        tell(text)
    return score(scan.done, options.log, options.horizon, sensitivity, scan.policies.zone)


def _show(args: argparse.Namespace, scan: "Scanner", results: "list[BacktestResult]") -> None:
    from streamsmash.cli.recordings import backtest_text

    if args.json:
        print(json.dumps(backtest_text.as_json(scan.done, results, scan.warnings), indent=2))
        return
    _print(scan)
    if args.failures:
        say()
        backtest_text.print_backtest(results[0], scan.policies.zone)
    if len(results) > 1:
        say()
        backtest_text.print_sensitivities(results)


def _print(scan: "Scanner") -> None:
    from streamsmash.analysis.backtest import in_order, incident_text, result_sentence

    incidents = in_order(scan.done)
    zone = f" ({scan.policies.zone or 'UTC'})" * any(
        incident.fired.time for _, incident in incidents
    )
    rows = [
        [
            backtest.name,
            backtest.moment(incident.fired),
            backtest.moment(incident.resolved),
            "{}-{}".format(*backtest.span(incident)),
            incident.severity,
            ": ".join(filter(None, [incident.reason, incident.label])),
            f"{incident.peak:,.1f}",
            incident_text(incident),
        ]
        for backtest, incident in incidents[:_MOST_PRINTED]
    ]
    if rows:
        header = [
            "Channel",
            f"Fired{zone}",
            "Resolved",
            "Samples",
            "Severity",
            "Reason",
            "Peak score",
            "Summary",
        ]
        print_table(header, rows, right={3, 6})
        if hidden := sum(each.incident_count for each in scan.done) - len(rows):
            say(f"... and {hidden:,} more. --events writes them all.")
        say()
    say(f"{result_sentence(scan.done)} {scan.policies.describe_choices()}")
    if scan.policies.shortened:
        say("To change how much is learnt as normal, pass --baseline with a number of samples.")
