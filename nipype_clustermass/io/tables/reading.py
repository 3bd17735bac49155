"""From a file's rows to named columns, with a warning for whatever is left out or interpreted."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...design.groups.column_roles import SUBJECT_COLUMNS
from ...design.tables.cells import Notation, holds_numbers, is_missing, is_number
from ...design.tables.table import Table
from ...design.tables.text import IMAGE_NAME, NO_VOXELWISE_COVARIATES, NUMBER, name_key, tidy
from ...errors import InputError, listing
from .. import limits
from ..files import existing_file
from ..memory import InMemory, Source
from . import frames, margins
from .delimited import read_delimited
from .rows import Sheet, SheetRow, column_of, quoted, usual_width
from .workbook import read_workbook

_FAILED_NUMBER = re.compile(r"[+-]?inf(?:inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"$FL2": "an SPSS data file",
    b"\x1f\x8b": "compressed",
}


def read_table(name: Source, allow_empty: bool = False) -> Table:
    """Read delimited text, an `.xlsx` sheet, or a DataFrame, dict of columns or array.

    Parameters
    ----------
    name : path or InMemory
        If its first row holds only numbers, or it is an array, the columns are named x1, x2, ...
    allow_empty : bool
        Whether a header alone gives a table with no rows, and not a refusal.

    Returns
    -------
    Table
        Its `warnings` are for the user.
    """
    if isinstance(name, InMemory):
        return _table_in_memory(name, allow_empty)
    path = existing_file(name)
    sheet = _read_sheet(path)
    warnings = list(sheet.warnings)

    def leave_out(rows: list[SheetRow], what: str) -> None:
        if rows:
            warnings.append(f"Left out of {path} as {what}: {quoted(rows)}.")

    n_titles = margins.count_titles(sheet.rows)
    leave_out(sheet.rows[:n_titles], "a title above the table")
    rows = sheet.rows[n_titles:]
    has_header = not _is_numbers(rows[0]) and not _is_labelled_data(rows)
    if has_header:
        header = rows.pop(0).cells
        if rows and margins.is_rule(rows[0]):
            del rows[0]
        repeats = margins.repeated_headers(path, header, rows)
        leave_out(repeats, "a repeat of the header")
        rows = [row for row in rows if row not in repeats]
        if len(rows) > 1 and margins.is_units(path, header, rows):
            leave_out([rows.pop(0)], "a row of units")
        warnings += _doubtful_header_warnings(path, header, rows)
    else:
        header = [f"x{index + 1}" if cell else "" for index, cell in enumerate(rows[0].cells)]
    n_data = len(rows) - margins.count_footers(rows, sheet.separator)
    leave_out(rows[n_data:], "a total or a note below the table")
    rows = rows[:n_data]
    if (not has_header or not header[0]) and _starts_with_subjects(header, rows):
        header[0] = "participant_id"
    if not rows and not allow_empty:
        raise InputError(f"{path} has a header but no rows.")

    width = max(index for index, name in enumerate(header) if name) + 1
    warnings += _check_long_rows(path, rows, width, sheet.separator)
    warnings += _fill_short_rows(path, rows, width)
    warnings += _check_unnamed_columns(path, header[:width], rows)
    columns = _named_columns(path, header, rows)
    notations = {name: Notation.of(column_of(rows, index)) for name, index in columns.items()}
    warnings += _mixed_mark_warnings(path, notations, sheet.separator)
    return Table(
        path=path,
        names=tuple(columns),
        rows=tuple(tuple(row.cells[index] for index in columns.values()) for row in rows),
        lines=tuple(row.line for row in rows),
        notations=notations,
        separator=sheet.separator,
        has_header=has_header,
        warnings=tuple(warnings),
    )


def _table_in_memory(source: InMemory, allow_empty: bool) -> Table:
    """Read the cells as those of a TSV file, but take every row as data."""
    columns, row_numbers = frames.columns_in_memory(source)
    if not row_numbers and not allow_empty:
        raise InputError(f"{source} has no rows.")
    has_header = [name for name, _ in columns] != list(range(len(columns)))
    cells: dict[str, list[str]] = {}
    notations, factors = {}, set()
    for number, (label, values) in enumerate(columns, start=1):
        name = tidy(str(label)) if has_header else f"x{number}"
        if not name:
            raise InputError(f"Column {number} of {source} has no name. Name it.")
        column = frames.cells_of(values)
        if cells.setdefault(name, column) != column:
            raise InputError(f"{source} has more than one column named {name}. Rename one.")
        notations[name] = notation = Notation.of(column)
        if any(frames.is_float(value) and not np.isnan(value) for value in values):
            notations[name] = replace(notation, decimal=notation.decimal | {"."})
        if str(getattr(values, "dtype", "")) == "category":
            factors.add(name)
    return Table(
        path=source.name,
        names=tuple(cells),
        rows=tuple(zip(*cells.values(), strict=True)),
        lines=tuple(row_numbers),
        notations=notations,
        separator="\t",
        has_header=has_header,
        warnings=tuple(_mixed_mark_warnings(source.name, notations, "\t")),
        categorical=frozenset(factors),
    )


def _read_sheet(path: Path) -> Sheet:
    if IMAGE_NAME.search(path.name):
        raise InputError(f"{path} is an image, where a table is needed. {NO_VOXELWISE_COVARIATES}")
    with path.open("rb") as file:
        start = file.read(4)
    for signature, kind in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {kind}. Save the table as .tsv, .csv or .xlsx.")
    sheet = read_workbook(path) if zipfile.is_zipfile(path) else read_delimited(path)
    if not sheet.rows:
        raise InputError(f"{path} is empty.")
    if max(len(row.cells) for row in sheet.rows) > limits.MOST_TABLE_COLUMNS:
        raise InputError(f"{path} has more than {limits.MOST_TABLE_COLUMNS:,} columns.")
    return sheet


def _is_numbers(row: SheetRow) -> bool:
    values = [cell for cell in row.cells if not is_missing(cell)]
    if not values:
        return all(cell.casefold() in ("nan", "n/a") for cell in row.filled)
    values = [cell for cell in values if not _FAILED_NUMBER.fullmatch(cell)] or values
    return all(is_number(cell) or NUMBER.fullmatch(cell.replace(",", ".")) for cell in values)


def _is_labelled_data(rows: list[SheetRow]) -> bool:
    """Whether the first row is one such as `sub-01,41.0`."""
    first = rows[0].cells
    return margins.starts_with_identifier(rows) and (
        first[0].startswith("sub-") or any(map(is_number, first))
    )


def _starts_with_subjects(header: list[str], rows: list[SheetRow]) -> bool:
    """Whether the first column holds BIDS's subjects, and no other is named for them."""
    is_named = any(name_key(name) in SUBJECT_COLUMNS for name in header)
    return bool(rows) and not is_named and all(row.cells[0].startswith("sub-") for row in rows)


