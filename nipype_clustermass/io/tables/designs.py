"""A group's design and blocks, from the user's files."""

from collections.abc import Sequence
from dataclasses import replace

from ...design.groups.blocks import Blocks, with_grouping
from ...design.groups.group_design import (
    Design,
    design_of_matrix,
    design_of_table,
    no_constant_warnings,
    one_sample_design,
)
from ...errors import InputError
from ..files import PathLike, existing_file
from ..foreign import fsl
from ..foreign.design_files import BLOCKS_ENDINGS, names_a_file, read_blocks
from .reading import read_table


def read_design(
    images: Sequence[str],
    design_file: PathLike | None = None,
    formula: str | None = None,
    drop_missing: bool = False,
    blocks: Blocks | None = None,
    subjects: Blocks | None = None,
) -> Design:
    """Without a file, the design is one-sample. Columns of labels are no regressors."""
    path = None if design_file is None else existing_file(design_file)
    if formula is not None and (path is None or fsl.is_fsl_matrix(path)):
        raise InputError("A formula needs a design table with the columns that it names.")
    if path is None:
        design = one_sample_design(len(images))
    elif fsl.is_fsl_matrix(path):
        design = design_of_matrix(images, fsl.read_matrix(path).values, path)
    else:
        labelling = [name for name in (blocks, subjects) if isinstance(name, str)]
        design = design_of_table(images, read_table(path), formula, drop_missing, labelling)
    warnings = design.warnings + no_constant_warnings(design.regressors.matrix, path)
    given = read_blocks(str(blocks)) if names_a_file(blocks, BLOCKS_ENDINGS) else blocks
    return with_grouping(replace(design, warnings=warnings), images, given, subjects)
