"""`streamsmash init`: read a sample of a topic, and write the settings that watch it.

It overwrites no file, and changes nothing in Kafka. A secret that is given as text goes into the
file, which only its owner can then read.

A sensor whose value never changed in the sample is left out: add it to input.fields.value. Text
and sequence numbers are left out too, and `init` lists them all. Counters are watched, as rates.
One topic has one layout, so a number next to a list of named readings is not watched.
"""

import argparse
import asyncio
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from streamsmash.cli.shared.connection_flags import (
    absolute,
    add_section_flags,
    has_plain_secret,
    section_from,
)
from streamsmash.cli.shared.outputs import check_output
from streamsmash.cli.shared.terminal import reassure, say, warn
from streamsmash.errors import InputError
from streamsmash.settings import Sasl, SchemaRegistry, Settings, Tls, parse_settings
from streamsmash.settings.input import Format
from streamsmash.settings.keys import Section
from streamsmash.wording import counted

if TYPE_CHECKING:
    from streamsmash.formats.payloads.discovery.findings import Findings
    from streamsmash.formats.payloads.record import Record
    from streamsmash.processing.first_settings import FirstSettings

_SECTIONS: dict[str, Section] = {"tls": Tls, "sasl": Sasl, "registry": SchemaRegistry}
_MAX_SHOWN = 20
_LONGEST_LINE = 600
_FEW_SAMPLES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bootstrap", required=True, metavar="HOST:PORT", help="one or more brokers")
    add("--topic", required=True, help="the topic's name, or a pattern with * and ?")
    add("-o", "--output", required=True, metavar="CONFIG", help="the settings file to create")
    add("--name", help="the deployment's name (default: the name of the settings file)")
    add(
        "--format",
        choices=get_args(Format),
        metavar="FORMAT",
        help="the records' format (default: detected)",
    )
    add(
        "--time-zone",
        metavar="ZONE",
        help="the plant's time zone, such as Europe/Oslo; times without a UTC offset are in it",
    )
    schemas = parser.add_argument_group("Avro and Protobuf", "These say where the schema is.")
    schemas.add_argument("--descriptor", metavar="FILE", help="A .proto file or a descriptor set.")
    schemas.add_argument("--message", metavar="NAME", help="The records' message in that file.")
    schemas.add_argument("--schema-registry", metavar="URL", help="Or the registry's address.")
    add_section_flags(schemas, "registry", SchemaRegistry)
    schemas.add_argument(
        "--registry-ca", metavar="FILE", help="PEM file of the registry's certificate authority."
    )
    security = parser.add_argument_group("TLS and SASL", "These set kafka.tls and kafka.sasl.")
    security.add_argument(
        "--tls",
        action="store_true",
        help="Use TLS, and trust the system's certificate authorities.",
    )
    add_section_flags(security, "tls", Tls)
    add_section_flags(security, "sasl", Sasl)


def main(args: argparse.Namespace) -> None:
    check_output(args.output)
    if os.path.lexists(args.output):
        raise _exists(args.output)
    base = _given(args)

    from streamsmash.formats.payloads.discovery.proposal import propose
    from streamsmash.processing.first_settings import first_settings

    given = _validated(base, args)
    base["name"], records = asyncio.run(_sample(given, keep_name=bool(args.name)))
    reassure(f"Working out the layout of {counted(len(records), 'record')}, for some seconds.")
    findings = propose(records, given.input, args.format)
    if findings.source["format"] == "sparkplug":
        # Sample the oldest records, as a worker would, because the births are there.
        records = asyncio.run(_sample(given, keep_name=True, oldest=True))[1]
        findings = propose(records, given.input, "sparkplug")
    first = first_settings(base, findings, records, args.output)
    _report(first, findings)
    if not first.dry_run.channels:
        raise InputError(f"No channel could be read, so {args.output} was not written.")
    secret = any(has_plain_secret(args, *each) for each in _SECTIONS.items())
    _create(args.output, first.text, private=secret)
    say(f"Wrote {args.output}{', with a secret in it' * secret}.")
    say(f"Next: streamsmash run {args.output}")


def _exists(path: str) -> InputError:
    return InputError(f"{path} exists, and init overwrites no file. Write to another name.")


