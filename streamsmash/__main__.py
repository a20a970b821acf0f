"""The `streamsmash` program, and `python -m streamsmash`."""

import gc
import sys

from streamsmash.cli import main

_OBJECTS_A_COLLECTION = 50_000
"""Imports, numba and parsed records make many objects that stay. Python's 700 wastes seconds."""


def run() -> None:
    """Run the command line as this process's only work."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    status = main()
    gc.freeze()  # or the collections at exit walk through numba, and slow a short command
    sys.exit(status)


if __name__ == "__main__":
    run()
