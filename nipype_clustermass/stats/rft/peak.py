"""P-values for the height of a peak."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..distributions import log_one_or_more
from ..pvalues import PValues, benjamini_hochberg
from .extent import LEADING_TERM_MODELS
from .field import RandomField


def log_peak_p(heights: Floats, threshold: float, field: RandomField, model: str) -> Floats:
    """The log of the chance that a peak above the threshold is this high."""
    both = np.append(heights, threshold)
    if model in LEADING_TERM_MODELS:
        log_density = field.log_expected_clusters(field.statistic.to_z(both))
    else:
        log_density = field.densities(both).log(field.dimensions)
    return np.minimum(log_density[:-1] - log_density[-1], 0.0)


def peak_q_fdr(heights: Floats, threshold: float, field: RandomField, model: str) -> PValues:
    """The false discovery rate over local maxima. SPM's counts the mask's edges too."""
    if model != "spm":
        return benjamini_hochberg(PValues.from_log(log_peak_p(heights, threshold, field, model)))
    rho = field.densities(np.append(heights, threshold))
    log_peaks = rho.log_expected_clusters(field.resel_counts)
    return benjamini_hochberg(PValues.from_log(log_peaks[:-1] - log_peaks[-1]))


def log_peak_p_fwe(heights: ArrayLike, field: RandomField, model: str, n_tails: int = 1) -> Floats:
    """The log FWE P-value of a peak's height: by random field theory, or Bonferroni if lower."""
    tails = math.log(n_tails)
    if model in LEADING_TERM_MODELS:
        log_clusters = field.log_expected_clusters(field.statistic.to_z(heights))
        # In a tiny mask the leading term falls below the P-value of a single voxel.
        return np.maximum(
            log_one_or_more(tails + log_clusters), tails + field.statistic.log_sf(heights)
        )
    rho = field.densities(heights)
    return np.minimum(
        log_one_or_more(tails + rho.log_expected_clusters(field.resel_counts)),
        tails + math.log(field.n_voxels) + rho.log(0),
    )
