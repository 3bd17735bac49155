"""Whose each image is, where the user has not said."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import listing
from ...stats.arrays import Ints
from ...stats.resampling.draws.repeats import look_like_subjects
from ...stats.resampling.draws.schemes import block_numbers
from ..tables.table import Table
from .column_roles import FILE_COLUMNS, names_a_measure, names_sets_of_people, subject_columns
from .image_names import entity, label_key, occasion_in, subjects_in


@dataclass(frozen=True)
class Subjects:
    """Each image's subject, and where that was read: in file names, or else in a column."""

    labels: list[str]
    column: str | None = None

    @property
    def repeat(self) -> bool:
        return 1 < len(set(self.labels)) < len(self.labels)

    @property
    def source(self) -> str:
        return f"column {self.column!r}" if self.column else "their file names"


def find_subjects(images: Sequence[str], table: Table | None) -> Subjects | None:
    """Read the subjects from the first source that shows repeats: others may only number rows."""
    in_columns, paths = [], [images]
    if table is not None:
        in_columns = [Subjects(_subjects_of(table, name), name) for name in subject_columns(table)]
        if files := table.find(*FILE_COLUMNS):  # It may name the volumes of a 4D file.
            paths.append(labels_in(table, files))
    in_names = [Subjects(labels) for labels in map(subjects_in, paths) if labels]
    for found in in_columns + in_names:
        if found.repeat:
            return found
    several = [found for found in in_names if len(set(found.labels)) > 1]
    return next(iter(several + in_columns + in_names), None)


def subject_column(table: Table) -> str | None:
    """The column of subjects, if there is one in which they repeat."""
    columns = subject_columns(table)
    return next((name for name in columns if Subjects(labels_in(table, name)).repeat), None)


def labels_in(table: Table, column: str) -> list[str]:
    """A column of subjects, each spelt as at first. A row that names none is a subject itself."""
    spellings: dict[str, str] = {}
    return [
        spellings.setdefault(label_key(cell), cell) if cell else table.place(row)
        for row, cell in enumerate(table.text(column))
    ]


def small_sets(table: Table, columns: Collection[str]) -> list[str]:
    """Those of the columns that split the rows as subjects would."""
    return [name for name in columns if look_like_subjects(_set_numbers(table, name))]


def unused_subjects_warnings(table: Table, used: Collection[str]) -> tuple[str, ...]:
    """Warn of a column that could hold subjects, beside the columns that are `used`."""
    unused = [name for name in table.names if name not in used]
    for name in small_sets(table, unused):
        if names_a_measure(name) or names_sets_of_people(name):
            continue
        sets = _set_numbers(table, name)
        sizes = np.bincount(sets)
        if np.mean(sizes[sets] > 1) < 0.8:
            continue
        # A score's ties come in all sizes, and most subjects have had every visit.
        are_even = np.mean(sizes == sizes.max()) >= 0.5
        if table.is_numeric(name) and not are_even:
            continue
        is_nested = any(_is_nested(sets, _set_numbers(table, effect)) for effect in used)
        if is_nested or (are_even and len(sizes) >= 2 * sizes.max()):
            values = listing(dict.fromkeys(labels_in(table, name)), 3)
            return (
                f"Column {name!r} of {table.path} splits the {len(sets)} images into {len(sizes)} "
                f"small sets ({values}), but the images were taken as independent. If these are "
                f"subjects, the P-values can be far too small: set `subjects` to {name!r}. If "
                "not, give each image its own label there.",
            )
    return ()


def _subjects_of(table: Table, column: str) -> list[str]:
    """Read the subjects from a column, whose cells may name scans, as sub-01_ses-2 does."""
    cells = labels_in(table, column)
    if all(entity(cell, "sub") and any(occasion_in(cell)) for cell in cells):
        return subjects_in(cells) or cells
    return cells


def _set_numbers(table: Table, column: str) -> Ints:
    return block_numbers(labels_in(table, column), len(table))


def _is_nested(sets: Ints, levels: Ints) -> bool:
    return bool(levels.any()) and len(set(zip(sets, levels, strict=True))) == sets.max() + 1
