"""Nuisance regressors, chosen from fMRIPrep's confounds or from any table of them."""

import re
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ..tables.table import Table
from ..tables.text import name_key
from .run_design import Columns

_MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
_COLUMNS = {
    "none": [],
    "motion6": _MOTION,
    "motion12": [name + ending for ending in _EXPANSIONS[:2] for name in _MOTION],
    "motion24": [name + ending for ending in _EXPANSIONS for name in _MOTION],
    "wm_csf": ["white_matter", "csf"],
}
STRATEGIES = (*_COLUMNS, "acompcor", "scrub")

#: Gives the table's JSON sidecar, which only some strategies need.
Sidecar = Callable[[], Mapping[str, Any]]

_N_COMPONENTS = 6
_NON_STEADY_STATE = "non*steady*state*outlier*"  # fMRIPrep once wrote it without underscores.
# These compare a volume with the one before, so fMRIPrep leaves their first row empty.
_DIFFERENCES = re.compile("derivative|dvars|framewise_?displacement|rmsd")


def choose_confounds(
    table: Table,
    n_scans: int,
    wanted: Sequence[str] | None,
    censor_fd_mm: float | None,
    sidecar: Sidecar,
) -> tuple[Columns, tuple[str, ...]]:
    """The named columns, and any warnings. Non-steady-state volumes are always modelled.

    `wanted` holds strategies, columns, and patterns with `*`. It defaults to "motion6", or to
    every column of a file that has no header.
    """
    require_row_for_each_scan(table, n_scans)
    is_default = wanted is None
    if wanted is None:
        wanted = ["motion6"] if table.has_header else table.names
    chosen = [column for choice in wanted for column in _columns_for(table, choice, sidecar)]
    chosen += _matching(table, _NON_STEADY_STATE)
    columns = [(column, _read_confound(table, column)) for column in dict.fromkeys(chosen)]
    if censor_fd_mm is not None:
        if not censor_fd_mm > 0:
            raise InputError(f"censor_fd_mm must be positive; got {censor_fd_mm}.")
        moved = _read_confound(table, "framewise_displacement")[1:] > censor_fd_mm
        scans = np.arange(n_scans)
        columns += [(f"censored_{scan + 1}", (scans == scan) * 1.0) for scan in scans[1:][moved]]
    warnings = []
    # A file is fMRIPrep's, with hundreds of columns. Those of a DataFrame have often been chosen.
    if is_default and table.in_memory and (unused := [n for n in table.names if n not in chosen]):
        warnings.append(
            f"By default only motion is modelled, so {table.path} has unused columns: "
            f"{listing(unused, 5)}. Set confound_columns, to '*' for all of them."
        )
    if empty := [column for column, values in columns if not values.any()]:
        warnings.append(
            f"These columns of {table.path} are all zero, and were dropped: {listing(empty)}."
        )
    return [pair for pair in columns if pair[0] not in empty], tuple(warnings)


def require_row_for_each_scan(table: Table, n_scans: int) -> None:
    if len(table) != n_scans:
        raise InputError(
            f"{table.path} has {len(table)} rows, but its run has {n_scans} volumes. Give the "
            "confounds of this run, and if volumes were removed, remove their rows too."
        )


def non_steady_state_columns(table: Table) -> Columns:
    return [(name, _read_confound(table, name)) for name in _matching(table, _NON_STEADY_STATE)]


def filled(values: Floats, column: str, source: object, table: Table | None = None) -> Floats:
    """Fill in the first value, which a difference between volumes lacks. Refuse any other gap."""
    values = values.copy()
    if np.isnan(values[0]) and _DIFFERENCES.search(name_key(column)):
        values[0] = values[1]
    gaps = ~np.isfinite(values)
    if gaps.any():
        volumes = f"volume(s) {listing(np.flatnonzero(gaps) + 1, 5)}"
        raise InputError(
            f"Column {column!r} of {source} has no value in "
            f"{table.places(gaps, 5) if table else volumes}. Fill them in, or choose other "
            "confounds."
        )
    return values


def _columns_for(table: Table, choice: str, sidecar: Sidecar) -> list[str]:
    if choice == "scrub":
        return _matching(table, "motion_outlier*")
    if choice == "acompcor":
        # fMRIPrep finds the components after filtering, so they need its cosines beside them.
        return _anatomical_components(table, sidecar) + _matching(table, "cosine*")
    found = _matching(table, choice) if "*" in choice else []
    if found:
        return found
    names = _COLUMNS.get(choice, [choice])
    if missing := [name for name in names if table.find(name) is None]:
        raise InputError(
            f"{table.path} has no column {listing(missing, 6)}. Set `confounds` to some of "
            f"its columns ({listing(table.names, 8)}), or to strategies: {listing(STRATEGIES)}."
        )
    return [table.column(name) for name in names]


def _matching(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if fnmatchcase(name_key(name), name_key(pattern))]


def _anatomical_components(table: Table, sidecar: Sidecar) -> list[str]:
    """The first aCompCor components of the combined mask, which only the sidecar identifies."""
    about = sidecar()
    combined = []
    for name in _matching(table, "a_comp_cor_*"):
        entry = about.get(name_key(name))
        if isinstance(entry, dict) and entry.get("Mask") == "combined":
            combined.append(name)
    if not combined:
        raise InputError(
            f"The sidecar of {table.path} names no aCompCor component of the combined mask in it. "
            "Name the columns in `confounds` instead."
        )
    return sorted(combined, key=lambda name: (len(name), name))[:_N_COMPONENTS]


def _read_confound(table: Table, column: str) -> Floats:
    return filled(table.numbers(column), column, table.path, table)
