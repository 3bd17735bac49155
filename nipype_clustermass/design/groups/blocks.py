"""Which images belong together: the user's blocks, and each image's subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...stats.resampling.draws.repeats import Grouping
from ...stats.resampling.draws.schemes import block_numbers
from ..tables.table import Table
from .column_roles import names_a_measure, names_sets_of_people
from .group_design import Design
from .subjects import find_subjects, labels_in, small_sets, unused_subjects_warnings

#: A label for each image, the name of a column of the design table, or FSL's or PALM's file.
Blocks = Sequence[int | str] | str


@dataclass(frozen=True)
class BlocksFile:
    """Each image's block, and whether FSL's or PALM's file says to shuffle the blocks as wholes."""

    source: str
    labels: list[str]
    whole: bool = False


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
    grouping = _with_blocks(known, design, images, blocks)
    return replace(design, grouping=grouping, warnings=design.warnings + warnings)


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
    found = find_subjects([images[image] for image in design.used], table)
    known = Grouping()
    if found is not None:
        numbers = block_numbers(found.labels, n_used)
        known = Grouping(numbers, subject_names=found.labels, found_in=found.source)
    if table is None or (found is not None and found.repeat):
        return known, ()
    if found is not None and found.column is None and len(set(found.labels)) > 1:
        return known, ()

    modelled = small_sets(table, [f.column for f in design.factors if f.categorical])
    if not all(names_sets_of_people(name) or names_a_measure(name) for name in modelled):
        return Grouping(), ()
    if found is not None and found.column == table.find("id") and blocks is not None:
        known = Grouping()  # It may number the rows, and the blocks be the subjects.
    are_sites = isinstance(blocks, str) and names_sets_of_people(blocks)
    if known.subjects is None and (are_sites or (modelled and blocks is None)):
        known = Grouping(np.arange(n_used))
    if blocks is not None and not are_sites:
        return known, ()
    return known, unused_subjects_warnings(table, [factor.column for factor in design.factors])


def _with_blocks(
    known: Grouping, design: Design, images: Sequence[str], blocks: Blocks | BlocksFile | None
) -> Grouping:
    used, table = design.used, design.table
    if blocks is None:
        return known
    if isinstance(blocks, str):
        cells = _block_labels(blocks, _require_table("blocks", blocks, table))
        return replace(known, blocks=block_numbers(cells, len(used)))
    if not isinstance(blocks, BlocksFile):
        cells = _labels_of_used_images("`blocks`", blocks, len(images), used)
        return replace(known, blocks=block_numbers(cells, len(used)))
    cells = _labels_of_used_images(blocks.source, blocks.labels, len(images), used)
    numbers = block_numbers(cells, len(used))
    if not numbers.any():  # FEAT always writes a file, most often with one block.
        return known
    return replace(known, blocks=numbers, whole_blocks=blocks.whole, from_file=True)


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
