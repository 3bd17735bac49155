"""The progress bar of long work."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..stats.resampling.engine import Progress


@contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Progress]:
    """Show progress on a terminal or in a notebook, once the work has taken a second."""
    # None leaves it to tqdm, which would not take a notebook's output for a terminal.
    is_hidden = False if "ipykernel" in sys.modules else None
    with tqdm(total=total, unit=f" {unit}", delay=1, disable=is_hidden, leave=False) as bar:
        yield bar.update
