"""`python -m nipype_clustermass` is the `clustermass` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
