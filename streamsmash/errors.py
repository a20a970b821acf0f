"""The failures that reach a user as one message: where, what, and what to do."""


class StreamsmashError(Exception):
    """Something could not be done. Commands exit with status 1."""


class InputError(StreamsmashError, ValueError):
    """A file, setting or argument is wrong. Commands exit with status 2."""


class StateError(StreamsmashError):
    """Saved state is damaged, or comes from a later release."""
