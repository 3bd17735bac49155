"""Residual images from any package."""

from collections.abc import Sequence

import nibabel as nib
import numpy as np

from ..errors import InputError, about
from ..stats.arrays import Bools, Floats
from ..stats.smoothness import require_residuals
from . import limits
from .files import PathLike
from .grid import Grid
from .images import ImageSeries


def open_residuals(names: Sequence[PathLike], dof: float | None) -> ImageSeries:
    series = ImageSeries.open(names)
    if len(series) == 1:
        raise InputError(
            f"{names[0]} is a single image, so it cannot be the residuals. Give one for each scan "
            "or subject, not a variance map (such as SPM's ResMS or FSL's sigmasquareds)."
        )
    if dof is not None and not 0 < dof <= len(series):
        raise InputError(
            f"dof is {dof:g}, but it must be positive and cannot exceed the number of residual "
            f"images ({len(series)}, from {names[0]}). Give all the residuals, or correct dof."
        )
    return series


def read_residuals(series: ImageSeries, grid: Grid, mask: Bools) -> Floats:
    """The (V, n) float32 residuals inside a mask on `grid`, the statistic image's."""
    turn = series.grid.reorientation_to(grid)
    if turn is None:
        raise InputError(
            f"The residuals {series.names[0]} ({series.grid.describe()}) are on another grid than "
            f"the statistic image ({grid.describe()})."
        )
    limits.require_memory(12 * int(mask.sum()) * len(series), "The rotation test")
    residuals = np.empty((len(series), int(mask.sum())), dtype=np.float32)
    for row, volume in zip(residuals, series.volumes(), strict=True):
        row[:] = nib.orientations.apply_orientation(volume, turn)[mask]
    with about(series.members[0].path):
        require_residuals(any(bool((row < 0).any()) for row in residuals))
    return residuals.T
