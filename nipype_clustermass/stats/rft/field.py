"""The random field that a statistic image is taken to be under the null hypothesis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...errors import InputError
from ..arrays import Bools, Floats
from ..distributions import Statistic
from ..geometry.masks import resel_counts, spanned_axes
from ..geometry.smoothness import root_det_roughness, t_roughness_factor
from .euler import Densities, densities, native_statistic


@dataclass(frozen=True)
class RandomField:
    """A stationary field over a search volume.

    Attributes
    ----------
    fwhm_voxels : (D,) float
        Of the Gaussian component fields, along each axis that the search volume spans.
    resel_counts : (4,) float
    """

    statistic: Statistic
    fwhm_voxels: Floats
    n_voxels: int
    resel_counts: Floats

    @classmethod
    def over(cls, mask: Bools, fwhm_voxels: Floats, statistic: Statistic) -> "RandomField":
        """The field in a mask, given a FWHM for each of the grid's three axes."""
        spanned = fwhm_voxels[list(spanned_axes(mask))]
        if len(spanned) == 0:
            raise InputError("The mask holds one voxel, so there is no field to search.")
        if not (np.isfinite(spanned) & (spanned > 0)).all():
            raise InputError(
                "The FWHM must be a positive number along every axis that the mask spans; got "
                f"{spanned.tolist()} voxels."
            )
        return cls(statistic, spanned, int(mask.sum()), resel_counts(mask, fwhm_voxels))

    @property
    def dimensions(self) -> int:
        return len(self.fwhm_voxels)

    def densities(self, heights: ArrayLike) -> Densities:
        """The Euler characteristic densities of the underlying field, at values of the image."""
        native = native_statistic(self.statistic)
        if native != self.statistic:
            heights = native.from_log_sf(self.statistic.log_sf(heights))
        return densities(native, heights)

    @property
    def root_det_roughness(self) -> float:
        """√|Λ| of the image taken as Gaussian: that of its components, times λ(ν)^(D/2)."""
        factor = t_roughness_factor(self.statistic.dof)
        return root_det_roughness(self.fwhm_voxels) * factor ** (self.dimensions / 2)

    def log_expected_clusters(self, z: ArrayLike) -> Floats:
        """log E[L] above height z, in the leading-term form of Zhang et al. (2008)."""
        z = np.asarray(z, dtype=np.float64)
        d = self.dimensions
        constant = self.n_voxels * self.root_det_roughness * (2 * math.pi) ** (-(d + 1) / 2)
        return math.log(constant) + (d - 1) * np.log(z) - z * z / 2

    def log_expected_with_edges(self, threshold: float) -> float:
        """log E[L] for the FWE P of mass: the volume's, or in a small or thin mask its edges'.

        The sum of the two would be conservative, since clusters at an edge are cut short.
        """
        rho = self.densities(threshold)
        edges = float(rho.scaled[: self.dimensions] @ self.resel_counts[: self.dimensions])
        log_volume = float(self.log_expected_clusters(self.statistic.to_z(threshold)))
        if edges <= 0:
            return log_volume
        return max(log_volume, float(rho.log_scale) + math.log(edges))

    def expected_extent(self, z: float) -> float:
        """E[S] in voxels: the expected volume above z, shared among E[L] clusters."""
        return self.n_voxels * math.exp(special.log_ndtr(-z) - self.log_expected_clusters(z))
