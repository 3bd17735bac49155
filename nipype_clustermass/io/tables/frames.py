"""A DataFrame, a dict of columns or an array into rows of text. pandas is never imported."""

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
from .rows import Sheet, SheetRow

# How None, pandas' NA and NaT, and a masked value print.
_MISSING_OBJECTS = ("None", "<NA>", "NaT", "--")
_FLOAT = float | np.floating

_Columns = list[tuple[Any, Any]]


def read_in_memory(source: InMemory, allow_empty: bool) -> Sheet:
    """Read the cells as those of a TSV file, but take every row as data."""
    columns, index = _columns_and_index(source)
    if len(columns) > limits.MOST_TABLE_COLUMNS:
        raise InputError(f"{source} has more than {limits.MOST_TABLE_COLUMNS:,} columns.")
    n_rows = len(columns[0][1]) if columns else 0
    if not n_rows and not allow_empty:
        raise InputError(f"{source} has no rows.")
    # Messages number the rows as a DataFrame does, if its index is of distinct integers.
    if len({label for label in index if isinstance(label, int)}) != n_rows:
        index = list(range(n_rows))
    sheet = Sheet(source.name, [SheetRow(number, []) for number in index], "\t")
    sheet.has_header = [label for label, _ in columns] != list(range(len(columns)))
    for number, (label, values) in enumerate(columns, start=1):
        name = tidy(str(label)) if sheet.has_header else f"x{number}"
        if not name:
            raise InputError(f"Column {number} of {source} has no name. Name it.")
        sheet.header.append(name)
        for row, cell in zip(sheet.rows, _cells_of(values), strict=True):
            row.cells.append(cell)
        if any(isinstance(value, _FLOAT) and not np.isnan(value) for value in values):
            sheet.floats.add(name)
        if str(getattr(values, "dtype", "")) == "category":
            sheet.categorical[name] = _cells_of(values.dtype.categories)
    return sheet


def _columns_and_index(source: InMemory) -> tuple[_Columns, list[Any]]:
    content = source.content
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(content, pandas.DataFrame):
        if content.columns.nlevels > 1:
            raise InputError(f"The columns of {source} are a MultiIndex. Give each a single name.")
        return [*_index_columns(content), *content.items()], list(content.index)
    if isinstance(content, Mapping):
        _require_alike_columns(source)
        return list(content.items()), []
    if isinstance(content, np.ndarray) and content.ndim in (1, 2) and not content.dtype.names:
        array = content.A if isinstance(content, np.matrix) else content
        return list(enumerate([array] if array.ndim == 1 else array.T)), []
    raise InputError(
        f"{source} is not a table: got {type(content).__name__}. Give a path, a DataFrame, a "
        "dict of columns, or a plain array of 1 or 2 dimensions."
    )


def _cells_of(values: Any) -> list[str]:
    """Return a column as text that keeps every bit, with "" or "nan" for a missing value."""
    # One NaN turns a column of integers into floats, whose labels should still be 1 and 2.
    are_whole = not any(float(value) % 1 > 0 for value in values if isinstance(value, _FLOAT))
    cells = []
    for value in values:
        if isinstance(value, _FLOAT):
            cell = str(float(value))
            cells.append(cell.removesuffix(".0") if are_whole else cell)
        elif isinstance(value, str) or str(value) not in _MISSING_OBJECTS:
            cells.append(tidy(str(value)))
        else:
            cells.append("")
    return cells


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


def _require_alike_columns(source: InMemory) -> None:
    columns = source.content.items()
    for name, values in columns:
        if not isinstance(values, list | tuple | range) and getattr(values, "ndim", 0) != 1:
            raise InputError(f"Column {name!r} of {source} must be a list or a 1D array.")
    lengths = {name: len(values) for name, values in columns}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of {source} differ in length: {lengths}.")
    if len({tuple(values.keys()) for _, values in columns if hasattr(values, "keys")}) > 1:
        raise InputError(f"The Series in {source} differ in their index. Join them in a DataFrame.")
