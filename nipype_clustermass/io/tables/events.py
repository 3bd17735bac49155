"""A run's events, from a BIDS table or from FSL's three-column files."""

import re
import zipfile
from collections.abc import Mapping, Sequence

from ...design.runs.events import Events, events_of_table
from ...design.runs.responses import Condition
from ...design.tables.table import Table
from ...design.tables.text import NUMBER
from ...errors import InputError, listing
from ..files import existing_file
from ..memory import InMemory, Source
from ..text import read_text
from .reading import read_table

_HAS_NUMBER = re.compile(r"(?:^|[\s,;])[+-]?\.?[0-9]")


def read_bids_events(
    name: Source, condition_column: str | None = None, modulators: Sequence[str] = ()
) -> Events:
    """The events of a BIDS table, which may have none."""
    table = read_events_table(name)
    if table is None:
        source = name if isinstance(name, InMemory) else existing_file(name)
        return Events(str(source), [])
    return events_of_table(table, condition_column, modulators)


def read_events_table(name: Source) -> Table | None:
    """Read a BIDS table of events, or return None if it has none."""
    return _table_with_rows(name) or None


def read_three_column_files(files: Mapping[str, Source]) -> Events:
    """Read FSL's onsets, durations and amplitudes. An empty or all-zero table has no events."""
    trials = []
    warnings: tuple[str, ...] = ()
    for name, file in files.items():
        table = _table_with_rows(file)
        if table is None:
            continue
        if len(table.names) != 3:
            raise InputError(
                f"{file} has {len(table.names)} column(s), but FSL's format has three: onset, "
                "duration and amplitude."
            )
        if not table.in_memory and any(NUMBER.fullmatch(cell) for cell in table.names):
            raise InputError(
                f"The first row of {file} ({' '.join(table.names)}) is neither three numbers nor "
                "a header. Correct it."
            )
        warnings += table.warnings
        onsets, durations, amplitudes = map(table.numbers, table.names)
        trials.append(Condition(name, onsets, durations, amplitudes))
    return Events(listing(files.values(), 3), trials, warnings)


def _table_with_rows(name: Source) -> Table | None:
    """Read a table, or return None if it is blank or has nothing but n/a under its header."""
    if isinstance(name, InMemory):
        table = read_table(name, allow_empty=True)
        return table if any(any(table.text(column)) for column in table.names) else None
    path = existing_file(name)
    if not zipfile.is_zipfile(path):
        header, _, rows = read_text(path).strip().partition("\n")
        # A lone row with a slip in it would pass for a header, and must be refused instead.
        if not _HAS_NUMBER.search(header) and set(rows.split()) <= {"n/a"}:
            return None
    table = read_table(path, allow_empty=True)
    if len(table) or _HAS_NUMBER.search(" ".join(table.names)):
        return table
    return None
