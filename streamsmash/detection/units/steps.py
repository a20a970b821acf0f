"""Do the same long piece of work for many units, one step at a time for all of them.

Restoring a channel runs more code than a processor's instruction cache holds. Taking each step for
many channels before the next one saves about a third of the time.
"""

from collections.abc import Generator, Mapping
from typing import TypeVar

T = TypeVar("T")
Steps = Generator[None, None, T]
"""Work that yields between its steps, and returns its result."""


def finish(steps: Steps[T]) -> T:
    """Run all the steps of one piece of work."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: T = end.value
        return result


def finish_together(work: Mapping[str, Steps[object]]) -> dict[str, Exception]:
    """Run each piece of work to its end. Return the errors of those that failed, by key."""
    running, errors = dict(work), {}
    while running:
        for key, steps in list(running.items()):
            try:
                next(steps)
            except StopIteration:
                del running[key]
            except MemoryError:
                raise
            except Exception as error:
                errors[key] = error
                del running[key]
    return errors
