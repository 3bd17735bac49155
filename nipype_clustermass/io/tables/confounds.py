"""A run's table of confounds, with its sidecar."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...design.runs.confounds import choose_confounds
from ...errors import InputError
from ...stats.arrays import Floats
from ..files import PathLike
from ..memory import InMemory, Source
from ..text import read_json
from .reading import read_table


def confounds_sidecar(name: PathLike) -> Path:
    """Where the JSON that describes a confounds table would be."""
    return Path(name).with_suffix(".json")


def read_confounds(
    name: Source, n_scans: int, wanted: Sequence[str] | None, censor_fd_mm: float | None = None
) -> tuple[list[tuple[str, Floats]], tuple[str, ...]]:
    """The named (n_scans,) columns that `choose_confounds` picks, and any warnings."""
    table = read_table(name)
    sidecar = partial(_read_sidecar, name)
    columns, warnings = choose_confounds(table, n_scans, wanted, censor_fd_mm, sidecar)
    return columns, table.warnings + warnings


def _read_sidecar(table: Source) -> dict[str, Any]:
    if isinstance(table, InMemory):
        raise InputError(
            f"'acompcor' needs fMRIPrep's JSON sidecar, and {table} is a table in memory, which "
            "has none. Give the file's path, or name the columns in `confounds` instead."
        )
    sidecar = confounds_sidecar(table).absolute()
    if not sidecar.exists():
        raise InputError(
            f"'acompcor' needs the sidecar {sidecar}, which does not exist. Restore it, or name "
            "the columns in `confounds` instead."
        )
    return read_json(sidecar)
