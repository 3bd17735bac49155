"""What participants.tsv and the subjects' sessions.tsv and scans.tsv say of an estimate."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from ...errors import InputError
from ..tables.table import Table

Entities = Mapping[str, str]
Value = str | float | None


class Listing:
    """A table, with the entities that each of its rows is about."""

    def __init__(self, table: Table, rows: Sequence[Entities], identifier: str) -> None:
        self.table = table
        self.names = [name for name in table.names if name != identifier]
        self._rows: dict[str, list[tuple[int, Entities]]] = {}
        for row, entities in enumerate(rows):
            self._rows.setdefault(entities["subject"], []).append((row, entities))
        self._columns: dict[str, list[Value]] = {}

    @property
    def subjects(self) -> list[str]:
        return list(self._rows)

    def value(self, name: str, entities: Entities) -> Value:
        own = self._rows.get(entities["subject"], [])
        rows = [row for row, about in own if about.items() <= entities.items()]
        if name not in self.names or not rows:
            return None
        if name not in self._columns:
            is_numeric = self.table.is_numeric(name)
            cells = self.table.numbers(name).tolist() if is_numeric else self.table.text(name)
            self._columns[name] = [cell if cell == cell else None for cell in cells]
        most = max(len(about) for row, about in own if row in rows)
        values = {
            self._columns[name][row] for row, about in own if row in rows and len(about) == most
        }
        if len(values) > 1:
            raise InputError(
                f"{self.table.path} has several rows for sub-{entities['subject']} that differ in "
                f"{name!r}. Keep one."
            )
        return values.pop()


class Covariates:
    """Several tables. Where two have one column, the later is the more specific."""

    def __init__(self, listings: Sequence[Listing]) -> None:
        self._listings = listings
        self._of_subject: dict[str, list[Listing]] = {}
        for listing in reversed(listings):
            for subject in listing.subjects:
                self._of_subject.setdefault(subject, []).append(listing)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for listing in self._listings for name in listing.names))

    @property
    def warnings(self) -> list[str]:
        return [text for listing in self._listings for text in listing.table.warnings]

    def value(self, name: str, entities: Entities) -> Value:
        """An entity's label, or else a column's value; None if there is neither."""
        if name in entities:
            return entities[name]
        values = (
            own.value(name, entities) for own in self._of_subject.get(entities["subject"], [])
        )
        return next((value for value in values if value is not None), None)
