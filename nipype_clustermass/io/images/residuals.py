"""Residual images from any package."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import nibabel as nib
import numpy as np

from ...errors import InputError, about, listing
from ...stats.arrays import Bools, Floats
from ...stats.geometry.smoothness import require_residuals
from .. import limits
from ..memory import Source
from .maps import AnyGrid
from .series import ImageSeries
from .stack import NOTABLE_SHARE


@dataclass(frozen=True)
class _Residuals(ImageSeries):
    """A series of residuals, which warns of the volumes that lack much of the brain.

    Only NaN counts, because the residuals of a censored scan are rightly 0.
    """

    _counts: list[tuple[int, int]] = field(default_factory=list, init=False, compare=False)

    def volumes(self) -> Iterator[Floats]:
        self._counts.clear()
        for volume in super().volumes():
            sample = volume[::2, ::2, ::2]
            finite = np.isfinite(sample)
            self._counts.append((int((~finite).sum()), int((finite & (sample != 0)).sum())))
            yield volume

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = super().warnings
        if not self._counts:
            return warnings
        not_finite, with_data = np.array(self._counts).T
        usual = max(np.median(with_data), 1)
        shares = np.minimum(not_finite - np.median(not_finite), usual - with_data) / usual
        names = self.names
        worst = [f"{names[i]} ({shares[i]:.0%})" for i in np.flatnonzero(shares > NOTABLE_SHARE)]
        if worst:
            warnings += (
                f"Some residuals lack a large share of the voxels that the others have: "
                f"{listing(worst, 5)}. Those voxels were left out. Check those files.",
            )
        return warnings


def open_residuals(
    names: Sequence[Source], dof: float | None, meshes: Sequence[Source] | None = None
) -> ImageSeries:
    """A model's residual volumes, still unread, if there are enough of them for `dof`."""
    series = ImageSeries.open(names, meshes=meshes)
    if len(series) == 1:
        raise InputError(
            f"{names[0]} is a single image, so it cannot be the residuals. Give one for each scan "
            "or subject, not a variance map (such as SPM's ResMS or FSL's sigmasquareds)."
        )
    if dof is not None and not 0 < dof <= len(series):
        raise InputError(
            f"`dof` is {dof:g}, but it must be positive and cannot exceed the number of residual "
            f"images ({len(series)}, from {names[0]}). Give all the residuals, or correct `dof`."
        )
    return _Residuals(series.grid, series.members)


def read_residuals(series: ImageSeries, grid: AnyGrid, mask: Bools) -> Floats:
    """The (V, n) float32 residuals inside a mask on `grid`, the statistic image's."""
    turn = series.grid.reorientation_to(grid)
    if turn is None:
        raise InputError(
            f"The residuals {series.names[0]} ({series.grid.describe()}) are on another grid than "
            f"the statistic image ({grid.describe()})."
        )
    n_voxels = int(mask.sum())
    limits.require_memory(12 * n_voxels * len(series), "The rotation test")
    residuals = np.empty((len(series), n_voxels), dtype=np.float32)
    for row, volume in zip(residuals, series.volumes(), strict=True):
        row[:] = nib.orientations.apply_orientation(volume, turn)[mask]
    with about(series.members[0].path):
        require_residuals(any(bool((row < 0).any()) for row in residuals))
    return residuals.T
