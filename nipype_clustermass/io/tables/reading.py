"""From a file's rows to named columns, with a warning for whatever is left out or interpreted."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from ...design.groups.column_roles import SUBJECT_COLUMNS
from ...design.tables.cells import Notation, holds_numbers, is_missing, is_number
from ...design.tables.table import Table
from ...design.tables.text import IMAGE_NAME, NO_VOXELWISE_COVARIATES, NUMBER, name_key
from ...errors import InputError, listing
from .. import limits
from ..files import existing_file
from ..memory import InMemory, Source
from . import margins
from .delimited import read_delimited
from .frames import read_in_memory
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

    The columns of an array, or of a file whose first row holds only numbers, are named x1, x2, ...
    With `allow_empty`, a header alone gives a table with no rows, and not a refusal.
    """
    if isinstance(name, InMemory):
        sheet = read_in_memory(name, allow_empty)
    else:
        sheet = _read_file(existing_file(name), allow_empty)
    columns = _named_columns(sheet)
    notations = {name: Notation.of(cells) for name, cells in columns.items()}
    for column in sheet.floats:
        notations[column] = replace(notations[column], decimal=notations[column].decimal | {"."})
    _warn_of_mixed_marks(sheet, notations)
    return Table(
        path=sheet.path,
        names=tuple(columns),
        rows=tuple(zip(*columns.values(), strict=True)),
        lines=tuple(row.line for row in sheet.rows),
        notations=notations,
        separator=sheet.separator,
        has_header=sheet.has_header,
        warnings=tuple(sheet.warnings),
        categorical=sheet.categorical,
    )


def _read_file(path: Path, allow_empty: bool) -> Sheet:
    """Find a file's header and its rows of data, each with a cell for every column."""
    sheet = _read_sheet(path)
    sheet.leave_out(margins.titles(sheet.rows), "a title above the table")
    first = sheet.rows[0]
    if _is_numbers(first) or _is_labelled_data(sheet.rows):
        sheet.has_header = False
        sheet.header = [f"x{index + 1}" if cell else "" for index, cell in enumerate(first.cells)]
    else:
        sheet.header = sheet.rows.pop(0).cells
        if sheet.rows and margins.is_rule(sheet.rows[0]):
            del sheet.rows[0]
        sheet.leave_out(margins.repeated_headers(sheet), "a repeat of the header")
        if len(sheet.rows) > 1 and margins.starts_with_units(sheet):
            sheet.leave_out(sheet.rows[:1], "a row of units")
        _warn_of_doubtful_header(sheet)
    sheet.leave_out(margins.footers(sheet), "a total or a note below the table")
    if not sheet.rows and not allow_empty:
        raise InputError(f"{path} has a header but no rows.")
    if (not sheet.has_header or not sheet.header[0]) and _starts_with_subjects(sheet):
        sheet.header[0] = "participant_id"
    while not sheet.header[-1]:
        sheet.header.pop()
    _check_long_rows(sheet)
    _fill_short_rows(sheet)
    _check_unnamed_columns(sheet)
    return sheet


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


def _starts_with_subjects(sheet: Sheet) -> bool:
    """Whether the first column holds BIDS's subjects, and no other is named for them."""
    if not sheet.rows or any(name_key(name) in SUBJECT_COLUMNS for name in sheet.header):
        return False
    return all(row.cells[0].startswith("sub-") for row in sheet.rows)


def _warn_of_doubtful_header(sheet: Sheet) -> None:
    """Warn of a header that may be a first row of numbers with one slip in it."""
    names = [name for name in sheet.header if name]
    columns = (column_of(sheet.rows, index) for index, name in enumerate(sheet.header) if name)
    if holds_numbers(names) and all(map(holds_numbers, columns)):
        sheet.warnings.append(
            f"The first row of {sheet.path} ({listing(names, 5)}) was taken as the header, since "
            "it is not all numbers. If it is data, correct it."
        )


