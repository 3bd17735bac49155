"""A table that has been read: its columns as text or as numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Bools, Floats
from .cells import Notation, is_meant_as_numbers, is_missing, is_wrong_time_unit
from .text import name_key


@dataclass(frozen=True)
class Table:
    """A table's cells as text, with the place that each row came from.

    Attributes
    ----------
    path : Path or str
        The file, or the name of a table in memory.
    lines : tuple of int
        Each row's line in the file, or its number in memory.
    notations : dict
        How each column writes its numbers, judged on all the file's rows.
    separator : str or None
        None for a workbook.
    has_header : bool
        Without one, the columns are named x1, x2, ...
    warnings : tuple of str
        What was left out or interpreted. The caller passes these on to the user.
    categorical : dict
        The levels, in order, of each column that a DataFrame declares to be labels.
    """

    path: Path | str
    names: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    notations: Mapping[str, Notation]
    separator: str | None
    has_header: bool
    warnings: tuple[str, ...]
    categorical: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.path, str)

    def place(self, row: int) -> str:
        """Name a row for a message: "line 3" of a file, or "row 1" in memory."""
        return f"{'row' if self.in_memory else 'line'} {self.lines[row]}"

    def places(self, chosen: Bools, most: int = 12) -> str:
        """Name the chosen rows for a message, as in "line(s) 3, 4"."""
        numbers = listing(np.array(self.lines)[chosen], most)
        return f"{'row' if self.in_memory else 'line'}(s) {numbers}"

    def find(self, *wanted: str) -> str | None:
        """Return the first of these columns that exists, whatever its case and word separators."""
        for name in wanted:
            if name in self.names:
                return name
            alike = [column for column in self.names if name_key(column) == name_key(name)]
            if len(alike) == 1:
                return alike[0]
            if alike:
                raise InputError(f"In {self.path}, {name!r} could mean {listing(alike)}.")
        return None

    def column(self, name: str) -> str:
        """Return the table's spelling of a column's name, and refuse one that it lacks."""
        found = self.find(name)
        if found is None:
            raise InputError(f"{self.path} has no column {name!r}; it has {listing(self.names)}.")
        return found

    def text(self, name: str) -> list[str | None]:
        """A column's cells, with None for the missing ones."""
        index = self.names.index(self.column(name))
        return [None if is_missing(row[index]) else row[index] for row in self.rows]

    def is_numeric(self, name: str) -> bool:
        """Whether a column is meant as numbers, so that one typing slip cannot make it labels."""
        if self.column(name) in self.categorical:
            return False
        cells = [cell for cell in self.text(name) if cell is not None]
        is_boolean = self.in_memory and bool(cells) and set(cells) <= {"True", "False"}
        return is_boolean or is_meant_as_numbers(cells)

    def numbers(self, name: str) -> Floats:
        """A column as floats of shape (rows,), with NaN for the missing cells."""
        name = self.column(name)
        return np.array([self._number(cell, name, row) for row, cell in enumerate(self.text(name))])

    def select(self, rows: Sequence[int]) -> "Table":
        return replace(
            self, rows=tuple(self.rows[r] for r in rows), lines=tuple(self.lines[r] for r in rows)
        )

    def _number(self, cell: str | None, name: str, row: int) -> float:
        if cell is None:
            return math.nan
        if self.in_memory and cell in ("True", "False"):
            return float(cell == "True")
        notation = self.notations[name]
        readings = notation.readings(cell, self.separator)
        if len(readings) > 1:
            fault = (
                f"could be {readings[0]} or {readings[1]}. Use decimal points throughout, and no "
                "thousands separators"
            )
            if cell[-4:-3] == ".":
                fault += f"; if it is {readings[0]}, write {readings[0]}0"
        elif not readings or not math.isfinite(float(readings[0])):
            fault = "is not a plain number. Write numbers as in 1234.5, and missing values as n/a"
        elif notation.unit and is_wrong_time_unit(name, notation.unit):
            fault = "is not in seconds. Give onsets and durations in seconds"
        else:
            return float(readings[0])
        raise InputError(f"{self.path}, {self.place(row)}, column {name!r}: {cell!r} {fault}.")
