"""`streamsmash run CONFIG`: run one worker.

To share the input partitions, start more workers with the same settings. On SIGTERM or Ctrl-C, a
worker saves its channels and exits. A second signal stops it immediately, which is also safe.

It logs to standard error, with times in UTC. On a terminal, warnings are coloured unless NO_COLOR
is set.
"""

import argparse
import logging

from streamsmash.cli.shared.compiling import announce_compiling, share_compiling


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the settings file")


def main(args: argparse.Namespace) -> None:
    from streamsmash import logs
    from streamsmash.settings import load_settings

    settings = load_settings(args.config)
    logs.configure(settings.log.format)
    announce_compiling(logging.getLogger(__name__).info)
    share_compiling()

    from streamsmash.kafka.worker.service import run

    run(settings)
