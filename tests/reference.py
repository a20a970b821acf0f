"""The manual's reference for settings, commands and metrics, made from the code.

`python -m tests.reference` (`make docs`) writes those pages from `MARK` on, and the JSON Schemas.
"""

import argparse
import dataclasses
import json
import textwrap
from collections import Counter
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from streamsmash.cli import COMMANDS, GROUPS, command_module
from streamsmash.settings import Address, Secret
from streamsmash.settings.loading import all_keys
from streamsmash.settings.values import Kind
from tests import schemas
from tests.web.live.site import Site, status

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
MARK = "<!-- From here on, `make docs` writes this page from the code. -->\n"
WIDTH = 100
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_LABELS_OF_FEW_VALUES = ("cause", "outcome", "state", "type")
_SECOND_TLS = "input.schema_registry.tls"


class Undescribed(Exception):
    """A setting, an argument or a metric says nothing of itself."""


def _described(name, text):
    if not (text or "").strip():
        raise Undescribed(f"Describe {name} where it is defined.")
    return text


def _table(heads, rows):
    cells = [[cell.replace("|", "\\|") for cell in row] for row in (heads, *rows)]
    lines = ["|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in cells]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def _code(words):
    return ", ".join(f"`{word}`" for word in words)


def settings():
    rows = [_setting(name, key) for name, key in all_keys() if f"{_SECOND_TLS}." not in name]
    return _table(["Key", "Default", "Meaning"], rows)


def _setting(name, key):
    # A key with no words of its own inherits the docstring of its type.
    is_value = isinstance(key.holds, Kind) or key.holds in (Path, Secret)
    inherited = is_value and key.description == key.holds.__doc__
    meaning, _, unset = _described(name, "" if inherited else key.description).partition(" Unset: ")
    if not is_value:
        meaning = "The same keys as `kafka.tls`." if name == _SECOND_TLS else meaning
        return f"**`{name}`**", "", "A list. " * key.many + meaning
    if key.holds is Secret:
        meaning = f"Secret. {meaning}"
    default = unset.removesuffix(".") or ("required" if key.required else _default(key))
    schema = key.holds.schema if isinstance(key.holds, Kind) else {}
    if others := [each for each in schema.get("enum", ()) if f"`{each}`" not in meaning + default]:
        meaning += f" {'Or' if key.default in schema['enum'] else 'One of'} {_code(others)}."
    if "never" in getattr(key.holds, "expected", "") and "never" not in meaning:
        meaning += " Or `never`."
    return f"`{name}`", default, meaning


def _default(key):
    value = key.default
    if value in (None, "", ()):
        return ""
    if isinstance(value, Address):
        return f"`{value.host}:{value.port}`"
    if isinstance(value, float) and key.holds.expected.startswith("a duration"):
        unit = next(unit for unit, size in _UNITS.items() if (value / size).is_integer())
        return f"`{value / _UNITS[unit]:g}{unit}`"
    return _code(value) if key.many else f"`{json.dumps(value).strip(chr(34))}`"


def commands():
    """A row for each command and argument. What many commands share is given once."""
    groups = {name: _groups(name) for name in COMMANDS}
    uses = Counter(group.title for each in groups.values() for group in each[2:])
    tables, shared, said = {heading: ([], []) for heading in GROUPS}, {}, set()
    for heading, name in ((title, each) for title in GROUPS for each in GROUPS[title]):
        (rows, lists), purpose = tables[heading], COMMANDS[name][1]
        own, rest = [], []
        for group in groups[name]:
            for action in group._group_actions:
                _described(f"{name} {_spelling(action)}", action.help)
            if uses[group.title] > 1:
                shared.setdefault(group.title, (group, []))[1].append(name)
            elif group.description:
                flags = _code(action.option_strings[-1] for action in group._group_actions)
                lists.append(f"**`{name}`: {group.title}.** {group.description} {flags}.")
            else:
                own += group._group_actions
        usage = [_spelling(action) for action in own if action.required or action.nargs == "*"]
        for action in own:
            if (row := _argument(action)) not in said:
                rest.append(row)
                said.add(row)
            elif action.option_strings and not action.required:
                usage.append(f"[{action.option_strings[-1]}]")
        rows += [(f"**`{' '.join([name, *usage])}`**", f"**{_described(name, purpose)}**"), *rest]
    parts = []
    for heading, (rows, lists) in tables.items():
        parts += [f"## {heading}", _table(["Command or argument", "Meaning"], rows)]
        parts += map(_wrapped, lists)
    for title, (group, names) in shared.items():
        heading, _, aside = title.partition(" (")
        flags = _table(["Flag", "Meaning"], map(_argument, group._group_actions))
        parts += [f"## {heading.capitalize()}", _wrapped(f"For {_code(names)} ({aside}."), flags]
    return "\n\n".join(parts)


def _groups(name):
    parser = argparse.ArgumentParser(add_help=False)
    command_module(name).add_arguments(parser)
    return parser._action_groups


def _spelling(action):
    value = action.metavar or "|".join(action.choices or ()) or action.dest.upper()
    if not action.option_strings:
        return value + "..." * (action.nargs in ("+", "*"))
    return action.option_strings[0] + f" {value}" * (action.nargs != 0)


def _argument(action):
    return f"`{_spelling(action)}`", action.help


def _wrapped(text):
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def metrics():
    """From a scrape at which every metric has a series."""
    with Site() as site:
        site.own([dataclasses.replace(status("pump", "firing"), value=1.0, usual=(0.0, 2.0))])
        site.metrics.stalled.labels("t", 0).set(1)
        text = site.get("metrics")[1]
    families = sorted(text_string_to_metric_families(text), key=lambda family: family.name)
    rows = [_metric(each) for each in families if not each.name.startswith("streamsmash_process")]
    return _table(["Name", "Type", "Meaning", "Labels"], rows)


def _metric(family):
    assert family.samples, f"Give {family.name} a series in `metrics`, to show its labels."
    name = family.name.removeprefix("streamsmash_") + "_total" * (family.type == "counter")
    labels = []
    for label in family.samples[0].labels:
        if label in _LABELS_OF_FEW_VALUES:
            values = dict.fromkeys(sample.labels[label] for sample in family.samples)
            labels.append(f"`{label}` ({', '.join(values)})")
        elif label != "le":
            labels.append(f"`{label}`")
    return f"`{name}`", family.type, _described(name, family.documentation), ", ".join(labels)


PAGES = {"settings.md": settings, "commands.md": commands, "metrics.md": metrics}


def page(name):
    """What the page should hold: its own opening, and then what the code says."""
    opening = (FOLDER / name).read_text("utf-8").partition(MARK)[0]
    return f"{opening}{MARK}\n{PAGES[name]()}\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(page(name), "utf-8")
    for name, schema in schemas.generate().items():
        (schemas.FOLDER / name).write_text(json.dumps(schema, indent=2) + "\n")
