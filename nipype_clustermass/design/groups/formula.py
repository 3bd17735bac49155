"""Model formulas. formulaic splits them into terms; nothing in a term is ever run as Python."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...stats.arrays import Floats
from ..tables.table import Table
from ..tables.text import IMAGE_NAME, NO_VOXELWISE_COVARIATES, tidy
from .column_roles import identifier_columns

_TRANSFORMS = "C(x), center(x), scale(x), log(x) and I(x**2)"
_LONGEST = 2000
_HIGHEST_ORDER = 8


@dataclass(frozen=True)
class Factor:
    """A column of the table, as categories or as numbers passed through `transforms` in turn."""

    name: str
    column: str
    categorical: bool
    transforms: tuple[str | int, ...] = ()

    @classmethod
    def plain(cls, table: Table, name: str) -> "Factor":
        column = table.column(name)
        # A subject's number is a name: as a slope it would quietly undo a paired test.
        is_label = column in identifier_columns(table) or not table.is_numeric(column)
        return cls(column, column, is_label)

    def numbers(self, table: Table) -> Floats:
        values = table.numbers(self.column)
        with np.errstate(all="ignore"):
            for transform in self.transforms:
                if isinstance(transform, int):
                    values = values**transform
                elif transform == "log":
                    values = np.log(values)
                else:
                    values = values - values.mean()
                    if transform != "center":
                        values = values / np.sqrt(values @ values / (len(values) - 1))
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} is not a finite number for every row of {table.path}.")
        return values


#: The factors whose product is one term of a model. The intercept has none.
Term = tuple[Factor, ...]


def parse_formula(formula: str, table: Table) -> list[Term]:
    """The terms of a formula in the table's columns. The intercept is the empty term."""
    _require_no_images(tidy(formula)[:_LONGEST], table)
    terms = []
    for term in _parse_terms(formula):
        factors = [_read_factor(factor, table) for factor in term.factors if factor.expr != "1"]
        terms.append(tuple(dict.fromkeys(factors)))
    return list(dict.fromkeys(terms))


def columns_in_formula(formula: str) -> list[str]:
    """The names in a formula, if it does nothing to them but our few transforms."""
    names = []
    for term in _parse_terms(formula):
        for factor in term.factors:
            if factor.expr == "1":
                continue
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            else:
                names.append(_split_call(factor.expr)[0])
    return list(dict.fromkeys(names))


def formula_columns(
    formula: str, values: Mapping[str, np.ndarray], n_rows: int
) -> dict[str, Floats]:
    """A design under formulaic's own names and coding, which a Stats Model's contrasts refer to."""
    import pandas as pd

    columns_in_formula(formula)  # formulaic evaluates each term, so only ours may reach it.
    frame = pd.DataFrame(dict(values), index=range(n_rows))
    try:
        with np.errstate(all="ignore"):
            matrix = _parse_terms(formula).get_model_matrix(frame, context={}, na_action="raise")
    except Exception as error:  # It wraps some errors of a term, and passes others on.
        raise InputError(f"The formula {formula!r} cannot be computed: {error}") from error
    if not np.isfinite(matrix.to_numpy(dtype=float)).all():
        raise InputError(f"The formula {formula!r} gives numbers that are not finite.")
    return {
        "intercept" if name == "Intercept" else str(name): matrix[name].to_numpy(dtype=float)
        for name in matrix.columns
    }


def _parse_terms(formula: str) -> Any:
    from formulaic import Formula
    from formulaic.formula import SimpleFormula

    text = tidy(formula).removeprefix("~")
    # A product of k factors has 2**k terms, so its size is checked before it is expanded.
    powers = [int(p) for p in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", text)]
    if len(text) > _LONGEST or text.count("*") > 2 * _HIGHEST_ORDER or sum(powers) > _HIGHEST_ORDER:
        raise InputError(f"The formula {formula[:60]!r} is too large.")
    try:
        parsed = Formula(text)
    except Exception as error:  # formulaic passes on the errors of Python's own tokeniser.
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"The formula {formula!r} cannot be read: {reason}") from error
    if not isinstance(parsed, SimpleFormula) or len(parsed) == 0:
        raise InputError(f"Give only a right-hand side, as in 'group + age', not {formula!r}.")
    return parsed


def _require_no_images(formula: str, table: Table) -> None:
    for backticked, bare in re.findall(r"`([^`]*)`|((?:[^\s`+*:()'\"]|\+(?=tlrc|orig))+)", formula):
        word = backticked or bare
        is_column = any(table.find(part) for part in (word, re.split("[-/]", word)[-1]))
        if IMAGE_NAME.search(word) and not is_column:
            raise InputError(f"The formula names an image file, {word}. {NO_VOXELWISE_COVARIATES}")


def _read_factor(parsed: Any, table: Table) -> Factor:
    expression = parsed.expr
    if parsed.eval_method.value == "lookup":
        return Factor.plain(table, expression)
    name, transforms = _split_call(expression)
    column = table.column(name)
    if transforms == ["C"]:
        return Factor(column, column, categorical=True)
    return Factor(expression.replace("`", ""), column, False, tuple(transforms))


def _split_call(expression: str) -> tuple[str, list[str | int]]:
    """The name inside a term's calls, and what they do to it in turn."""
    refusal = InputError(
        f"{expression!r} is not allowed in a formula. Use column names (in backticks if they hold "
        f"spaces or hyphens) and {_TRANSFORMS}."
    )
    try:
        quoted = re.sub("`([^`]*)`", lambda name: repr(name[1]), expression)
        node = ast.parse(quoted, mode="eval").body
    except (SyntaxError, ValueError):
        raise refusal from None

    transforms: list[str | int] = []
    while True:
        match node:
            case ast.Call(func=ast.Name(id=function), args=[inner], keywords=[]) if function in (
                ("C", "I", "center", "scale", "standardize", "log")
            ):
                transforms[:0] = [] if function == "I" else [function]
                node = inner
            case ast.BinOp(left=inner, op=ast.Pow(), right=ast.Constant(value=int(power))) if (
                power <= _HIGHEST_ORDER
            ):
                transforms.insert(0, power)
                node = inner
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                break
            case _:
                raise refusal
    if "C" in transforms and len(transforms) > 1:
        raise refusal
    return name, transforms
