"""Which row of a design table belongs to which image, and refusals of rows that do not fit."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import NoReturn

from ...errors import InputError, listing
from ..tables.table import Table
from .column_roles import (
    FILE_COLUMNS,
    SESSION_COLUMNS,
    SUBJECT_COLUMNS,
    likely_subject_columns,
    names_a_measure,
    subject_columns,
)
from .image_names import (
    IMAGE_ENDING,
    entity,
    is_one_file,
    label_key,
    occasion_in,
    session_in,
    subject_readings,
    subjects_in,
)

_CORRECT = "Correct the table, or remove that column"
_REORDER = "Put the rows in the images' order, or add a column 'image' with each image's file name"


@dataclass(frozen=True)
class Pairing:
    """The table row of each image, and the column that it was found by (None: by order)."""

    rows: list[int]
    column: str | None
    warnings: tuple[str, ...] = ()


def pair_rows(table: Table, images: Sequence[str], covariates: Collection[str] = ()) -> Pairing:
    """Match by file name or subject where the table has either, and else by order.

    `covariates` are the columns that a formula takes as numbers.
    """
    column = table.find(*FILE_COLUMNS, *SUBJECT_COLUMNS)
    if is_one_file(images):
        return _pair_with_volumes(table, column, images)
    if column is not None:
        return _pair_by_column(table, column, images)
    for name in likely_subject_columns(table):
        try:
            return _pair_by_column(table, name, images)
        except InputError:
            continue  # Its numbers may be a hospital's, which no file name has.
    pairing = pair_by_order(len(table), images, str(table.path))
    _require_no_hidden_identifiers(table, images, covariates)
    _require_same_sessions(table, images)
    _require_same_levels(table, images)
    return pairing


def _pair_by_column(table: Table, column: str, images: Sequence[str]) -> Pairing:
    identifiers = _identifiers_in(table, column)
    by_file = column == table.find(*FILE_COLUMNS)
    candidates = (_rows_by_file if by_file else _rows_by_subject)(identifiers, images)
    if unmatched := [image for image, rows in zip(images, candidates, strict=True) if not rows]:
        raise InputError(
            f"Column {column!r} of {table.path} has no entry for {listing(unmatched, 5)}; it holds "
            f"{listing(identifiers, 5)}. Add the rows, or add a column 'image' with each image's "
            f"file name, or remove {column!r} to pair rows and images by order."
        )
    if not by_file:
        candidates = _narrow_to_session(table, candidates, images)
    if repeated := {identifiers[row] for rows in candidates for row in rows if len(rows) > 1}:
        raise InputError(
            f"In {table.path}, {listing(sorted(repeated))} of column {column!r} do not pick out "
            "one row and one image each. Remove duplicate rows; for several images a subject, add "
            "a column 'image' with each image's file name."
        )

    rows = [found[0] for found in candidates]
    subjects = subjects_in(images) or [""] * len(rows)
    sharing = defaultdict(list)
    for place, row in enumerate(rows):
        sharing[row].append(place)
    for row, places in sharing.items():
        paths = [images[place] for place in places]
        of_one_subject = len({subjects[place] for place in places}) == 1
        are_visits = of_one_subject and len(set(map(occasion_in, paths))) == len(paths)
        if len(paths) > 1 and (by_file or not are_visits):
            raise InputError(
                f"In {table.path}, {identifiers[row]} of column {column!r} fits several images "
                f"({listing(paths, 3)}). Give only one of them, or give each a row, and add a "
                "column 'image' with enough of its path to tell them apart."
            )
    if by_file:
        _require_same_subjects(table.select(rows), images)
        _require_same_sessions(table.select(rows), images)

    unused = [identifier for row, identifier in enumerate(identifiers) if row not in sharing]
    warning = f"These rows of {table.path} have no image and were left out: {listing(unused)}."
    return Pairing(rows, column, (warning,) if unused else ())


def pair_by_order(n_rows: int, images: Sequence[str], source: str) -> Pairing:
    """Row i with image i, and a warning if the images look sorted as text, not by number."""
    if n_rows != len(images):
        raise InputError(f"{source} has {n_rows} rows, but there are {len(images)} images.")
    warnings: tuple[str, ...] = ()
    if list(images) == sorted(images) and list(images) != sorted(images, key=_natural_key):
        warnings = (
            f"The rows of {source} were paired with the images in the order given, which is "
            "alphabetical, not numerical (10 comes before 2). Check the pairing in the report.",
        )
    return Pairing(list(range(n_rows)), None, warnings)


def _pair_with_volumes(table: Table, column: str | None, volumes: Sequence[str]) -> Pairing:
    """Pair by order, and warn of unsorted rows: a 4D file is nearly always merged by name."""
    pairing = pair_by_order(len(table), volumes, str(table.path))
    column = column or next(iter(likely_subject_columns(table)), None)
    if column is None:
        return pairing
    identifiers = _identifiers_in(table, column)
    first_seen = list(dict.fromkeys(identifiers))
    if first_seen in (sorted(first_seen), sorted(first_seen, key=_natural_key)):
        return pairing
    warning = (
        f"The images have no names of their own, so the rows of {table.path} were paired with "
        f"them by order. But {column!r} is not sorted ({listing(identifiers, 5)}): the results are "
        "wrong unless the images are in this same order."
    )
    return Pairing(pairing.rows, None, (warning,))


def _require_no_hidden_identifiers(
    table: Table, images: Sequence[str], covariates: Collection[str]
) -> None:
    likely = likely_subject_columns(table)
    for name in table.names:
        cells = _identifiers_in(table, name)
        # Plain numbers can equal the subjects' by chance, as those of the order of scanning do.
        by_chance = name not in likely and all(
            re.fullmatch(r"0|[1-9]\d*(\.0)?|n/a", c) for c in cells
        )
        if by_chance and (name in covariates or names_a_measure(name)):
            continue
        if len(set(cells)) < (0.9 * len(cells) if by_chance else min(5, len(cells))):
            continue
        for found in (_rows_by_subject(cells, images), _rows_by_file(cells, images)):
            # A wrong label or two must not hide that the others name the images.
            names_them = sum(map(bool, found)) >= (0.9 if by_chance else 0.75) * len(found)
            if names_them and any(rows and row not in rows for row, rows in enumerate(found)):
                remedy = " If it is a covariate, name it in a `formula`." if by_chance else ""
                raise InputError(
                    f"Column {name!r} of {table.path} seems to name the images, in another order "
                    "than they were given. Call it 'participant_id' to pair rows and images by "
                    f"it, or add a column 'image' with each image's file name.{remedy}"
                )


def _identifiers_in(table: Table, column: str) -> list[str]:
    return [cell or "n/a" for cell in table.text(column)]


def _natural_key(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _rows_by_file(identifiers: list[str], images: Sequence[str]) -> list[list[int]]:
    """For each image, the rows whose cell is the end of its path, file type aside."""

    def parts(name: str) -> tuple[str, ...]:
        return PurePath(IMAGE_ENDING.sub("", name.replace("\\", "/"))).parts

    rows = defaultdict(list)
    for row, identifier in enumerate(identifiers):
        rows[parts(identifier)].append(row)
    return [
        [row for start in range(len(path)) for row in rows.get(path[start:], [])]
        for path in map(parts, images)
    ]


def _rows_by_subject(identifiers: list[str], images: Sequence[str]) -> list[list[int]]:
    rows = defaultdict(list)
    for row, identifier in enumerate(identifiers):
        rows[label_key(identifier)].append(row)
    readings = [
        [rows.get(label_key(label), []) for label in labels] for labels in subject_readings(images)
    ]
    return max(readings, key=lambda reading: sum(map(bool, reading)))


def _narrow_to_session(
    table: Table, candidates: list[list[int]], images: Sequence[str]
) -> list[list[int]]:
    """Of the rows of each image's subject, those of the session in its name."""
    column = table.find(*SESSION_COLUMNS)
    if column is None:
        return candidates
    cells = _identifiers_in(table, column)
    narrowed = []
    for image, rows in zip(images, candidates, strict=True):
        session = session_in(image)
        of_session = [row for row in rows if label_key(cells[row]) == label_key(session)]
        # Only BIDS's ses- is sure to be the session that the table means.
        if not of_session and entity(image, "ses"):
            raise InputError(
                f"{image} is of session {session!r}, but for its subject, column {column!r} of "
                f"{table.path} holds {listing(cells[row] for row in rows)}. Label the sessions as "
                "the file names do, or add a column 'image' with each image's file name."
            )
        narrowed.append(of_session or rows)
    return narrowed


# In the checks below, the table has a row for each image, in the images' order.
def _require_same_subjects(table: Table, images: Sequence[str]) -> None:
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


def _require_same_sessions(table: Table, images: Sequence[str]) -> None:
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


def _require_same_levels(table: Table, images: Sequence[str]) -> None:
    """Refuse rows paired by order whose levels, such as pre and post, contradict the paths."""
    words = [set(re.findall(r"[^\W\d_]+", image.casefold())) for image in images]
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
