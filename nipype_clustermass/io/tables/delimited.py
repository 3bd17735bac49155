"""Text into rows. `csv` splits the cells; this file decides the separator and which quotes count.

Left alone, `csv` takes any quote at the start of a cell to open it, and swallows every row up to
the next quote. But tab-separated files are mostly written with no quoting at all.
"""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from ...design.tables.cells import COMMA_NUMBER, is_missing, is_number
from ...design.tables.text import tidy
from ...errors import InputError
from ..text import read_text
from .rows import Sheet, SheetRow, quoted, usual_width

_SAMPLE_LINES = 60
# Stands for a character that `csv` must not see. `read_text` lets none through.
_HIDDEN = "\0"
_REMARK = ("#", "```")


def read_delimited(path: Path) -> Sheet:
    """The rows of a text table, whose separator is found from its content."""
    text = read_text(path)
    try:
        if declared := re.match(r'"?sep=([^\w"\n])"?\n', text):  # Excel's own hint.
            separator, text = declared[1], text[declared.end() - 1 :]
        elif _is_numbers_between_any_blanks(text):
            separator, text = " ", text.replace("\t", " ")
        else:
            separator = _separator(path, text)
        return _Splitter(separator, text).sheet(path)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from error


class _Splitter:
    def __init__(self, separator: str, text: str) -> None:
        self.separator = separator
        self.text = text
        mark = re.escape(separator)
        # A quoted cell has a quote at both ends. Those inside are doubled, or escaped as by R,
        # unless the backslash can be the end of a cell's text.
        is_escaped = '\\"' in text and not _is_strict_table(text, separator)
        inside = r'[^"\\]++|\\"|\\|""' if is_escaped else '[^"]++|""'
        cell = rf'(?<![^{mark}\n]) *+"(?P<inside>(?:{inside})*)"(?= *(?:{mark}|\n|\Z))'
        self._quoted_cell_or_quote = re.compile(rf'{cell}|"')
        self._record = re.compile(rf"(?:{cell}|[^\n])*")

    def cells(self, record: str, quoting: bool = True) -> list[str]:
        """Split a record into cells. Without `quoting`, quotes protect no separator."""

        def hide_stray(found: re.Match[str]) -> str:
            inside = found["inside"]
            if inside is None or (not quoting and self.separator in inside):
                return found[0].replace('"', _HIDDEN)
            if '"' in inside.replace('""', ""):
                inside = inside.replace('\\"', '""')
            return f'"{inside}"'

        if self.separator == " ":
            record = record.strip()
        if '"' in record:
            record = self._quoted_cell_or_quote.sub(hide_stray, record)
        cells = next(csv.reader([record], delimiter=self.separator, skipinitialspace=True), [])
        return [cell.replace(_HIDDEN, '"') for cell in cells]

    def sheet(self, path: Path) -> Sheet:
        text = self.text
        width = self._width()
        rows, records, parted, mended = [], [], [], []
        start, line = 0, 1
        while start < len(text):
            record = self._record_at(text, start)
            if "\n" in record and not self._is_one_row(record, width, f"{path}, line {line}"):
                record = record[: record.index("\n")]
                parted.append(SheetRow(line, [record]))
            cells = self.cells(record)
            if len(cells) < width and len(unquoted := self.cells(record, quoting=False)) == width:
                cells = unquoted
                parted.append(SheetRow(line, [record]))
            elif len(cells) > width and (joined := self._with_prose_joined(record, width)):
                cells = joined
                mended.append(SheetRow(line, [record]))
            cells = [tidy(cell) for cell in cells]
            if any(cells):
                rows.append(SheetRow(line, cells))
                records.append(record)
            start += len(record) + 1
            line += record.count("\n") + 1
        if self._has_row_names(rows, records):
            rows[0].cells.insert(0, "")
        warnings = []
        if parted and self.separator != "\t":
            warnings.append(
                f"In {path}, the quote in {quoted(parted)} was read as text: as the start of a "
                "quoted cell, it would swallow other cells."
            )
        if mended:
            warnings.append(
                f"In {path}, {quoted(mended)} had too many cells, so each {self.separator!r} "
                "before a space was read as text. Put such cells in quotes."
            )
        return Sheet(path, rows, self.separator, warnings=warnings)

    def _record_at(self, text: str, start: int) -> str:
        """The line that starts here, and any more that its quoted cells run over."""
        end = text.find("\n", start)
        line = text[start:] if end < 0 else text[start:end]
        found = self._record.match(text, start) if '"' in line else None
        return found[0] if found else line

    def records(self, text: str) -> Iterator[str]:
        start = 0
        while start < len(text):
            record = self._record_at(text, start)
            yield record
            start += len(record) + 1

    def _width(self) -> int:
        """Count the columns by lines and by records: line breaks or stray quotes mislead one."""
        sample = "\n".join(_first_lines(self.text, 2 * _SAMPLE_LINES))
        by_record = [self.cells(record) for record in self.records(sample)]
        widths = {usual_width(by_record), usual_width(map(self.cells, sample.split("\n")))}
        return next((len(cells) for cells in by_record if len(cells) in widths - {1}), 1)

    def _is_one_row(self, record: str, width: int, where: str) -> bool:
        """Whether quotes in different lines enclose one cell, or are strays in separate rows."""
        if len(self.cells(record)) != width or width == 1:
            return False
        first, *others = (self.cells(line) for line in record.split("\n"))
        full = [cells for cells in others if len(cells) >= width]
        if not full:
            return True
        numeric = [index for index, cell in enumerate(first[:width]) if is_number(cell.strip())]
        below = [cells[index].strip() for cells in full for index in numeric]
        look_alike = any(is_number(cell) or is_missing(cell) for cell in below)
        if len(first) == width:
            if self.separator == "\t" or look_alike or len(full) == len(others) > 1:
                return False
            if numeric:
                return True
        elif full == others[-1:] and not look_alike:
            return True
        raise InputError(
            f"{where} opens a quote that closes {len(others)} line(s) later, so these lines could "
            "be one row or several. Remove the quotes, or the line breaks inside the cell."
        )

    def _with_prose_joined(self, record: str, width: int) -> list[str] | None:
        """The cells, if the separators too many are just those of prose: followed by a space."""
        if self.separator not in ",;":
            return None
        stand_in = "\ufeff"  # `read_text` has removed every one.
        hidden = re.sub(rf"{self.separator}(?= +\S)", stand_in, record)
        cells = [cell.replace(stand_in, self.separator) for cell in self.cells(hidden)]
        return cells if len(cells) == width else None

    def _has_row_names(self, rows: list[SheetRow], records: list[str]) -> bool:
        """Whether rows, but not the header, start with a quoted number, as from R's write.table."""
        return (
            len(rows) > 1
            and all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:])
            and all(re.match(r'"[0-9]+"', record) for record in records[1:])
            # A writer that quotes every number may only have lost the last column's name.
            and any(re.search(f'{re.escape(self.separator)}[^"]', record) for record in records)
        )