def _given(args: argparse.Namespace) -> dict[str, Any]:
    """Build the settings that come from the command-line flags."""
    tls, sasl, registry = (section_from(args, *each) for each in _SECTIONS.items())
    kafka = {"bootstrap": args.bootstrap, "tls": tls or args.tls, "sasl": sasl}
    if args.registry_ca:
        registry["tls"] = {"ca": absolute(args.registry_ca)}
    protobuf = {
        "descriptor": args.descriptor and absolute(args.descriptor),
        "message": args.message,
    }
    source = {
        "topics": args.topic.strip(", ").split(","),
        "time_zone": args.time_zone,
        "schema_registry": _without_empty({"url": args.schema_registry} | registry),
        "protobuf": _without_empty(protobuf),
    }
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", Path(args.output).stem).strip("-")[:80]
    return {
        "name": args.name or stem or "plant",
        "kafka": _without_empty(kafka),
        "input": _without_empty(source),
    }


def _without_empty(section: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if value}


def _validated(base: dict[str, Any], args: argparse.Namespace) -> Settings:
    from streamsmash.processing.first_settings import settings_text

    source = base["input"]
    likely = "protobuf" if "protobuf" in source else "avro" if "schema_registry" in source else None
    source = source | {"format": args.format or likely or "json"}
    try:
        return parse_settings(settings_text(base | {"input": source}), "flags")
    except InputError as error:
        raise InputError(re.sub(r"^flags(:\d+)?: ", "From the flags, ", str(error))) from None


async def _sample(
    given: Settings, *, keep_name: bool, oldest: bool = False
) -> tuple[str, "list[Record]"]:
    """Return a deployment name that is not in use on the cluster, and a sample of records."""
    from streamsmash.kafka.cluster import open_cluster
    from streamsmash.kafka.connection import Connection
    from streamsmash.kafka.sampling import sample_records
    from streamsmash.kafka.topics import require_inputs

    connection = Connection(given.kafka)
    async with open_cluster(connection) as cluster:
        topics = await require_inputs(given, cluster)
        taken = await cluster.all_topics()
    if not topics:
        raise InputError("--topic matches no topic.")
    names = [given.name, *(f"{given.name}-{number}" for number in range(2, len(taken) + 2))]
    name = next(each for each in names if keep_name or f"{each}.state" not in taken)
    if name != given.name:
        say(f'Name        "{given.name}" is in use on this cluster, so this one is "{name}".')
    batches = sample_records(connection, topics, oldest=oldest)
    if not (records := [record async for batch in batches for record in batch]):
        raise InputError(
            f"{', '.join(topics)} has no records, so there is nothing to learn their shape from. "
            "Start the producer, or send a recording with `streamsmash replay`, and try again."
        )
    return name, records


def _report(first: "FirstSettings", findings: "Findings") -> None:
    from streamsmash.cli.shared.channel_table import print_channels, print_example
    from streamsmash.processing.advice import warnings
    from streamsmash.processing.first_settings import flow

    dry_run = first.dry_run
    say(f"Records     Read {dry_run.records:,}, as {first.settings.input.format}.")
    print_example(dry_run)
    for heading, text in findings.found.items():
        say(f"{heading:12}{_truncated(text)}")
    reasons: dict[str, list[str]] = {}
    for name, why in findings.left_out.items():
        reasons.setdefault(why, []).append(name)
    for why, names in reasons.items():
        say(f"Left out    {_truncated(', '.join(names))}: {why}.")
    for doubt in findings.questions:
        say(f"Unsure      {doubt.question}")
        say(f"              written: {_truncated(flow(doubt.chosen))}")
        say(f"              or else: {_truncated(flow(doubt.other))}")
    watched = sorted(dry_run.channels)
    print_channels(watched[:_MAX_SHOWN], dry_run, first.rules)
    if len(watched) > _MAX_SHOWN:
        say(f"There are {counted(len(watched), 'channel')} in all. `check` lists them.")
    notes = [*first.notes, *warnings(first.settings, first.rules, dry_run, findings)]
    if watched and max(dry_run.channels[name].samples for name in watched) < _FEW_SAMPLES:
        notes.append("The sample is too small to recognise constants and sequence numbers.")
    for note in notes:
        warn(note)


def _truncated(text: str) -> str:
    return text[:_LONGEST_LINE] + "…" * (len(text) > _LONGEST_LINE)


def _create(path: str, text: str, *, private: bool) -> None:
    try:
        handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
    except FileExistsError:
        raise _exists(path) from None
    with os.fdopen(handle, "w", encoding="utf-8") as file:
        file.write(text)