def _doubtful_header_warnings(path: Path, header: list[str], rows: list[SheetRow]) -> list[str]:
    """Warn of a header that may be a first row of numbers with one slip in it."""
    named = [index for index, name in enumerate(header) if name]
    if holds_numbers(header) and all(holds_numbers(column_of(rows, index)) for index in named):
        return [
            f"The first row of {path} ({listing(filter(None, header), 5)}) was taken as the "
            "header, since it is not all numbers. If it is data, correct it."
        ]
    return []


def _width_error(path: Path, row: SheetRow, width: int) -> InputError:
    return InputError(
        f"{path}, line {row.line} has {len(row.cells)} cell(s), but the table has {width} "
        f"column(s): {quoted([row])}. Give each column a name and each row a cell for it (n/a if "
        "missing), put quotes around a cell that holds the separator, and remove any notes."
    )


def _check_long_rows(
    path: Path, rows: list[SheetRow], width: int, separator: str | None
) -> list[str]:
    for row in rows:
        if any(row.cells[width:]):
            raise _width_error(path, row, width)
    if separator != ",":
        return []
    # A comma in a cell pushes the rest along, and shows only as an empty cell too many if the last
    # one was empty.
    usual = max(width, usual_width([[""] * width, *(row.cells for row in rows)]))
    longer = [row for row in rows if len(row.cells) > usual]
    if longer and "" in column_of(rows, width - 1):
        raise _width_error(path, longer[0], width)
    if longer:
        return [f"In {path}, the empty cells at the end of {quoted(longer)} were left out."]
    return []


