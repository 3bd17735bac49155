"""The rows of a table while it is being read, and how a message quotes them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...errors import listing


class SheetRow(NamedTuple):
    """A row's cells as text, with the number of its line in the file."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass
class Sheet:
    """The rows that are not blank, less the header once it is found.

    A workbook has no `separator`. Only a table in memory knows which columns hold `floats`, and
    the levels of those that are `categorical`.
    """

    path: Path | str
    rows: list[SheetRow]
    separator: str | None = None
    header: list[str] = field(default_factory=list)
    has_header: bool = True
    floats: set[str] = field(default_factory=set)
    categorical: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, rows: list[SheetRow], what: str) -> None:
        if rows:
            lines = {row.line for row in rows}
            self.rows = [row for row in self.rows if row.line not in lines]
            self.warnings.append(f"Left out of {self.path} as {what}: {quoted(rows)}.")


def usual_width(rows: Iterable[Sequence[str]]) -> int:
    """The commonest number of cells. Titles and notes, which have one, get no vote."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def column_of(rows: Iterable[SheetRow], index: int) -> list[str]:
    """The cells at `index`, of those rows that are long enough."""
    return [row.cells[index] for row in rows if index < len(row.cells)]


def quoted(rows: Iterable[SheetRow]) -> str:
    """Show rows in a message, as in "line 9 ('Total | 216.25')"."""
    shown = []
    for row in rows:
        text = " | ".join(row.filled)
        if len(text) > 60:
            text = text[:57] + "..."
        shown.append(f"line {row.line} ({text!r})")
    return listing(shown, 4)
