"""A group's design and blocks, from the user's files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...design.groups.blocks import Blocks, with_grouping
from ...design.groups.group_design import (
    Design,
    design_of_matrix,
    design_of_table,
    no_constant_warnings,
    one_sample_design,
)
from ...errors import InputError
from ...stats.arrays import Floats
from ..files import existing_file
from ..foreign import fsl
from ..foreign.design_files import BLOCKS_ENDINGS, names_a_file, read_blocks
from ..memory import InMemory, Source
from .reading import read_table


def read_design(
    images: Sequence[str],
    design_file: Source | None = None,
    formula: str | None = None,
    drop_missing: bool = False,
    blocks: Blocks | None = None,
    subjects: Blocks | None = None,
) -> Design:
    """Return the design of a table, of FSL's matrix or of an array; with none, of one sample.

    The columns that `blocks` and `subjects` name are not regressors.
    """
    source = design_file
    if source is not None and not isinstance(source, InMemory):
        source = existing_file(source)
    if formula is not None and (source is None or _is_matrix(source)):
        raise InputError("A formula needs a design table with the columns that it names.")
    if source is None:
        design = one_sample_design(len(images))
    elif _is_matrix(source):
        design = design_of_matrix(images, _read_matrix(source), str(source))
    else:
        labelling = [name for name in (blocks, subjects) if isinstance(name, str)]
        design = design_of_table(images, read_table(source), formula, drop_missing, labelling)
    warnings = design.warnings + no_constant_warnings(design.regressors.matrix, source)
    given = read_blocks(str(blocks)) if names_a_file(blocks, BLOCKS_ENDINGS) else blocks
    return with_grouping(replace(design, warnings=warnings), images, given, subjects)


def _is_matrix(source: Source) -> bool:
    if isinstance(source, InMemory):
        return isinstance(source.content, np.ndarray)
    return fsl.is_fsl_matrix(Path(source))


def _read_matrix(source: Source) -> Floats:
    if not isinstance(source, InMemory):
        return fsl.read_matrix(source)
    table = read_table(source)
    matrix = np.column_stack([table.numbers(name) for name in table.names])
    gaps = np.isnan(matrix).sum(axis=1) > 0
    if gaps.any():
        raise InputError(f"{source} has a missing value in {table.places(gaps)}. Fill it in.")
    return matrix
