"""Columns of a design that can be used, but may not hold what the user thinks."""

from collections.abc import Sequence

import numpy as np

from ...errors import listing
from ..tables.table import Table
from ..tables.text import name_key
from .formula import Factor

_MISSING_CODES = (-99999, -9999, -999, -888, -777, -99, -9, -1, 99, 777, 888, 999, 9999, 99999)


def column_warnings(table: Table, factors: Sequence[Factor]) -> tuple[str, ...]:
    """The warnings about the model's `factors`, whose columns have no missing value."""
    warnings = []
    for factor in factors:
        warnings += _similar_name_warnings(table, factor.column)
        if not factor.categorical:
            warnings += _missing_code_warnings(table, factor.column)
            warnings += [] if factor.transforms else _group_code_warnings(table, factor)
    return tuple(dict.fromkeys(warnings))


def _similar_name_warnings(table: Table, column: str) -> list[str]:
    alike = [name for name in table.names if name_key(name) == name_key(column)]
    if all(table.text(name) == table.text(column) for name in alike):
        return []
    return [
        f"{table.path} has columns of nearly one name ({listing(alike)}) with different values. "
        f"The model uses {column!r}. Rename or remove the one that you do not mean."
    ]


def _missing_code_warnings(table: Table, column: str) -> list[str]:
    values = table.numbers(column)
    others = values[~np.isin(values, _MISSING_CODES)]
    if len(others) == 0 or np.ptp(others) == 0:
        return []
    margin = 2 * np.ptp(others)
    is_far = (values < others.min() - margin) | (values > others.max() + margin)
    if others.min() >= 0:
        is_far |= values <= -99
    if not is_far.any():
        return []
    codes = listing(f"{code:g}" for code in np.unique(values[is_far]))
    return [
        f"Column {column!r} of {table.path} has {codes} in {table.places(is_far)}, far from its "
        f"other values ({others.min():g} to {others.max():g}). It was used as a number. If it "
        "marks a missing value, write n/a, and set drop_missing."
    ]


def _group_code_warnings(table: Table, factor: Factor) -> list[str]:
    codes = sorted(set(table.numbers(factor.column).tolist()))
    if not 2 <= len(codes) <= 4 or codes != list(range(1, len(codes) + 1)):
        return []
    return [
        f"{factor.name} holds only {listing(map(int, codes))}, and was taken as a number with one "
        f"slope. If these are groups, write C({factor.name}) in a formula."
    ]
