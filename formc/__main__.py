"""`python -m formc` is the `formc` command."""

import sys

from formc.cli import main

if __name__ == "__main__":
    sys.exit(main())
