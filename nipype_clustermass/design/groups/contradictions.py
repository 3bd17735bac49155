"""Refuse rows that say otherwise than the names of the images that they were paired with.

In each function, the table has a row for each image, in the images' order.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NoReturn

from ...errors import InputError
from ..tables.table import Table
from .column_roles import FILE_COLUMNS, SESSION_COLUMNS, subject_columns
from .image_names import label_key, session_in, subjects_in, words_in

_CORRECT = "Correct the table, or remove that column"
_REORDER = "Put the rows in the images' order, or add a column 'image' with each image's file name"


def require_same_subjects(table: Table, images: Sequence[str]) -> None:
    """Refuse a column that gives the subjects each other's labels. It may number them anew."""
    named = [label_key(label) for label in subjects_in(images) or []]
    for column in subject_columns(table) if named else []:
        stated = _label_keys(table, column)
        if all((cell or "").isdecimal() for cell in table.text(column)):
            are_alike = set(stated) == set(named) and column != table.find("id")
        else:
            are_alike = len(set(stated) & set(named)) >= 0.75 * len(set(stated))
        wrong = [row for row, key in enumerate(stated) if key in named and key != named[row]]
        if are_alike and wrong:
            _refuse(table, column, images, wrong, _CORRECT)


def require_same_sessions(table: Table, images: Sequence[str]) -> None:
    """Refuse swapped sessions. Labels of another kind (pre beside ses-1) contradict nothing."""
    column = table.find(*SESSION_COLUMNS)
    if column is None:
        return
    named = [label_key(session_in(image)) for image in images]
    stated = _label_keys(table, column)
    if all(named) and set(stated) == set(named) and stated != named:
        wrong = [row for row, key in enumerate(stated) if key != named[row]]
        remedy = _CORRECT if table.find(*FILE_COLUMNS) else _REORDER
        _refuse(table, column, images, wrong, remedy)


def require_same_levels(table: Table, images: Sequence[str]) -> None:
    """Refuse rows paired by order whose levels, such as pre and post, contradict the paths."""
    words = [words_in(image) for image in images]
    subjects = subjects_in(images)
    if subjects is None or len(set(subjects)) == len(subjects):
        subjects = [""] * len(images)
    agreed, contradicted = [], []
    for column in table.names:
        stated = _label_keys(table, column)
        levels = {level for level in stated if len(level) > 1}
        found = [path_words & levels for path_words in words]
        if any(len(matches) != 1 for matches in found):
            continue
        named = [matches.pop() for matches in found]
        if stated == named:
            agreed.append(levels)
        # A subject's first treatment has the same levels as its sessions, but not one of each.
        elif Counter(zip(subjects, stated, strict=True)) == Counter(
            zip(subjects, named, strict=True)
        ):
            wrong = [row for row, key in enumerate(stated) if key != named[row]]
            contradicted.append((column, levels, wrong))
    for column, levels, wrong in contradicted:
        if levels not in agreed:
            _refuse(table, column, images, wrong, _REORDER)


def _label_keys(table: Table, column: str) -> list[str]:
    return [label_key(cell or "") for cell in table.text(column)]


def _refuse(
    table: Table, column: str, images: Sequence[str], wrong: list[int], remedy: str
) -> NoReturn:
    row = wrong[0]
    raise InputError(
        f"Column {column!r} of {table.path} contradicts the names of {len(wrong)} image(s): "
        f"{table.place(row)} has {table.text(column)[row]!r}, but was paired with {images[row]}. "
        f"{remedy}."
    )
