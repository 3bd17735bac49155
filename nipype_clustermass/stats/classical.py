"""Early methods, to reproduce and compare with old analyses (Holmes 1994, chapter 3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, optimize, special, stats

from ..errors import InputError, require_choice
from .arrays import Bools, Floats
from .distributions import Statistic
from .fields import FWHM_PER_SIGMA
from .geometry.smoothness import UNIT_ROUGHNESS
from .models.glm import nonzero_lengths
from .rft.exceedance import ExceedanceTest
from .thresholds import ClusterSettings, check_alpha

_LEAST_EXTREMA = 20  # Below this the normal approximation to the kurtosis fails.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class ChangeDistributionTest:
    """The excess kurtosis g2 of the heights of an image's local extrema, and its P-value.

    Attributes
    ----------
    n_extrema : int
        How many local extrema there are.
    kurtosis : float
        0 for a normal sample.
    p : float
        One-sided, against a kurtosis above 0.
    """

    n_extrema: int
    kurtosis: float
    p: float


@dataclass(frozen=True)
class SecondarySmoothing:
    """A smoothed z image's variance, and the diagonal of its Λ once it is divided by √variance.

    Attributes
    ----------
    variance : float
        From 0 to 1, which is the variance before smoothing.
    roughness : (D,) float
        4 ln 2 / FWHM² along each axis, per squared unit of length.
    """

    variance: float
    roughness: Floats


def friston_plane_threshold(resels: float, alpha: float = 0.05) -> float:
    """The z threshold of Friston et al. (1991) for a plane of this many resels (Holmes's eq. 40).

    Its P-value is about π/4 of the expected Euler characteristic, so it is liberal. It ignores the
    plane's edge, assumes isotropic noise and does not correct for a search over several planes.

    Parameters
    ----------
    resels : float
        The plane's area over FWHM², both in one unit of length.
    alpha : float
        The family-wise error rate that is aimed at, in one tail.

    Returns
    -------
    float
        A z value.

    References
    ----------
    Friston KJ, Frith CD, Liddle PF, Frackowiak RSJ (1991). Comparing functional (PET) images: the
    assessment of significant change. Journal of Cerebral Blood Flow and Metabolism 11, 690–699.

    Holmes AP (1994). Statistical issues in functional brain mapping, eq. 40. PhD thesis, University
    of Glasgow.
    """
    check_alpha(alpha)
    if not 0 < resels < math.inf:
        raise InputError(f"resels must be a positive number; got {resels:g}.")

    def excess(z: float) -> float:
        log_area = math.log(resels * UNIT_ROUGHNESS / (16 * math.pi))
        return float(log_area - z * z - special.log_ndtr(-z) - math.log(alpha))

    # The formula peaks at z = 0.61 and is meant for high thresholds.
    if excess(1.0) <= 0:
        raise InputError(f"A plane of {resels:g} resels is too small for Friston's threshold.")
    return float(optimize.brentq(excess, 1.0, 100.0))


def binomial_exceedance_test(
    values: Floats, statistic: Statistic, tail: str = "positive", threshold_p: float = 0.01
) -> ExceedanceTest:
    """The omnibus test of Friston et al. (1990) on the share of voxels past a threshold.

    It takes the voxels as independent, so it is invalid for any smooth image: at alpha 0.05 it
    rejected 31% to 40% of Holmes's null images. Use `rft.exceedance.exceedance_test`.

    Parameters
    ----------
    values : (V,) float
        The statistic at each voxel.
    statistic : Statistic
        Its null distribution.
    tail : {"positive", "negative", "both"}
        The sign of the effects to test. F and χ² have one tail, which "both" also means.
    threshold_p : float
        The threshold as an uncorrected P-value, split between the tails if both are tested.

    Returns
    -------
    ExceedanceTest
        The `observed` share of voxels, its `expected` value and `standard_deviation` under the
        null, the P-value `p`, and its natural log `log_p`.

    References
    ----------
    Friston KJ, Frith CD, Liddle PF, Dolan RJ, Lammertsma AA, Frackowiak RSJ (1990). The
    relationship between global and local changes in PET scans. Journal of Cerebral Blood Flow and
    Metabolism 10, 458–466.

    Holmes AP (1994). Statistical issues in functional brain mapping, section 3.4.1. PhD thesis,
    University of Glasgow.
    """
    rule = ClusterSettings(threshold_p=threshold_p, tail=tail).rule(statistic)
    values = _finite_array("values", values, ndim=1)
    count = len(values)
    passed = int(np.sum(rule.heights(values) > rule.cutoff))
    log_terms = stats.binom.logpmf(np.arange(passed, count + 1), count, threshold_p)
    log_p = min(float(special.logsumexp(log_terms)), 0.0)
    deviation = math.sqrt(threshold_p * (1 - threshold_p) / count)
    warning = "The binomial test ignores smoothness, so its P-value is far too small."
    return ExceedanceTest(
        observed=passed / count,
        expected=threshold_p,
        standard_deviation=deviation,
        p=math.exp(log_p),
        log_p=log_p,
        warnings=(warning,),
    )


def change_distribution_test(
    values: Floats, mask: Bools, tail: str = "positive"
) -> ChangeDistributionTest:
    """The omnibus test of Fox et al. (1988) on the heights of an image's local extrema.

    It looks for outliers among the local maxima (the minima, if `tail` is "negative") by
    referring their kurtosis to that of a normal sample (Anscombe and Glynn 1983). Null maxima are
    neither independent nor normal, so the test is invalid: at alpha 0.05 it rejects 8% to 19% of
    null z images with a FWHM of 2 to 6 voxels. Give z values, since the long tails of t pass for
    outliers. It cannot locate an effect.

    Parameters
    ----------
    values : (V,) float
        z values, in the order of ``volume[mask]``.
    mask : (X, Y, Z) or (X, Y) bool
        True at V voxels. An extremum lies beyond all its neighbours in the mask, corners included.
    tail : {"positive", "negative"}
        Whether to test the maxima or the minima.

    Returns
    -------
    ChangeDistributionTest
        The number of extrema, their excess kurtosis and its P-value.

    References
    ----------
    Fox PT, Mintun MA, Reiman EM, Raichle ME (1988). Enhanced detection of focal brain responses
    using intersubject averaging and change-distribution analysis of subtracted PET images. Journal
    of Cerebral Blood Flow and Metabolism 8, 642–653.

    Holmes AP (1994). Statistical issues in functional brain mapping, section 3.4.3. PhD thesis,
    University of Glasgow.
    """
    # Maxima and minima pooled have two modes, whose kurtosis says nothing about outliers.
    require_choice("tail", tail, ("positive", "negative"))
    values = _finite_array("values", values, ndim=1)
    if len(values) != mask.sum():
        raise InputError(f"There are {len(values)} values for {mask.sum()} voxels of the mask.")
    volume = np.full(mask.shape, -np.inf)
    volume[mask] = values if tail == "positive" else -values
    neighbours = np.ones((3,) * mask.ndim, dtype=bool)
    neighbours[(1,) * mask.ndim] = False
    around = ndimage.maximum_filter(volume, footprint=neighbours, mode="constant", cval=-np.inf)
    extrema = volume[volume > around]
    if len(np.unique(extrema)) < _LEAST_EXTREMA:
        raise InputError(
            f"Change distribution analysis needs at least {_LEAST_EXTREMA} local extrema of "
            f"different heights; there are {len(np.unique(extrema))}."
        )
    p = stats.kurtosistest(extrema, alternative="greater").pvalue
    return ChangeDistributionTest(len(extrema), float(stats.kurtosis(extrema)), float(p))


def secondary_smoothing(roughness: ArrayLike, kernel_fwhm: ArrayLike) -> SecondarySmoothing:
    """The variance and roughness of a z image after Gaussian smoothing (Holmes, section 3.3.6.6).

    The result holds for a continuous Gaussian field with a Gaussian autocorrelation, away from its
    edges. A Gaussianised t image is not one, and an overestimate of its roughness leaves the
    rescaled image with a variance above 1, and so with false positives. Smoothing a statistic is
    not the same as smoothing the data.

    Parameters
    ----------
    roughness : (D,) float
        The diagonal of Λ, 4 ln 2 / FWHM², before smoothing.
    kernel_fwhm : float or (D,) float
        In the same unit of length.

    Returns
    -------
    SecondarySmoothing
        The smoothed image's variance, and its (D,) roughness in the unit of `roughness`.

    References
    ----------
    Holmes AP (1994). Statistical issues in functional brain mapping, section 3.3.6.6. PhD thesis,
    University of Glasgow.
    """
    before = _finite_array("roughness", roughness, ndim=1)
    widths = _finite_array("kernel_fwhm", np.atleast_1d(kernel_fwhm), ndim=1)
    if len(widths) not in (1, len(before)) or before.min() <= 0 or widths.min() < 0:
        raise InputError(
            "roughness must be positive, and kernel_fwhm 0 or more, for all axes or for each; got "
            f"{before.tolist()} and {widths.tolist()}."
        )
    widening = 1 + 2 * before * (widths / FWHM_PER_SIGMA) ** 2
    return SecondarySmoothing(float(np.prod(widening) ** -0.5), before / widening)


def effective_dof(design: ArrayLike, covariance: ArrayLike) -> float:
    """ν = tr(PV)² / tr(PVPV) of least squares with coloured errors (Kiebel et al. 1999, eq. 10).

    It matches only two moments of the variance estimate, so t is approximate, and it takes V as
    known and the same in every voxel. A whitened model has its ordinary degrees of freedom.

    Parameters
    ----------
    design : (n, p) float
        As fitted, after any temporal filter K. It may be rank deficient.
    covariance : (n, n) float
        V, of the errors, at any scale; K Kᵀ for white noise after the filter.

    Returns
    -------
    float
        ν, which is at most n less the rank of the design, and need not be a whole number.

    References
    ----------
    Kiebel SJ, Poline JB, Friston KJ, Holmes AP, Worsley KJ (1999). Robust smoothness estimation in
    statistical parametric maps using standardized residuals from the general linear model.
    NeuroImage 10, 756–766.
    """
    x = _finite_array("design", design, ndim=2)  # X and V, as in the paper.
    v = _finite_array("covariance", covariance, ndim=2)
    if v.shape != (len(x), len(x)):
        raise InputError(f"covariance must be {len(x)} by {len(x)}, for the design; got {v.shape}.")
    rounding = _ROUNDING * np.linalg.norm(v)
    if np.abs(v - v.T).max() > rounding or np.linalg.eigvalsh(v)[0] < -rounding:
        raise InputError("covariance must be symmetric and have no negative eigenvalue.")
    # Columns of unit length keep the rank from depending on the regressors' units.
    x = x / nonzero_lengths(x, axis=0)
    residual_space = np.linalg.svd(x)[0][:, np.linalg.matrix_rank(x) :]
    projected = residual_space.T @ v @ residual_space
    if np.trace(projected) <= rounding:
        raise InputError("The design leaves no error variance, so there are no degrees of freedom.")
    return float(np.trace(projected) ** 2 / np.sum(projected**2))


def _finite_array(name: str, values: ArrayLike, ndim: int) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != ndim or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a non-empty {ndim}D array of finite numbers.")
    return array
