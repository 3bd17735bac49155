"""Rows that are no data: titles, units, repeated headers, totals and notes.

Each is recognised only where it cannot be a row of data. All others stay in the table.
"""

import re
import statistics
from collections.abc import Callable

from ...design.tables.cells import (
    UNIT,
    Notation,
    holds_numbers,
    is_missing,
    is_number,
    is_wrong_time_unit,
)
from ...design.tables.text import NUMBER, name_key
from ...errors import InputError
from .rows import Sheet, SheetRow, column_of, quoted, usual_width

_MOST_MARGIN_ROWS = 30
_SAMPLE_ROWS = 200
_NOTE = re.compile(r"[#*†]|```|(?:notes?|sources?|legend|abbreviations)\s*[:.]", re.IGNORECASE)
_RULE = re.compile(r":?-{2,}:?|={3,}")
_SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    "(grand )?totals?|sum": sum,
    "mean|average|avg": statistics.fmean,
    "median": statistics.median,
    "sd|std|stdev|standard deviation": statistics.stdev,
    "min(imum)?": min,
    "max(imum)?": max,
    "n|count": len,
}


def titles(rows: list[SheetRow]) -> list[SheetRow]:
    """Return the rows above the header, or above the numbers where there is no header."""
    widths = {usual_width(row.cells for row in rows), usual_width(row.filled for row in rows)}
    start = 0
    while start < len(rows) - 1 and _is_comment(rows[start], widths):
        start += 1
    if sum(len(row.filled) > 1 for row in rows[start:]) > len(rows[start:]) / 3:
        while _is_title(rows[start]) and not _is_index_header(rows[start:]):
            start += 1
    start += _count_partial_headers(rows[start : start + _SAMPLE_ROWS])
    return rows[:start]


def _is_comment(row: SheetRow, widths: set[int]) -> bool:
    """Whether a row is a comment. One as wide as the table is its header, even after a #."""
    if row.cells[0].startswith("```"):
        return True
    return row.cells[0].startswith("#") and len(row.cells) not in widths


def _is_title(row: SheetRow) -> bool:
    """Whether a row is one cell of text. Numbers alone are a row of data with a slip in it."""
    words = re.split(r"[\s,;]+", "".join(row.cells))
    return len(row.filled) == 1 and not all(map(NUMBER.fullmatch, words))


def _is_index_header(rows: list[SheetRow]) -> bool:
    """Whether the first row names one column beside the unnamed row names of pandas or R."""
    if len(rows[0].cells) != 2 or rows[0].cells[0]:
        return False
    return (
        rows[1].cells[0].isdecimal()
        or starts_with_identifier(rows[1:])
        or is_number(rows[1].cells[-1])
    )


def starts_with_identifier(rows: list[SheetRow]) -> bool:
    """Whether the first row starts as all others do, with a label such as sub-01 or S01."""
    labels = column_of(rows[:_SAMPLE_ROWS], 0)
    if len(labels) < 3 or not re.search("[0-9]", labels[0]) or is_number(labels[0]):
        return False
    forms = {re.sub("[0-9]+", "0", label) for label in labels}
    return len(forms) == 1 or all(label.startswith("sub-") for label in labels)


