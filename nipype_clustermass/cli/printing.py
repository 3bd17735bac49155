"""What a finished command says on the terminal."""

import sys
from pathlib import Path

from ..analysis.loading import files_by_prefix, read_contrast
from ..io.results import names
from ..report.terminal import merged_warnings, result_lines
from .spelling import as_typed


def print_results(folder: Path) -> None:
    """Print the significant clusters of each contrast, the warnings, and where the report is."""
    contrasts = {
        prefix.rstrip("_"): read_contrast(files, with_images=False)
        for prefix, files in files_by_prefix(folder).items()
    }
    print(*result_lines(contrasts), sep="\n", flush=True)
    for text in merged_warnings(contrasts):
        warn(text)
    print(f"Report: {folder / names.REPORT}")


def warn(text: str) -> None:
    """Print a warning, with inputs spelt as the command's options."""
    print(f"Warning: {as_typed(text)}", file=sys.stderr)
