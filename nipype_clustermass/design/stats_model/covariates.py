"""What participants.tsv and the subjects' sessions.tsv and scans.tsv say of an estimate."""

from collections.abc import Mapping, Sequence

from ...errors import InputError
from ..tables.table import Table

Entities = Mapping[str, str]
Value = str | float | None


class CovariateTable:
    """A table, with the entities that each of its rows is about."""

    def __init__(self, table: Table, rows: Sequence[Entities], identifier: str) -> None:
        self.table = table
        self.names = [name for name in table.names if name != identifier]
        self.rows_of_subject: dict[str, list[tuple[int, Entities]]] = {}
        for row, entities in enumerate(rows):
            self.rows_of_subject.setdefault(entities["subject"], []).append((row, entities))
        self._columns: dict[str, list[Value]] = {}

    def value(self, name: str, entities: Entities) -> Value:
        of_subject = self.rows_of_subject[entities["subject"]]
        rows = {row: len(about) for row, about in of_subject if about.items() <= entities.items()}
        if name not in self.names or not rows:
            return None
        if name not in self._columns:
            is_numeric = self.table.is_numeric(name)
            cells = self.table.numbers(name).tolist() if is_numeric else self.table.text(name)
            self._columns[name] = [cell if cell == cell else None for cell in cells]
        most = max(rows.values())  # The rows that name the most entities are the most specific.
        values = {self._columns[name][row] for row in rows if rows[row] == most}
        if len(values) > 1:
            raise InputError(
                f"{self.table.path} has several rows for sub-{entities['subject']} that differ in "
                f"{name!r}. Keep one."
            )
        return values.pop()


class Covariates:
    """The columns of several tables. Where two share a column, the later table overrides."""

    def __init__(self, tables: Sequence[CovariateTable]) -> None:
        self.warnings = [text for source in tables for text in source.table.warnings]
        self.names = list(dict.fromkeys(name for table in tables for name in table.names))
        self._of_subject: dict[str, list[CovariateTable]] = {}
        for table in reversed(tables):
            for subject in table.rows_of_subject:
                self._of_subject.setdefault(subject, []).append(table)

    def value(self, name: str, entities: Entities) -> Value:
        """An entity's label, or else a column's value; None if there is neither."""
        if name in entities:
            return entities[name]
        for table in self._of_subject.get(entities["subject"], []):
            value = table.value(name, entities)
            if value is not None:
                return value
        return None
