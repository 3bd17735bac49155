"""From a table's terms to a design matrix, and to the effects that a contrast can name."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ..tables.table import Table
from ..tables.text import IMAGE_NAME, NO_VOXELWISE_COVARIATES, name_key
from .formula import Factor, Term

INTERCEPT = "intercept"
_MOST_COLUMNS = 5000
_MISSING_CODES = (-99999, -9999, -999, -888, -777, -99, -9, -1, 99, 777, 888, 999, 9999, 99999)

# The factors of one column, each with its level; a covariate's level is None.
_Cell = dict[Factor, str | None]


@dataclass(frozen=True)
class Regressors:
    """A design matrix with a column for every level, so that no level is a hidden reference.

    Attributes
    ----------
    effects : dict
        Weights for each name. A level stands for its mean and a covariate for its slope, each
        averaged equally over the levels of the other factors, as in estimated marginal means.
        A factor, or an interaction with one, stands for the rows of its F test.
    shifts : dict
        For each covariate, the (p, p) change in the parameters if it were centred.
    """

    names: list[str]
    matrix: Floats
    effects: dict[str, Floats]
    shifts: dict[str, Floats]

    @classmethod
    def plain(cls, names: list[str], matrix: Floats) -> "Regressors":
        return cls(names, matrix, dict(zip(names, np.eye(len(names)), strict=True)), {})


def build_regressors(table: Table, terms: list[Term]) -> Regressors:
    """Build the design matrix of `terms`, whose columns must have no missing value."""
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    for factor in factors:
        _require_no_images(table, factor.column)
    levels = {f: _levels(table, f.column) if f.categorical else [None] for f in factors}
    if sum(math.prod(len(levels[f]) for f in term) for term in terms) > _MOST_COLUMNS:
        raise InputError(f"The design would have more than {_MOST_COLUMNS:,} columns.")
    values: dict[tuple[Factor, str | None], Floats] = {}
    for factor in factors:
        if factor.categorical:
            cells = np.array(table.text(factor.column))
            values |= {(factor, level): (cells == level) * 1.0 for level in levels[factor]}
        else:
            values[factor, None] = factor.numbers(table)

    def cells_of(term: Term) -> list[_Cell]:
        combinations = itertools.product(*(levels[factor] for factor in term))
        return [dict(zip(term, chosen, strict=True)) for chosen in combinations]

    columns = [cell for term in terms for cell in cells_of(term)]
    ones = np.ones(len(table))
    matrix = np.column_stack(
        [math.prod((values[p] for p in c.items()), start=ones) for c in columns]
    )

    def marginal(cell: _Cell) -> Floats:
        return np.array([_marginal_weight(cell, column, levels) for column in columns])

    names = [_cell_name(column) for column in columns]
    effects = dict(zip(names, map(marginal, columns), strict=True))
    short_terms = [_cell_name(dict.fromkeys(term), short=True) for term in terms]
    for term, short in zip(terms, short_terms, strict=True):
        sizes = [len(levels[factor]) for factor in term if factor.categorical]
        if not sizes or min(sizes) < 2:
            continue
        rows: Floats = np.ones((1, 1))
        for size in sizes:
            rows = np.kron(rows, np.diff(np.eye(size), axis=0))
        weights = rows @ np.array([marginal(cell) for cell in cells_of(term)])
        effects.setdefault(":".join(factor.name for factor in term), weights)
        if short_terms.count(short) == 1:
            effects.setdefault(short, weights)

    short_names = [_cell_name(column, short=True) for column in columns]
    counts = Counter(short_names)
    for name, short in zip(names, short_names, strict=True):
        if counts[short] == 1:
            effects.setdefault(short, effects[name])
    effects.setdefault(INTERCEPT, marginal({}))

    shifts = {}
    for factor in factors:
        covariate = values.get((factor, None))
        if covariate is not None and not np.isin(covariate, (0, 1)).all():
            offset = covariate.mean() / (covariate.std() or math.inf)
            shifts[factor.name] = offset * np.array(
                [[{**low, factor: None} == high != low for high in columns] for low in columns]
            )
    return Regressors(names, matrix, effects, shifts)


def _require_no_images(table: Table, column: str) -> None:
    """Refuse a column of image files, whose names would otherwise be a factor's levels."""
    files = [cell for cell in table.text(column) if cell and IMAGE_NAME.search(cell)]
    if files:
        raise InputError(
            f"Column {column!r} of {table.path} names image files ({listing(files, 2)}). "
            f"{NO_VOXELWISE_COVARIATES} Give a `formula` without this column, or, if these are the "
            "images to analyse, call it 'image'."
        )


def _levels(table: Table, column: str) -> list:
    present = {cell for cell in table.text(column) if cell is not None}
    declared = [level for level in table.categorical.get(column, ()) if level in present]
    levels = list(dict.fromkeys([*declared, *sorted(present)]))
    plain = {level: normalize("NFKC", level).casefold().rstrip(".,;:") for level in levels}
    spellings = Counter(plain.values())
    if alike := [level for level in levels if spellings[plain[level]] > 1]:
        raise InputError(
            f"Column {column!r} of {table.path} has labels that differ only in case or "
            f"punctuation ({listing(alike)}). Spell each group one way."
        )
    return levels


def _marginal_weight(cell: _Cell, column: _Cell, levels: dict[Factor, list]) -> float:
    """What a column's parameter adds to the marginal mean or slope of a cell."""
    if {f for f in cell if not f.categorical} != {f for f in column if not f.categorical}:
        return 0.0
    return math.prod(
        float(cell[factor] == level) if factor in cell else 1 / len(levels[factor])
        for factor, level in column.items()
    )


def _cell_name(cell: _Cell, short: bool = False) -> str:
    """Name a cell: `sex[female]:center(age)`, or in short `female:age`."""
    parts = []
    for factor, level in cell.items():
        if level is not None:
            parts.append(level if short else f"{factor.name}[{level}]")
        else:
            linear = set(factor.transforms) <= {"center", "scale", "standardize"}
            parts.append(factor.column if short and linear else factor.name)
    return ":".join(parts) or INTERCEPT


def column_warnings(table: Table, factors: Sequence[Factor]) -> tuple[str, ...]:
    """Warn of columns that may not hold what the user thinks. They must have no missing value."""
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
