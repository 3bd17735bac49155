"""What a column's cells mean. Each column is judged alone, so that none can change another."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .text import NUMBER, name_key

_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "n.a.", ".", "-"})
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")

COMMA_NUMBER = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<mark>[.,'’ ])[0-9]{3}(?:(?P=mark)[0-9]{3})*"
    r"(?:(?!(?P=mark))[.,][0-9]+)?"
)
# Such as 12%, $3, (4) or '7: plainly a number, in a form that is not read.
_DECORATED_NUMBER = re.compile(r"\W*[0-9][0-9\W]*")

_NOT_SECONDS = "ms|msecs?|milliseconds?|mins?|minutes?"
UNIT = re.compile(
    rf"{_NOT_SECONDS}|s|secs?|seconds?|h|hours?|days?|weeks?|months?|y|yrs?"
    r"|years?|[mc]m(?:\^?[23]|[²³])?|m|ml|l|cc|[mk]?g|kg/m[2²]|hz|rad|radians|deg|degrees|points?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(rf"([+-]?[0-9][0-9.,' ]*?) ?({UNIT.pattern})", re.IGNORECASE)


def _plain_digits(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma, or grouped digits."""
    cell = _plain_digits(cell)
    return bool(NUMBER.fullmatch(cell) or COMMA_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def holds_numbers(cells: Iterable[str]) -> bool:
    """Whether there are values, and at least half of them are numbers."""
    values = [cell for cell in cells if not is_missing(cell)]
    return bool(values) and 2 * sum(map(is_number, values)) >= len(values)


def is_meant_as_numbers(values: Sequence[str]) -> bool:
    """Whether half the values are numbers, counting those with a unit or in a refused form."""
    values = [_plain_digits(value) for value in values]
    count = sum(bool(NUMBER.fullmatch(v) or _DECORATED_NUMBER.fullmatch(v)) for v in values)
    # A few values that repeat, such as 10 mg and 20 mg, are the names of groups.
    if len(set(values)) > max(4, len(values) / 2):
        count += sum(bool(_WITH_UNIT.fullmatch(value)) for value in values)
    return 2 * count >= len(values)


def is_wrong_time_unit(column: str, unit: str) -> bool:
    """Whether a column of event timing has a unit other than seconds. A covariate may have any."""
    is_timing = re.fullmatch("onsets?|durations?|dur|start|time", name_key(column))
    return bool(is_timing and re.fullmatch(_NOT_SECONDS, unit, re.IGNORECASE))


@dataclass(frozen=True)
class Notation:
    """How one column writes its numbers.

    Attributes
    ----------
    decimal, thousands : frozenset of str
        The marks that some cell uses in a way that leaves no doubt.
    doubtful : frozenset of str
        The marks of cells such as 1.234 and 1,234.
    has_whole_numbers : bool
        Whether some cell has no mark.
    straddles_1000 : bool
        Whether cells such as 950 stand beside doubtful ones such as 1.020.
    unit : str
        The unit that follows every number, if there is one.
    """

    decimal: frozenset[str]
    thousands: frozenset[str]
    doubtful: frozenset[str]
    has_whole_numbers: bool
    straddles_1000: bool
    unit: str

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Notation":
        values = {_plain_digits(cell) for cell in cells if not is_missing(cell)}
        unit = _shared_unit(values)
        decimal, thousands, doubtful, whole = set(), set(), set(), set()
        for value in values:
            if unit:
                value = value.removesuffix(unit).rstrip()
            if value.lstrip("+-").isdecimal():
                whole.add(value.lstrip("+-"))
            elif _MAYBE_THOUSANDS.fullmatch(value):
                doubtful.add(value.lstrip("+-"))
            elif NUMBER.fullmatch(value):
                if "." in value:
                    decimal.add(".")
            elif COMMA_NUMBER.fullmatch(value):
                decimal.add(",")
            elif grouped := _GROUPED.fullmatch(value):
                thousands.add(grouped["mark"])
                decimal |= {mark for mark in ".," if mark in value} - {grouped["mark"]}
        has_hundreds = any(len(value) == 3 for value in whole)
        are_small = all(len(value) <= len("99.999") for value in doubtful)
        return cls(
            frozenset(decimal),
            frozenset(thousands),
            frozenset(value[-4] for value in doubtful),
            bool(whole),
            has_hundreds and are_small,
            unit,
        )

    def readings(self, cell: str, separator: str | None) -> list[str]:
        """Return the numbers that a cell could mean, as Python writes them: none, one or two."""
        cell = _plain_digits(cell).removesuffix(self.unit).rstrip()
        if _MAYBE_THOUSANDS.fullmatch(cell):
            return self._doubtful_readings(cell, separator)
        if NUMBER.fullmatch(cell) or COMMA_NUMBER.fullmatch(cell):
            return [cell.replace(",", ".")]
        if grouped := _GROUPED.fullmatch(cell):
            return [cell.replace(grouped["mark"], "").replace(",", ".")]
        return []

    def _doubtful_readings(self, cell: str, separator: str | None) -> list[str]:
        mark = cell[-4]
        fraction, whole = cell.replace(",", "."), cell.replace(mark, "")
        if mark in self.thousands:
            return [fraction, whole] if mark in self.decimal else [whole]
        if self.decimal:
            return [fraction] if self.decimal == {mark} else [fraction, whole]
        if mark == "." and separator is None:  # A workbook stores numbers, not their looks.
            return [fraction]
        # Spreadsheets split by semicolons where the comma is the decimal mark.
        is_usual = mark == "." or separator == ";"
        if is_usual and not self.straddles_1000 and len(self.doubtful) == 1:
            return [fraction]
        return [fraction, whole]


def _shared_unit(values: set[str]) -> str:
    units = set()
    for value in values:
        found = _WITH_UNIT.fullmatch(value)
        if found is None:
            return ""
        units.add(found[2])
    return units.pop() if len(units) == 1 else ""
