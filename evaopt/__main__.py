"""`python -m evaopt` is the `evaopt` command."""

import sys

from evaopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
