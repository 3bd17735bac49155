"""The tables that we write, and the reading of them back."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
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
_MISSING = "n/a"
_WORDS = {"image", "structure", "peak_region", "regions"}
_COUNTS = {"cluster", "sign", "extent", "extent_voxels", "active_voxels", "peak_index"}


@dataclass(frozen=True)
class ResultTable:
    """Columns of equal length, with the name of their file."""

    name: str
    columns: Mapping[str, Column]

    @classmethod
    def read(cls, file: PathLike) -> "ResultTable":
        """Read one of our tables. A P-value of 1e-400 keeps its digits, in its log."""
        path = existing_file(file)
        with path.open(encoding="utf-8", newline="") as stream:
            reader = csv.DictReader(stream, delimiter="\t", restval="")
            header, rows = reader.fieldnames or (), list(reader)
        columns = {_unguarded(name): _parsed(name, [row[name] for row in rows]) for name in header}
        return cls(path.name, columns)

    def texts(self, column: str) -> list[str]:
        """A column's values as its file spells them."""
        return _texts(self.columns[column])

    def text_rows(self) -> list[dict[str, str]]:
        """Each row's values by column, as the file spells them."""
        rows = zip(*map(self.texts, self.columns), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def frame(self) -> "pd.DataFrame":
        """The table as a DataFrame of its file's values, in which a P-value under 1e-308 is 0."""
        import pandas as pd  # It is slow to import, and the commands do without it.

        frame = {}
        for name in self.columns:
            column = _parsed(name, self.texts(name))
            frame[name] = column.value if isinstance(column, PValues) else column
        return pd.DataFrame(frame)

    def write(self, folder: Path, prefix: str = "") -> Path:
        return write_tsv(folder / (prefix + self.name), self.columns)


def write_tsv(path: Path, columns: Mapping[str, Column]) -> Path:
    """Write columns of equal length, with n/a for what is missing or not finite."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_guarded, columns))
    cells = [map(_guarded, _texts(column)) for column in columns.values()]
    writer.writerows(zip(*cells, strict=True))
    return write_text(path, text.getvalue())


def _parsed(name: str, texts: list[str]) -> Column:
    """A column of a file as P-values, counts, other numbers or words, by its name."""
    if name not in _WORDS:
        with suppress(ValueError):  # A count that some rows lack is a float, with NaN for those.
            if name in _COUNTS:
                return np.array([int(text) for text in texts], dtype=np.int64)
        with suppress(ValueError):
            values = np.array([math.nan if text == _MISSING else float(text) for text in texts])
            if name.startswith(("p_", "q_")) and _MISSING not in texts:
                return PValues(values, np.array([float(Decimal(text).ln()) for text in texts]))
            return values
    return [_unguarded(text) for text in texts]


def _guarded(text: str) -> str:
    return "'" + text if _would_run(text) else text


def _unguarded(text: str) -> str:
    return text[1:] if text and text[0] == "'" and _would_run(text[1:]) else text


def _would_run(text: str) -> bool:
    """Whether a spreadsheet would take the text for a formula."""
    return text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)


def _texts(column: Column) -> list[str]:
    if isinstance(column, PValues):
        return [_p_value_text(*pair) for pair in zip(column.value, column.log, strict=True)]
    return [_text(value) for value in column]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return _MISSING
    return f"{value + 0:.{_DIGITS}g}"


def _p_value_text(p: float, log_p: float) -> str:
    if p > _SMALLEST_PLAIN_P:
        return _text(p)
    exponent, fraction = divmod(log_p / math.log(10), 1)
    return f"{10**fraction:.7f}e{exponent:.0f}"
