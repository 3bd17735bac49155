"""Which images belong together: the user's blocks, and each image's subject."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Ints
from ...stats.resampling.draws.repeats import Grouping, look_like_subjects
from ...stats.resampling.draws.schemes import block_numbers
from ..tables.table import Table
from .column_roles import (
    FILE_COLUMNS,
    have_repeats,
    labels_in,
    names_a_measure,
    names_sets_of_people,
    subject_columns,
)
from .group_design import Design
from .image_names import entity, occasion_in, subjects_in

#: A label for each image, the name of a column of the design table, or FSL's or PALM's file.
Blocks = Sequence[int | str] | str


@dataclass(frozen=True)
class BlocksFile:
    """Each image's block, and whether FSL's or PALM's file says to shuffle the blocks as wholes."""

    source: str
    labels: list[str]
    whole: bool = False


@dataclass(frozen=True)
class _Subjects:
    """Each image's subject, and the column that it was read from (None: the file names)."""

    labels: list[str]
    column: str | None = None


def with_grouping(
    design: Design,
    images: Sequence[str],
    blocks: Blocks | BlocksFile | None,
    subjects: Blocks | None = None,
) -> Design:
    """The design with the grouping of those of the `images` that it uses, and any warnings."""
    if subjects is None:
        known, warnings = _found_subjects(design, images, blocks)
    else:
        known, warnings = _given_subjects(design, len(images), subjects)
    if blocks is not None:
        known = _with_blocks(known, design, len(images), blocks)
    return replace(design, grouping=known, warnings=design.warnings + warnings)


def _given_subjects(
    design: Design, n_images: int, subjects: Blocks
) -> tuple[Grouping, tuple[str, ...]]:
    if isinstance(subjects, str):
        labels = labels_in(_require_table("subjects", subjects, design.table), subjects)
    else:
        labels = _labels_of_used_images("`subjects`", subjects, n_images, design.used)
    known = Grouping(block_numbers(labels, len(labels)), subject_names=labels)
    if len(set(labels)) > 1:
        return known, ()
    return known, (
        f"By `subjects`, all {len(labels)} images are of one subject, {labels[0]}. They were taken "
        "as independent, so the results hold for that subject alone, and for no population. If "
        "they are of several, give each subject its own label.",
    )


def _found_subjects(
    design: Design, images: Sequence[str], blocks: Blocks | BlocksFile | None
) -> tuple[Grouping, tuple[str, ...]]:
    """Infer the images' subjects. If they stay unknown, the blocks or the model may show them."""
    table, n_used = design.table, len(design.used)
    found = _read_subjects([images[image] for image in design.used], table)
    known = Grouping()
    if found is not None:
        numbers = block_numbers(found.labels, n_used)
        source = f"column {found.column!r}" if found.column else "their file names"
        known = Grouping(numbers, subject_names=found.labels, found_in=source)
        if have_repeats(found.labels) or (found.column is None and len(set(found.labels)) > 1):
            return known, ()
    if table is None:
        return known, ()

    categorical = [factor.column for factor in design.factors if factor.categorical]
    modelled = _small_sets(table, categorical)
    if not all(names_sets_of_people(name) or names_a_measure(name) for name in modelled):
        return Grouping(), ()
    if found is not None and found.column == table.find("id") and blocks is not None:
        known = Grouping()  # It may number the rows, and the blocks be the subjects.
    are_sites = isinstance(blocks, str) and names_sets_of_people(blocks)
    if known.subjects is None and (are_sites or (modelled and blocks is None)):
        known = Grouping(np.arange(n_used))
    if blocks is not None and not are_sites:
        return known, ()
    return known, _unused_subjects_warnings(table, [factor.column for factor in design.factors])


def _read_subjects(images: Sequence[str], table: Table | None) -> _Subjects | None:
    """Read the subjects from the first source that shows repeats: others may only number rows."""
    in_columns, paths = [], [images]
    if table is not None:
        in_columns = [_Subjects(_subjects_of(table, name), name) for name in subject_columns(table)]
        if files := table.find(*FILE_COLUMNS):  # It may name the volumes of a 4D file.
            paths.append(labels_in(table, files))
    in_names = [_Subjects(labels) for labels in map(subjects_in, paths) if labels]
    for found in in_columns + in_names:
        if have_repeats(found.labels):
            return found
    several = [found for found in in_names if len(set(found.labels)) > 1]
    return next(iter(several + in_columns + in_names), None)


def _small_sets(table: Table, columns: Collection[str]) -> list[str]:
    """Those of the columns that split the rows as subjects would."""
    return [name for name in columns if look_like_subjects(_set_numbers(table, name))]


def _unused_subjects_warnings(table: Table, used: Collection[str]) -> tuple[str, ...]:
    """Warn of a column that could hold subjects, beside the columns that are `used`."""
    unused = [name for name in table.names if name not in used]
    for name in _small_sets(table, unused):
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


def _with_blocks(
    known: Grouping, design: Design, n_images: int, blocks: Blocks | BlocksFile
) -> Grouping:
    if isinstance(blocks, BlocksFile):
        labels = _labels_of_used_images(blocks.source, blocks.labels, n_images, design.used)
        if len(set(labels)) == 1:  # FEAT always writes a file, most often with one block.
            return known
        known = replace(known, whole_blocks=blocks.whole, from_file=True)
    elif isinstance(blocks, str):
        labels = _block_labels(blocks, _require_table("blocks", blocks, design.table))
    else:
        labels = _labels_of_used_images("`blocks`", blocks, n_images, design.used)
    return replace(known, blocks=block_numbers(labels, len(labels)))


def _labels_of_used_images(
    source: str, labels: Sequence[object], n_images: int, used: Sequence[int]
) -> list[str]:
    if len(labels) != n_images:
        raise InputError(f"{source} has {len(labels)} labels, but there are {n_images} images.")
    return [str(labels[image]) for image in used]


def _require_table(setting: str, column: str, table: Table | None) -> Table:
    if table is None:
        raise InputError(f"`{setting}` names a column, {column!r}, but there is no table.")
    return table


def _block_labels(name: str, table: Table) -> list[str]:
    cells = table.text(name)
    gaps = np.array([cell is None for cell in cells])
    if gaps.any():
        raise InputError(
            f"Column {name!r} of {table.path} has no value in {table.places(gaps)}. Give every "
            "image a block."
        )
    return [str(cell) for cell in cells]