def _fill_short_rows(path: Path, rows: list[SheetRow], width: int) -> list[str]:
    """Restore the empty cells that editors trim from a line's end, unless others could be lost."""
    short = [row for row in rows if len(row.cells) < width]
    if not short:
        return []
    if short == rows[-1:]:  # The file may have been cut off.
        raise _width_error(path, short[0], width)
    full = [row for row in rows if len(row.cells) >= width]
    columns = [set(column_of(full, index)) for index in range(width)]
    numeric = [holds_numbers(column) for column in columns]

    def fits(cell: str, index: int) -> bool:
        return cell in columns[index] or (is_number(cell) and numeric[index])

    for row in short:
        last = len(row.cells) - 1
        could_be_later = any(fits(row.cells[last], index) for index in range(last + 1, width))
        if could_be_later or is_missing(row.cells[last]) or not fits(row.cells[last], last):
            raise _width_error(path, row, width)
        row.cells.extend([""] * (width - len(row.cells)))
    return [f"In {path}, the cells lacking at the end of {quoted(short)} were read as missing."]


def _check_unnamed_columns(path: Path, header: list[str], rows: list[SheetRow]) -> list[str]:
    """Refuse a column without a name, unless it is the row numbers that pandas and R write."""
    warnings = []
    for index, name in enumerate(header):
        cells = column_of(rows, index)
        if name or not any(cells):
            continue
        if index > 0 or not all(map(str.isdecimal, cells)):
            raise InputError(
                f"Column {index + 1} of {path} has values ({listing(filter(None, cells), 3)}) but "
                "no name. Name it."
            )
        if cells != sorted(cells, key=lambda cell: (len(cell), cell)):
            warnings.append(
                f"The first column of {path} has no name and was left out as row numbers, though "
                f"they are not in order ({listing(cells, 5)}). If they are subjects, name the "
                "column participant_id."
            )
    return warnings


def _named_columns(path: Path, header: list[str], rows: list[SheetRow]) -> dict[str, int]:
    """Each name's position. A column that stands twice, cell for cell, counts once."""
    columns: dict[str, int] = {}
    for index, name in enumerate(header):
        if not name:
            continue
        first = columns.setdefault(name, index)
        if first != index and column_of(rows, first) != column_of(rows, index):
            raise InputError(f"{path} has more than one column named {name}. Rename one.")
    return columns


def _mixed_mark_warnings(
    path: Path | str, notations: dict[str, Notation], separator: str | None
) -> list[str]:
    """Warn where 1.234 is read as a fraction though another column has the other decimal mark."""
    elsewhere = {mark for notation in notations.values() for mark in notation.decimal}
    warnings = []
    for name, notation in notations.items():
        if notation.decimal or notation.thousands or len(notation.doubtful) != 1:
            continue
        (mark,) = notation.doubtful
        is_read = len(notation.readings(f"1{mark}234", separator)) == 1
        is_suspect = separator == ";" or (separator is not None and notation.has_whole_numbers)
        if is_read and is_suspect and elsewhere - {mark}:
            warnings.append(
                f"In column {name!r} of {path}, {mark!r} is read as a decimal mark, though another "
                "column uses the other one. If it separates thousands, remove it."
            )
    return warnings