def _width_error(sheet: Sheet, row: SheetRow) -> InputError:
    return InputError(
        f"{sheet.path}, line {row.line} has {len(row.cells)} cell(s), but the table has "
        f"{len(sheet.header)} column(s): {quoted([row])}. Give each column a name and each row a "
        "cell for it (n/a if missing), put quotes around a cell that holds the separator, and "
        "remove any notes."
    )


def _check_long_rows(sheet: Sheet) -> None:
    rows, width = sheet.rows, len(sheet.header)
    for row in rows:
        if any(row.cells[width:]):
            raise _width_error(sheet, row)
    if sheet.separator != ",":
        return
    # A comma in a cell pushes the rest along, and shows only as an empty cell too many if the last
    # one was empty.
    usual = max(width, usual_width([sheet.header, *(row.cells for row in rows)]))
    if longer := [row for row in rows if len(row.cells) > usual]:
        if "" in column_of(rows, width - 1):
            raise _width_error(sheet, longer[0])
        sheet.warnings.append(
            f"In {sheet.path}, the empty cells at the end of {quoted(longer)} were left out."
        )


def _fill_short_rows(sheet: Sheet) -> None:
    """Restore the empty cells that editors trim from a line's end, unless others could be lost."""
    rows, width = sheet.rows, len(sheet.header)
    short = [row for row in rows if len(row.cells) < width]
    if not short:
        return
    if short == rows[-1:]:  # The file may have been cut off.
        raise _width_error(sheet, short[0])
    full = [row for row in rows if len(row.cells) >= width]
    columns = [set(column_of(full, index)) for index in range(width)]
    numeric = [holds_numbers(column) for column in columns]
    for row in short:
        cell, last = row.cells[-1], len(row.cells) - 1
        fitting = [
            index
            for index in range(last, width)
            if cell in columns[index] or (numeric[index] and is_number(cell))
        ]
        if is_missing(cell) or fitting != [last]:
            raise _width_error(sheet, row)
        row.cells.extend([""] * (width - len(row.cells)))
    sheet.warnings.append(
        f"In {sheet.path}, the cells lacking at the end of {quoted(short)} were read as missing."
    )


def _check_unnamed_columns(sheet: Sheet) -> None:
    """Refuse a column without a name, unless it is the row numbers that pandas and R write."""
    for index, name in enumerate(sheet.header):
        cells = column_of(sheet.rows, index)
        if name or not any(cells):
            continue
        if index > 0 or not all(map(str.isdecimal, cells)):
            raise InputError(
                f"Column {index + 1} of {sheet.path} has values "
                f"({listing(filter(None, cells), 3)}) but no name. Name it."
            )
        if cells != sorted(cells, key=lambda cell: (len(cell), cell)):
            sheet.warnings.append(
                f"The first column of {sheet.path} has no name and was left out as row numbers, "
                f"though they are not in order ({listing(cells, 5)}). If they are subjects, name "
                "the column participant_id."
            )


def _named_columns(sheet: Sheet) -> dict[str, list[str]]:
    """Return the cells by name. A column that stands twice, cell for cell, counts once."""
    columns: dict[str, list[str]] = {}
    for index, name in enumerate(sheet.header):
        cells = column_of(sheet.rows, index)
        if name and columns.setdefault(name, cells) != cells:
            raise InputError(f"{sheet.path} has more than one column named {name}. Rename one.")
    return columns


def _warn_of_mixed_marks(sheet: Sheet, notations: dict[str, Notation]) -> None:
    """Warn where 1.234 is read as a fraction though another column has the other decimal mark."""
    separator = sheet.separator
    elsewhere = {mark for notation in notations.values() for mark in notation.decimal}
    for name, notation in notations.items():
        if notation.decimal or notation.thousands or len(notation.doubtful) != 1:
            continue
        (mark,) = notation.doubtful
        is_read = len(notation.readings(f"1{mark}234", separator)) == 1
        is_suspect = separator == ";" or (separator is not None and notation.has_whole_numbers)
        if is_read and is_suspect and elsewhere - {mark}:
            sheet.warnings.append(
                f"In column {name!r} of {sheet.path}, {mark!r} is read as a decimal mark, though "
                "another column uses the other one. If it separates thousands, remove it."
            )