def _count_partial_headers(rows: list[SheetRow]) -> int:
    """Count the rows of export details or column groups above a row that names every column."""
    lower_half = rows[len(rows) // 2 :]
    used = {index for row in lower_half for index, cell in enumerate(row.cells) if cell}
    for count, row in enumerate(rows[: min(_MOST_MARGIN_ROWS, len(rows) - 1)]):
        named = {index for index, cell in enumerate(row.cells) if cell}
        if used - {0} <= named:
            if count == 0 or any(is_number(c) or is_missing(c) for c in row.filled):
                return 0
            below = rows[count + 1 :]
            has_numbers = any(holds_numbers(column_of(below, index)) for index in named)
            return count if has_numbers and not all(map(UNIT.fullmatch, row.filled)) else 0
        if is_number(row.filled[0]):
            return 0
    return 0


def is_rule(row: SheetRow) -> bool:
    """Whether a row is the dashes below the header of a Markdown or plain-text table."""
    return all(map(_RULE.fullmatch, row.filled))


def starts_with_units(sheet: Sheet) -> bool:
    """Whether the first row holds only units, above columns of numbers."""
    header, first = sheet.header, sheet.rows[0]
    below = sheet.rows[1:_SAMPLE_ROWS]
    units = {}
    for index, cell in enumerate(first.cells):
        if cell in ("", "-"):
            continue
        unit = cell.strip("()[]")
        is_bracketed = len(unit) == len(cell) - 2 and not is_number(unit)
        is_unit = is_bracketed or unit in ("%", "a.u.") or UNIT.fullmatch(unit)
        if not is_unit or index >= len(header) or not holds_numbers(column_of(below, index)):
            return False
        units[header[index]] = unit
    for name, unit in units.items():
        if is_wrong_time_unit(name, unit):
            raise InputError(
                f"{sheet.path}, line {first.line} gives {name!r} in {unit}. Give onsets and "
                "durations in seconds."
            )
    if units:
        return True
    # Dashes also mark missing values, but then the columns of text would have them too.
    dashed = [index for index, cell in enumerate(first.cells) if cell]
    text = [index for index, name in enumerate(header) if name and index not in dashed]
    are_numbers = all(holds_numbers(column_of(below, index)) for index in dashed)
    return are_numbers and any(not holds_numbers(column_of(below, index)) for index in text)


def repeated_headers(sheet: Sheet) -> list[SheetRow]:
    """Find the headers left by joining files. Joined runs, whose times start again, are refused."""
    path, rows = sheet.path, sheet.rows
    keys = [name_key(name) for name in sheet.header if name]
    timing_key = "onset" if "onset" in keys else keys[0]
    timing = [name_key(name) for name in sheet.header].index(timing_key)
    repeats = []
    for position, row in enumerate(rows):
        if name_key(row.filled[0]) not in keys:
            continue
        row_keys = [name_key(cell) for cell in row.filled]
        if sorted(row_keys) != sorted(keys):
            continue
        if row_keys != keys:
            raise InputError(
                f"{path}, {quoted([row])} repeats the header in another order. Give all rows one "
                "order of columns, and remove this line."
            )
        before = _plain_numbers(column_of(rows[:position], timing))
        after = _plain_numbers(column_of(rows[position + 1 :], timing))
        if len(keys) == 1 or (before and after and min(after) < max(before)):
            raise InputError(
                f"{path}, line {row.line} repeats the header, as if two files had been joined. "
                "Give each run its own file, or remove the line if this is one table."
            )
        repeats.append(row)
    return repeats


def _plain_numbers(cells: list[str]) -> list[float]:
    cells = [cell.replace(",", ".") for cell in cells]
    return [float(cell) for cell in cells if NUMBER.fullmatch(cell)]


def footers(sheet: Sheet) -> list[SheetRow]:
    """Return the last rows that are notes, or totals that the rows above them bear out."""
    rows = sheet.rows
    start = len(rows)
    while start > max(1, len(rows) - _MOST_MARGIN_ROWS) and _may_be_footer(rows[start - 1]):
        start -= 1
    for first in range(start, len(rows)):
        data, below = rows[:first], rows[first:]
        is_set_apart = below[0].line > data[-1].line + 1
        if all(
            _is_note(row, data, is_set_apart) or _is_summary(row, data, sheet.separator)
            for row in below
        ):
            return below
    return []


def _may_be_footer(row: SheetRow) -> bool:
    return _summary_named(row) is not None or not any(map(is_number, row.cells))


def _is_note(row: SheetRow, data: list[SheetRow], is_set_apart: bool) -> bool:
    if any(map(is_number, row.cells)):
        return False
    text = row.filled[0]
    index = row.cells.index(text)
    above = column_of(data, index)
    if any(cell for earlier in range(index) for cell in column_of(data, earlier)):
        return False
    if text.startswith("```"):
        return True
    if len(data[-1].filled) == 1 and not holds_numbers(above):
        return False  # In a single column of labels, any text could be one more.
    if _NOTE.match(text) and not any(map(_NOTE.match, above)):
        return len(row.filled) < len(data[-1].filled) or len(row.filled) == 1
    # A row typed with the wrong separator starts as the others do, with an identifier or a number.
    first_word, *words = re.split(r"[\s,;|]+", text)
    is_prose = bool(words) and not re.search("[0-9]", first_word) and first_word not in above
    return is_set_apart and len(row.filled) == 1 and is_prose


def _summary_named(row: SheetRow) -> Callable[[list[float]], float] | None:
    labels = [cell for cell in row.cells if not is_number(cell) and not is_missing(cell)]
    for names, summary in _SUMMARIES.items():
        if len(labels) == 1 and re.fullmatch(f"(?:{names}):?", labels[0], re.IGNORECASE):
            return summary
    return None


def _is_summary(row: SheetRow, data: list[SheetRow], separator: str | None) -> bool:
    summary = _summary_named(row)
    numeric = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    if summary is None or not numeric:
        return False
    for index, cell in enumerate(row.cells):
        above = [value for value in column_of(data, index) if not is_missing(value)]
        if index not in numeric:
            # A label such as "sum" is one more condition, unless it cannot be one of its column.
            is_one_more = cell in above or (len(set(above)) < len(above) and all(row.cells))
            if not is_missing(cell) and is_one_more and not holds_numbers(above):
                return False
            continue
        notation = Notation.of([*above, cell])
        readings = [notation.readings(value, separator) for value in [*above, cell]]
        if len(above) < 2 or not all(readings):
            return False
        *values, stated = (float(reading[0]) for reading in readings)
        if not all(abs(value) < 1e100 for value in values):
            return False
        rounding = 0.51 * 10.0 ** -len(readings[-1][0].partition(".")[2])
        if not abs(summary(values) - stated) <= rounding + 1e-9 * abs(stated):
            return False
    return True
