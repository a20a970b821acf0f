"""`python -m streamsmash`."""

import sys

from streamsmash.cli import main

if __name__ == "__main__":
    sys.exit(main())
