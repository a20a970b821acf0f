"""Which channels a pattern means, in settings, mutes and commands alike."""

from fnmatch import fnmatchcase


def matches(channel: str, pattern: str) -> bool:
    """As a shell's glob, but a name with brackets in it still matches itself.

    >>> matches("line-2/flow", "line-*"), matches("axis[0]", "axis[0]"), matches("Flow", "flow")
    (True, True, False)
    """
    return channel == pattern or fnmatchcase(channel, pattern)
