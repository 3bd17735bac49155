"""Contrasts and exchangeability blocks in the files of FSL and PALM."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...design.contrasts import Contrast
from ...design.groups.blocks import BlocksFile
from ...errors import InputError
from ...stats.arrays import Floats
from ..files import PathLike, existing_file
from ..results import names
from ..tables.reading import read_table
from . import fsl

CONTRAST_ENDINGS = (".con", ".fts", ".csv", ".tsv", ".txt")
BLOCKS_ENDINGS = (".grp", ".csv", ".tsv", ".txt")

_Named = tuple[str, Any]


def names_a_file(value: object, endings: tuple[str, ...]) -> bool:
    """Whether `value` is text or a path with one of these lower-case endings."""
    return isinstance(value, str | Path) and str(value).lower().endswith(endings)


def named_contrasts(
    contrasts: Mapping[str, Contrast | None],
) -> dict[str, tuple[str, Contrast | None]]:
    """Each contrast with its name, by a label for file names. A file can give several.

    A file of F tests picks rows of the file of t contrasts that is given with it, or else of the
    `.con` file beside it.
    """
    files = [str(c) for c in contrasts.values() if names_a_file(c, CONTRAST_ENDINGS)]
    t_files = [file for file in files if not file.lower().endswith(".fts")]
    found: list[_Named] = []
    for name, contrast in contrasts.items():
        if not names_a_file(contrast, CONTRAST_ENDINGS):
            found.append((name, contrast))
            continue
        in_file = _contrasts_in(str(contrast), t_files)
        if name in ("", str(contrast)):
            found += in_file
        elif len(in_file) == 1:
            found.append((name, in_file[0][1]))
        else:
            found += [(f"{name} {title}", weights) for title, weights in in_file]
    return dict(zip(names.distinct_labels([name for name, _ in found]), found, strict=True))


def t_contrasts_beside(path: Path) -> list[Path]:
    """The file that an `.fts` file refers to when it is given alone."""
    return [path.with_suffix(".con")] if path.suffix.lower() == ".fts" else []


def _contrasts_in(name: str, t_files: list[str]) -> list[_Named]:
    if name not in t_files:
        return _f_tests(name, _t_file_of(name, t_files))
    if fsl.is_fsl_matrix(existing_file(name)):
        return list(fsl.read_contrasts(name))
    rows = _read_numbers(name)
    first = t_files[0]
    if name != first and np.isin(rows, (0, 1)).all():
        # PALM tells its F tests by an option, so here only their shape can.
        n_contrasts, n_columns = _read_numbers(first).shape
        if rows.shape[1] == n_contrasts == n_columns:
            raise InputError(
                f"{name} could hold t contrasts, or F tests of those in {first}. Give it the "
                "ending .con for t contrasts, or .fts for F tests."
            )
        if rows.shape[1] == n_contrasts:
            return _f_tests(name, first)
    return [(f"c{number}", row.tolist()) for number, row in enumerate(rows, start=1)]


def _t_file_of(f_file: str, t_files: list[str]) -> PathLike:
    if len(t_files) == 1:
        return t_files[0]
    (beside,) = t_contrasts_beside(Path(f_file).absolute())
    if not beside.exists():
        raise InputError(
            f"The F tests of {f_file} pick rows of one file of t contrasts. Give that as a "
            f"contrast too, or put it at {beside}."
        )
    return beside


def _f_tests(name: str, t_file: PathLike) -> list[_Named]:
    picks, t_contrasts = _read_numbers(name), _read_numbers(t_file)
    valid = np.isin(picks, (0, 1)).all() and picks.any(axis=1).all()
    if not valid or picks.shape[1] != len(t_contrasts):
        raise InputError(
            f"Each row of {name} must have a 0 or 1 for each of the {len(t_contrasts)} contrast(s) "
            f"of {t_file}, and pick at least one."
        )
    return [(f"F{number}", t_contrasts[row == 1].tolist()) for number, row in enumerate(picks, 1)]


def read_blocks(name: PathLike) -> BlocksFile:
    """One column of block numbers, or PALM's tree with one level of shuffling.

    In a tree, each column splits the one before. A positive number lets its parts change places,
    and a negative one holds them still (Winkler et al. 2015).
    """
    columns = _read_numbers(name).T
    if len(columns) == 1:
        return BlocksFile(str(name), [repr(value) for value in columns[0].tolist()])
    root, blocks = columns[:2]
    leaves_are_images = len(set(map(tuple, columns.T))) == len(root)
    two_levels = len(columns) == 2 or (len(columns) == 3 and leaves_are_images)
    labels = [repr(value) for value in blocks.tolist()]
    if two_levels and len(set(root)) == 1:
        if root[0] < 0 and (blocks > 0).all():
            return BlocksFile(str(name), labels)
        if root[0] > 0 and ((blocks < 0).all() or len(set(labels)) == len(labels)):
            return BlocksFile(str(name), labels, whole=True)
    if len(columns) == 2 and leaves_are_images and (root > 0).all():
        return BlocksFile(str(name), [repr(value) for value in root.tolist()])
    raise InputError(
        f"{name} is a tree of blocks that shuffles at more than one level, which is not supported. "
        "Give one column of block numbers, and set whole_blocks to shuffle them as wholes."
    )


def _read_numbers(name: PathLike) -> Floats:
    path = existing_file(name)
    if fsl.is_fsl_matrix(path):
        return fsl.read_matrix(path)
    table = read_table(path)
    if table.has_header or table.warnings:
        raise InputError(f"{path} must hold numbers only, with no header, as PALM's files do.")
    values = np.column_stack([table.numbers(column) for column in table.names])
    if np.isnan(values).any():
        raise InputError(f"{path} has a missing value. Fill it in.")
    return values
