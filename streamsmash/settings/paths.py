"""The two small languages in settings: paths to a field, and templates for a channel's name."""

import re

FieldPath = tuple[str, ...]
Template = tuple[str | FieldPath, ...]

KEY: FieldPath = ("@key",)
TOPIC: FieldPath = ("@topic",)
FIELD: FieldPath = ("@field",)

_STEP = re.compile(r'\.([^.\[\]{}]+)|\.?\["([^"]*)"\]|\.?\[(\d{1,9})\]')


def parse_path(text: str) -> FieldPath:
    """Split a path into its steps, or raise ValueError.

    >>> parse_path('data.axes[0]["x.rms"]')
    ('data', 'axes', '0', 'x.rms')
    """
    rest = "." + text.removeprefix("$.")
    steps = []
    while rest:
        step = _STEP.match(rest)
        if not step:
            raise ValueError(text)
        steps.append(step[step.lastindex or 0])
        rest = rest[step.end() :]
    return tuple(steps)


def parse_template(text: str) -> Template:
    """Split a template into plain text and paths, or raise ValueError.

    >>> parse_template("{site.name}/{@field}")
    (('site', 'name'), '/', ('@field',))
    """
    parts: list[str | FieldPath] = []
    for index, part in enumerate(re.split(r"\{([^{}]*)\}", text)):
        if index % 2:
            parts.append(parse_path(part.strip()))
        elif "{" in part or "}" in part:
            raise ValueError(text)
        elif part:
            parts.append(part)
    return tuple(parts)
