"""The tables that we write, and the reading of them back."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...design.tables.text import NUMBER
from ...stats.pvalues import PValues
from ..files import PathLike, existing_file, write_text

if TYPE_CHECKING:
    import pandas as pd

Column = Sequence[Any] | np.ndarray | PValues

_DIGITS = 10
_SMALLEST_PLAIN_P = 1e-300


@dataclass(frozen=True)
class ResultTable:
    """Columns of equal length, with the name of their file."""

    name: str
    columns: Mapping[str, Column]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd  # It is slow to import, and the commands do without it.

        return pd.DataFrame(
            {
                name: column.value if isinstance(column, PValues) else column
                for name, column in self.columns.items()
            }
        )

    def write(self, folder: Path, prefix: str = "") -> Path:
        return write_tsv(folder / (prefix + self.name), self.columns)


def write_tsv(path: Path, columns: Mapping[str, Column]) -> Path:
    """Write columns of equal length, with n/a for what is missing or not finite."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    cells = [_cells(column) for column in columns.values()]
    writer.writerows(zip(*cells, strict=True))
    return write_text(path, text.getvalue())


def read_tsv(name: PathLike) -> list[dict[str, str]]:
    """The rows as text, so that a P-value of 1e-400 keeps its digits."""
    with existing_file(name).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [{name: _unguarded(text) for name, text in row.items()} for row in rows]


def _unguarded(text: str) -> str:
    return text[1:] if text and text[0] == "'" and _would_run(text[1:]) else text


def _would_run(text: str) -> bool:
    """A spreadsheet would run text that starts like a formula."""
    return text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)


def _cells(column: Column) -> list[str]:
    if isinstance(column, PValues):
        return [_p_value(*pair) for pair in zip(column.value, column.log, strict=True)]
    return [_cell(value) for value in column]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if _would_run(value) else value
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value + 0:.{_DIGITS}g}"


def _p_value(p: float, log_p: float) -> str:
    if p > _SMALLEST_PLAIN_P:
        return _cell(p)
    exponent, fraction = divmod(log_p / math.log(10), 1)
    return f"{10**fraction:.7f}e{exponent:.0f}"
