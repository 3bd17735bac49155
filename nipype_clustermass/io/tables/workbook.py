"""An `.xlsx` workbook into rows."""

import zipfile
from pathlib import Path
from typing import Any

from ...design.tables.cells import is_number
from ...design.tables.text import tidy
from ...errors import InputError, listing
from ..text import require_table_size
from .rows import Sheet, SheetRow


def read_workbook(path: Path) -> Sheet:
    """The one sheet that holds a table. Others may be hidden, or hold a column of notes."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            require_table_size(path, sum(member.file_size for member in archive.infolist()))
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Save it as .xlsx or .tsv."
        ) from error
    sheets = {}
    for sheet in book.worksheets:
        require_table_size(path, sheet.max_row * sheet.max_column * 20)
        if rows := _rows(sheet):
            sheets[sheet.title] = rows
    if len(sheets) <= 1:
        return Sheet(path, next(iter(sheets.values()), []))
    tables = [
        title
        for title, rows in sheets.items()
        if book[title].sheet_state == "visible" and not _is_notes(rows)
    ]
    if len(tables) != 1:
        raise InputError(f"{path} has several sheets ({listing(sheets)}). Keep only the table's.")
    others = [title for title in sheets if title != tables[0]]
    warning = (
        f"Only sheet {tables[0]!r} of {path} was read. The others are hidden or hold no table: "
        f"{listing(others)}."
    )
    return Sheet(path, sheets[tables[0]], warnings=[warning])


def _rows(sheet: Any) -> list[SheetRow]:
    cells = [["" if value is None else tidy(str(value)) for value in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:
        # A cell that is merged down a column shows its value beside each of those rows.
        if merged.min_col == merged.max_col:
            for row in cells[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
    return [SheetRow(line, row) for line, row in enumerate(cells, start=1) if any(row)]


def _is_notes(rows: list[SheetRow]) -> bool:
    """Whether a sheet is lines of text that do not repeat, as a column of groups would."""
    texts = [cell for row in rows for cell in row.filled]
    return len(set(texts)) == len(texts) == len(rows) and not any(map(is_number, texts))
