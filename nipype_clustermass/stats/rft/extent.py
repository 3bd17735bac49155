"""The null distribution of one cluster's extent, and the expected number of clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...errors import InputError, require_choice
from ..arrays import Floats
from ..distributions import Statistic
from .cao import log_cao_sf
from .euler import densities
from .field import RandomField
from .mass import log_paraboloid_sf

EXTENT_MODELS = ("spm", "fsl", "friston", "cao", "zhang")


@dataclass(frozen=True)
class ExtentLaw:
    """E[L] for one tail, E[S] in voxels, and log P(S >= k) for an array of extents k."""

    log_expected_clusters: float
    expected_extent: float
    log_sf: Callable[[Floats], Floats]


def extent_law(
    field: RandomField, threshold: float, model: str = "spm", fsl_volume: int | None = None
) -> ExtentLaw:
    """The null distribution of extent above a threshold given in the image's units.

    `fsl_volume` replaces the number of voxels in the "fsl" model: FSL uses its smoothness file's.
    """
    require_choice("extent_model", model, EXTENT_MODELS)
    if not field.statistic.signed and model != "spm":
        raise InputError(f"Only extent_model 'spm' applies to an F image, not {model!r}.")
    d = field.dimensions
    z = float(field.statistic.to_z(threshold))
    resel = float(np.prod(field.fwhm_voxels))
    if model in ("friston", "zhang"):
        log_clusters = float(field.log_expected_clusters(z))
        mean = field.expected_extent(z)
    else:
        if model == "fsl":
            rho = densities(Statistic("z"), z)
        else:
            rho = densities(field.native_statistic, field.native_heights(threshold))
        if not np.isfinite(rho.log(d)):
            raise InputError("The threshold is too low for random field theory: raise it.")
        mean = resel * math.exp(rho.log(0) - rho.log(d))
        if model == "spm":
            log_clusters = float(rho.log_expected_clusters(field.resel_counts))
        else:
            voxels = fsl_volume or field.n_voxels
            resels = voxels / resel if model == "fsl" else field.resel_counts[d]
            if resels <= 0:
                raise InputError("The mask is too thin for extent_model 'cao': use 'spm'.")
            log_clusters = math.log(resels) + float(rho.log(d))

    def log_sf(extents: Floats) -> Floats:
        if model == "zhang":
            return log_paraboloid_sf(extents, field, z, curvature_at_peak=True, weigh_height=False)
        if model == "cao" and math.isfinite(field.statistic.dof):
            return log_cao_sf(extents / mean, field.statistic.dof, d)
        return log_friston_sf(extents / mean, d)

    return ExtentLaw(log_clusters, mean, log_sf)


def log_friston_sf(relative_extent: ArrayLike, dimensions: int) -> Floats:
    """log P(S >= k) at k / E[S], when S^(2/D) is exponential (Friston et al. 1994)."""
    scaled = math.gamma(dimensions / 2 + 1) * np.asarray(relative_extent, dtype=np.float64)
    return -(scaled ** (2 / dimensions))


def set_level_p(n_clusters: int, expected_clusters: float) -> float:
    """The Poisson chance of at least this many clusters."""
    return float(special.gammainc(n_clusters, expected_clusters)) if n_clusters else 1.0
