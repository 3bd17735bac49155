"""A DataFrame, a dict of columns or an array into columns of text. pandas is never imported."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...design.groups.column_roles import SUBJECT_COLUMNS
from ...design.tables.text import name_key, tidy
from ...errors import InputError
from .. import limits
from ..memory import InMemory

# How None, pandas' NA and NaT, and a masked value print.
_MISSING_OBJECTS = ("None", "<NA>", "NaT", "--")

_Columns = list[tuple[Any, Any]]


def columns_in_memory(source: InMemory) -> tuple[_Columns, list[int]]:
    """Return each column's name and values, and the numbers by which messages name the rows.

    Those are a DataFrame's own, if its index is of distinct integers, and else count from 0.
    """
    content, pandas = source.content, sys.modules.get("pandas")
    index: list[Any] = []
    if pandas and isinstance(content, pandas.DataFrame):
        if content.columns.nlevels > 1:
            raise InputError(f"The columns of {source} are a MultiIndex. Give each a single name.")
        columns, index = [*_index_columns(content), *content.items()], list(content.index)
    elif isinstance(content, Mapping):
        columns = list(content.items())
        _require_alike_columns(source, columns)
    elif isinstance(content, np.ndarray) and content.ndim in (1, 2) and not content.dtype.names:
        array = content.A if isinstance(content, np.matrix) else content
        columns = list(enumerate([array] if array.ndim == 1 else array.T))
    else:
        raise InputError(
            f"{source} is not a table: got {type(content).__name__}. Give a path, a DataFrame, a "
            "dict of columns, or a plain array of 1 or 2 dimensions."
        )
    if len(columns) > limits.MOST_TABLE_COLUMNS:
        raise InputError(f"{source} has more than {limits.MOST_TABLE_COLUMNS:,} columns.")
    n_rows = len(columns[0][1]) if columns else 0
    is_numbered = len({label for label in index if isinstance(label, int)}) == n_rows
    return columns, index if is_numbered else list(range(n_rows))


def cells_of(values: Any) -> list[str]:
    """Return a column as text that keeps every bit, with "" or "nan" for a missing value."""
    values = [float(value) if is_float(value) else value for value in values]
    # One NaN turns a column of integers into floats, whose labels should still be 1 and 2.
    are_whole = not any(value % 1 > 0 for value in values if is_float(value))
    cells = []
    for value in values:
        cell = str(value).removesuffix(".0") if are_whole and is_float(value) else tidy(str(value))
        cells.append("" if cell in _MISSING_OBJECTS and not isinstance(value, str) else cell)
    return cells


def is_float(value: object) -> bool:
    return isinstance(value, float | np.floating)


def _index_columns(frame: Any) -> _Columns:
    """Return the levels of the index that have a name or hold labels."""
    has_subjects = any(
        name_key(str(name)) in SUBJECT_COLUMNS for name in [*frame.index.names, *frame.columns]
    )
    columns = []
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        if name is not None:
            columns.append((name, labels))
        elif not all(isinstance(label, Real) for label in labels):
            are_subjects = labels.is_unique or all(str(text).startswith("sub-") for text in labels)
            name = "participant_id" if are_subjects and not has_subjects else "index"
            columns.append((name, labels))
    return columns


def _require_alike_columns(source: InMemory, columns: _Columns) -> None:
    for name, values in columns:
        if not isinstance(values, list | tuple | range) and getattr(values, "ndim", 0) != 1:
            raise InputError(f"Column {name!r} of {source} must be a list or a 1D array.")
    lengths = {name: len(values) for name, values in columns}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of {source} differ in length: {lengths}.")
    if len({tuple(values.keys()) for _, values in columns if hasattr(values, "keys")}) > 1:
        raise InputError(f"The Series in {source} differ in their index. Join them in a DataFrame.")
