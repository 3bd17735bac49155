"""Contrasts as users write them. They are parsed, never run."""

import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from ..errors import InputError, listing
from ..stats.arrays import Floats
from .tables.text import NUMBER, tidy

Contrast = str | Sequence[float] | Sequence[Sequence[float]]

_DEEPEST = 50
_UNSIGNED = re.compile(NUMBER.pattern.removeprefix("[+-]?") + r"(?![\w.])")


def contrast_weights(contrast: Contrast, effects: Mapping[str, Floats]) -> Floats:
    """Weights of shape (p,) for a t test, or (rows, p) for an F test.

    A string holds weights ("1 -1") or an expression in the names of `effects`
    ("patient - (a + b) / 2"), and rows of either, split by semicolons, make an F test.
    """
    if not isinstance(contrast, str):
        return _weight_array(list(contrast), contrast)
    text = tidy(contrast)
    rows = [_row_weights(row.strip(), effects) for row in text.split(";") if row.strip()]
    if not rows:
        raise InputError("The contrast is empty.")
    if ";" not in text:
        return rows[0]
    return _weight_array([row for rows_of in rows for row in np.atleast_2d(rows_of)], contrast)


def _weight_array(rows: list, contrast: Contrast) -> Floats:
    try:
        return np.array(rows, dtype=np.float64)
    except ValueError:
        raise InputError(f"The rows of the contrast {contrast!r} differ in length.") from None


def _row_weights(text: str, effects: Mapping[str, Floats]) -> Floats:
    words = re.split(r"\s*,\s*|\s+", text.strip("[] "))
    if all(NUMBER.fullmatch(word) for word in words):
        return np.array([float(word) for word in words])
    with np.errstate(all="ignore"):  # The model refuses weights that are not finite.
        return _Expression(text, effects).parse()


class _Expression:
    """A recursive-descent parser. Numbers are 0-d arrays, and effects vectors or F's matrices."""

    def __init__(self, text: str, effects: Mapping[str, Floats]) -> None:
        self._text = text
        self._effects = effects
        self._rest = text  # What is still to be read.
        self._depth = 0

    def parse(self) -> Floats:
        weights = self._sum()
        if self._rest:
            self._fail(f"{self._rest!r} was not expected")
        if weights.ndim == 0:
            self._fail("it names no effect")
        return weights

    def _sum(self) -> Floats:
        total = self._product()
        while operator := self._take("+-"):
            term = self._product()
            if total.ndim != term.ndim or term.ndim > 1:
                self._fail("only single effects can be added or subtracted")
            total = total + term if operator == "+" else total - term
        return total

    def _product(self) -> Floats:
        result = self._factor()
        while operator := self._take("*/"):
            factor = self._factor()
            if factor.ndim and (result.ndim or operator == "/"):
                self._fail("an effect can be multiplied or divided only by a number")
            result = result * factor if operator == "*" else result / factor
        return result

    def _factor(self) -> Floats:
        sign = 1.0
        while operator := self._take("+-"):
            sign *= -1 if operator == "-" else 1
        effect = self._effect()
        if effect is not None:
            return sign * effect
        if self._take("("):
            self._depth += 1
            if self._depth > _DEEPEST:
                self._fail("its brackets are nested too deeply")
            inner = self._sum()
            if not self._take(")"):
                self._fail("a bracket is not closed")
            self._depth -= 1
            return sign * inner
        if number := _UNSIGNED.match(self._rest):
            self._rest = self._rest[number.end() :]
            return np.array(sign * float(number[0]))
        self._fail(f"no effect is named at {self._rest!r}" if self._rest else "it ends too soon")

    def _effect(self) -> Floats | None:
        """Consume the longest name of an effect that stands here. It may hold spaces or hyphens."""
        matches = {}
        for name in self._effects:
            found = re.match(rf"([`'\"]?){re.escape(name)}\1(?!\w)", self._rest, re.IGNORECASE)
            if found and not NUMBER.fullmatch(name):
                matches[name] = (found.end(), name in found[0])
        if not matches:
            return None
        best = [name for name, rank in matches.items() if rank == max(matches.values())]
        if len(best) > 1:
            self._fail(f"a name could mean {listing(best)}")
        end, _ = matches[best[0]]
        self._rest = self._rest[end:]
        return self._effects[best[0]]

    def _take(self, symbols: str) -> str:
        self._rest = self._rest.lstrip()
        if not self._rest.startswith(tuple(symbols)):
            return ""
        symbol, self._rest = self._rest[0], self._rest[1:]
        return symbol

    def _fail(self, reason: str) -> NoReturn:
        raise InputError(
            f"The contrast {self._text!r} cannot be read: {reason}.{self._hint()} The design's "
            f"effects are {listing(self._effects, 30)}."
        )

    def _hint(self) -> str:
        """Suggest how to write the contrast, if its numbers are all levels of one factor."""
        numbers = _UNSIGNED.findall(self._text)
        if not numbers or re.search(r"[^\d\s.+()-]", self._text):
            return ""
        for factor in dict.fromkeys(name.partition("[")[0] for name in self._effects):
            if all(f"{factor}[{number}]" in self._effects for number in numbers):
                meant = _UNSIGNED.sub(factor.replace("\\", r"\\") + r"[\g<0>]", self._text)
                return f" A bare number is a weight: for the levels of {factor}, write {meant!r}."
        return ""
