"""The `streamsmash` program, and `python -m streamsmash`."""

import gc
import sys

from streamsmash.cli import main


def run() -> None:
    """Run the command line as this process's only work."""
    status = main()
    gc.freeze()  # or the collections at exit walk through numba, and slow a short command
    sys.exit(status)


if __name__ == "__main__":
    run()
