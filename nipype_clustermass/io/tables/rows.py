"""The rows of a file before its header is known, and how a message quotes them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import listing


class SheetRow(NamedTuple):
    """A row's cells as text, with the number of its line in the file."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. A workbook's have no `separator`."""

    rows: list[SheetRow]
    separator: str | None = None
    warnings: list[str] = field(default_factory=list)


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
