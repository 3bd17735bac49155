"""A Dataset node's designs, as those of any other group."""

from dataclasses import replace

import numpy as np

from ...stats.arrays import Floats
from ...stats.resampling.draws.repeats import Grouping
from ...stats.resampling.draws.schemes import block_numbers
from ..groups.group_design import Design, no_constant_warnings
from ..groups.regressors import Regressors
from .nodes import NodeDesign


def group_design(design: NodeDesign) -> Design:
    """Return a node's design as a group's, in which one subject's images are shuffled together."""
    subjects = [estimate.subject for estimate in design.inputs]
    plain = Regressors.plain(design.columns, design.matrix)
    return Design(
        replace(plain, shifts=_shifts(design.columns, design.matrix)),
        used=list(range(len(subjects))),
        labels=subjects,
        warnings=no_constant_warnings(design.matrix, f"node {design.node.name!r}"),
        grouping=Grouping(block_numbers(subjects, len(subjects)), subject_names=subjects),
    )


def _shifts(columns: list[str], matrix: Floats) -> dict[str, Floats]:
    """Return `Regressors.shifts`: centring a covariate moves the indicators that add up to 1."""
    is_indicator = np.array([np.isin(values, (-1, 0, 1)).all() for values in matrix.T])
    constant = np.zeros(len(columns))
    constant[is_indicator] = np.linalg.lstsq(matrix[:, is_indicator], np.ones(len(matrix)), None)[0]
    return {
        name: np.outer(constant, unit) * values.mean() / values.std()
        for name, values, unit in zip(columns, matrix.T, np.eye(len(columns)), strict=True)
        if not is_indicator[unit.argmax()] and values.std() > 0
    }
