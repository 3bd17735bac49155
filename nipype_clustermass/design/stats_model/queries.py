"""The queries of the Filter instruction. They are parsed and compared, never run."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools

_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda value, choices: value in choices,
    ast.NotIn: lambda value, choices: value not in choices,
}
_MATCHING = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
# As in pandas, these signs bind as loosely as the words do.
_SIGNS = {"&": " and ", "|": " or ", "~": " not "}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[&|~]|(?<![\w.])[^\W\d][\w.]*""")
_WORDS = ("and", "or", "not", "in", "True", "False")
_LONGEST = 500


class Query:
    """Comparisons of variables and constants, joined by and, or and not.

    Attributes
    ----------
    names : list of str
        The variables in it.
    """

    def __init__(self, text: str, where: str) -> None:
        self._text, self._where = text, where
        self.names: list[str] = []
        try:
            source = _TOKEN.sub(self._translate, text).strip()
            self._tree = ast.parse(source if len(text) <= _LONGEST else "", mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            self._refuse()
        self.passing({name: np.empty(0) for name in self.names}, 0)

    def passing(self, values: Mapping[str, np.ndarray], n_rows: int) -> Bools:
        """The rows where it holds, of (n_rows,) values by name. A missing value fails it."""
        columns = [values[name].tolist() for name in self.names]
        holds = self._holds(self._tree, columns, n_rows)
        for column in columns:
            holds &= np.array([is_known(value) for value in column], dtype=bool)
        return holds

    def texts(self) -> Iterator[tuple[str, str]]:
        """Each quoted text that must equal a value, or differ from it, and the variable's name."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], _MATCHING):
                parts = list(ast.walk(node))
                places = [int(part.id[1:]) for part in parts if isinstance(part, ast.Name)]
                names = [self.names[place] for place in places]
                values = [part.value for part in parts if isinstance(part, ast.Constant)]
                yield from product([value for value in values if isinstance(value, str)], names)

    def _translate(self, token: re.Match[str]) -> str:
        text = token[0]
        if text in _WORDS or text[0] in "'\"":
            return text
        if text in _SIGNS:
            return _SIGNS[text]
        self.names.append(text.strip("`"))
        return f"v{len(self.names) - 1}"

    def _holds(self, node: ast.expr, columns: list[list[Any]], n_rows: int) -> Bools:
        match node:
            case ast.BoolOp(op=joint, values=parts):
                join = np.logical_and if isinstance(joint, ast.And) else np.logical_or
                return join.reduce([self._holds(part, columns, n_rows) for part in parts])
            case ast.UnaryOp(op=ast.Not(), operand=inner):
                return ~self._holds(inner, columns, n_rows)
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [self._side(side, columns, n_rows) for side in (left, *others)]
                holds = np.ones(n_rows, dtype=bool)
                for sign, first, second in zip(signs, sides, sides[1:], strict=False):
                    compare = _COMPARISONS.get(type(sign)) or self._refuse()
                    pairs = zip(first, second, strict=True)
                    holds &= np.array([self._compare(compare, *pair) for pair in pairs], bool)
                return holds
        self._refuse()

    def _side(self, node: ast.expr, columns: list[list[Any]], n_rows: int) -> list[Any]:
        if isinstance(node, ast.Name):
            return columns[int(node.id[1:])]
        if isinstance(node, ast.List | ast.Tuple):
            return [[self._constant(element) for element in node.elts]] * n_rows
        return [self._constant(node)] * n_rows

    def _constant(self, node: ast.expr) -> str | float:
        match node:
            case ast.Constant(value=str() | int() | float() as value):
                return value
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
                return -number
        self._refuse()

    def _compare(self, compare: Callable[[Any, Any], bool], first: Any, second: Any) -> bool:
        if not (is_known(first) and is_known(second)):
            return False
        wants_list = compare in (_COMPARISONS[ast.In], _COMPARISONS[ast.NotIn])
        others = second if wants_list else [second]
        if wants_list != isinstance(second, list) or isinstance(first, list):
            self._refuse()
        if any(isinstance(first, str) != isinstance(other, str) for other in others):
            raise InputError(
                f"{self._where} compares {first!r} with {second!r}, but only one is text. Write "
                "text in quotes, and numbers without."
            )
        return compare(first, second)

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"{self._where} has the Query {self._text!r:.80}. A query may only compare variables "
            "with numbers, quoted text or lists, as in \"rt > 0.2 and side in ['left']\"."
        ) from None


def is_known(value: object) -> bool:
    """Whether a value is present: missing text is None, and a missing number NaN."""
    return value is not None and value == value