def _is_strict_table(text: str, separator: str) -> bool:
    """Whether `csv` finds no fault, and several rows that have the same several cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True)
    try:
        widths = [len(cells) for cells in reader if cells]
    except csv.Error:
        return False
    return len(set(widths)) == 1 and len(widths) > 1 and widths[0] > 1


def _first_lines(text: str, count: int) -> list[str]:
    return [line for line in text.split("\n", count)[:count] if line.strip()]


def _is_numbers_between_any_blanks(text: str) -> bool:
    """Whether the text is numbers typed by hand, with tabs in places and spaces in others."""
    if re.search(r"[^0-9.eE+\s-]", text):
        return False
    lines = [line for line in text.split("\n") if line.strip()]
    by_blanks = {len(line.split()) for line in lines}
    by_tabs = {line.count("\t") for line in lines}
    return len(by_blanks) == 1 and len(by_tabs) > 1


def _separator(path: Path, text: str) -> str:
    lines = _first_lines(text, _SAMPLE_LINES)
    sample = [line for line in lines if not line.startswith(_REMARK)] or lines
    if not sample:
        return "\t"
    splitters = {mark: _Splitter(mark, "\n".join(sample)) for mark in "\t;,| "}
    widths = {mark: [len(splitters[mark].cells(line)) for line in sample] for mark in splitters}
    # Where the quotes are just as `csv` writes them, a mark inside them cannot be the separator.
    for mark in "\t;,|":
        if '"' in text and _is_strict_table(text, mark):
            return mark
        if widths[mark][0] > 1:
            break
    common = [mark for mark in "\t;,|" if _is_common(splitters[mark], widths[mark])]
    if "\t" in common:
        return "\t"
    if "," in common and all(COMMA_NUMBER.fullmatch(line.strip()) for line in sample[1:]):
        if widths[","][0] == 1:
            return "\t"  # One named column with decimal commas.
        if COMMA_NUMBER.fullmatch(sample[0].strip()) and path.suffix.lower() != ".csv":
            raise InputError(
                f"{path} could be two columns, or one with decimal commas. Add a header row."
            )
    if not common:
        return " " if _spaces_fit(text) else "\t"
    # A mark that the header lacks belongs to the cells, however many of them hold it.
    if widths[common[0]][0] == 1:
        for mark in common[1:]:
            if len(set(widths[mark])) == 1:
                return mark
        only_in_numbers = not re.search(r"(?<![0-9]),|,(?![0-9])", "\n".join(sample))
        if common == [","] and only_in_numbers and widths[" "][0] > 1 and _spaces_fit(text):
            return " "
    return common[0]


def _is_common(splitter: _Splitter, widths: list[int]) -> bool:
    """Whether half the rows hold a mark. Lines inside a quoted cell are no rows."""
    if 2 * sum(width > 1 for width in widths) >= len(widths):
        return True
    holding = [len(splitter.cells(record)) > 1 for record in splitter.records(splitter.text)]
    return 2 * sum(holding) >= len(holding)


def _spaces_fit(text: str) -> bool:
    """Whether spaces give every row as many cells. Otherwise they are part of one column's text."""
    splitter = _Splitter(" ", text)
    for records in (text.split("\n"), splitter.records(text)):
        rows = [row for row in records if row.strip() and not row.startswith(_REMARK)]
        widths = [len(splitter.cells(row)) for row in rows]
        if len(rows) > 1 and rows[1].startswith('"') and widths[0] == widths[1] - 1:
            del widths[0]  # R's header has no cell for the row names.
        if len(set(widths)) == 1:
            return True
    return False
