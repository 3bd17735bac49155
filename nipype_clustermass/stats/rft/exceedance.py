"""Worsley's omnibus test on the share of voxels over a threshold (Holmes 1994, section 3.4.2)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from ...errors import InputError, require_choice
from ..arrays import Floats
from ..distributions import Statistic
from ..geometry.smoothness import root_det_roughness
from ..thresholds import ClusterRule, ClusterSettings
from .field import RandomField
from .voxelwise import checked_values

_SERIES_TERMS = 1000
_GAUSSIAN_DOF = 1e7  # Beyond this, rounding in the series exceeds the difference from a z field.
_LEAST_FWHM_VOXELS = 2.0  # Here a lattice's variance is 4% above eq. 48's, at P = 0.01.
_LEAST_DEVIATIONS_FROM_ZERO = 3.0  # Holmes's footnote 48.


@dataclass(frozen=True)
class ExceedanceTest:
    """The result of an omnibus test: whether there is an effect anywhere, but not where.

    Attributes
    ----------
    observed, expected, standard_deviation : float
        Of the proportion of voxels that pass the threshold, the last two under the null.
    p, log_p : float
        The natural log stays finite where the P-value underflows.
    """

    observed: float
    expected: float
    standard_deviation: float
    p: float
    log_p: float
    warnings: tuple[str, ...] = ()


def exceedance_test(
    values: Floats, field: RandomField, tail: str = "positive", threshold_p: float = 0.01
) -> ExceedanceTest:
    """Test the (V,) `values` of a z or t image by Holmes's eq. 50.

    With `tail="both"` each tail gets half of `threshold_p`. The proportion is taken as normal,
    though it is skewed to the right, so P-values far below 0.05 are too small. The autocorrelation
    is taken as Gaussian: a longer-tailed one makes the test liberal.
    """
    g = variance_factor(field.statistic, field.dimensions, tail, threshold_p)
    rule = ClusterSettings(threshold_p=threshold_p, tail=tail).rule(field.statistic)
    observed = float(np.mean(rule.heights(checked_values(values, field)) > rule.cutoff))
    # Eq. 48 tends to 0 in a rough image, whose voxels vary no less than independent ones.
    per_voxel = max(g / root_det_roughness(field.fwhm_voxels), threshold_p * (1 - threshold_p))
    deviation = math.sqrt(per_voxel / field.n_voxels)
    log_p = float(special.log_ndtr((threshold_p - observed) / deviation))
    warnings = _warnings(field, threshold_p / deviation)
    return ExceedanceTest(observed, threshold_p, deviation, math.exp(log_p), log_p, warnings)


def variance_factor(
    statistic: Statistic, dimensions: int, tail: str = "positive", threshold_p: float = 0.01
) -> float:
    """g, where the proportion's variance is g / (V √|Λ|) and Λ is that of the component fields.

    It is the covariance between two points' exceedances, integrated over their displacement. For
    one tail of a Gaussian field that is Holmes's eq. 46. A z statistic with degrees of freedom
    is taken as a Gaussianised t field.
    """
    require_choice("dimensions", dimensions, (1, 2, 3))
    if not statistic.signed:
        raise InputError(f"The exceedance test needs a z or t image, not {statistic.kind}.")
    settings = ClusterSettings(threshold_p=threshold_p, tail=tail)
    if statistic.dof > _GAUSSIAN_DOF:
        return _gaussian_factor(settings.rule(Statistic("z")), dimensions)
    return _t_factor(settings.rule(Statistic("t", statistic.dof)), dimensions)


def _gaussian_factor(rule: ClusterRule, d: int) -> float:
    z = rule.threshold

    def integrand(y: float) -> float:
        log_correlation = -y * y / 2
        kernel = math.exp(-z * z / (1 + math.exp(log_correlation)))
        if rule.n_tails == 2:
            # Exceedances of opposite sign avoid each other, as if the correlation were negated.
            kernel -= math.exp(z * z / math.expm1(log_correlation))
        return y ** (d + 1) * kernel * math.exp(log_correlation) / math.sqrt(-math.expm1(-y * y))

    integral = integrate.quad(integrand, 0, 12, epsabs=0, epsrel=1e-11)[0]
    return rule.n_tails * math.pi ** (d / 2 - 1) / (d * math.gamma(d / 2)) * integral


def _t_factor(rule: ClusterRule, d: int) -> float:
    """g of a t field, which no single factor on a Gaussian field's roughness would give.

    T passes the threshold where the direction of its n = ν + 1 components lies in a cap of the
    sphere. Where the components have correlation ρ, a spherical harmonic of degree l has
    correlation ρ^l Γ((l + n)/2)² / (Γ(n/2) Γ(l + n/2)) ₂F₁(l/2, l/2; l + n/2; ρ²). So the
    covariance is a series in ρ^k, and each term integrates to (2π/k)^(D/2).
    """
    n = rule.statistic.dof + 1
    degree, step = np.mgrid[1 : _SERIES_TERMS + 1, : _SERIES_TERMS // 2]
    kept = degree + 2 * step <= _SERIES_TERMS
    degree, step = degree[kept], step[kept]
    log_coefficients = (
        2 * (special.gammaln((degree + n) / 2) + special.gammaln(degree / 2 + step))
        - 2 * special.gammaln(degree / 2)
        - special.gammaln(degree + n / 2 + step)
        - special.gammaln(step + 1)
        - math.lgamma(n / 2)
    )
    variances = _cap_variances(rule.threshold, n)[degree - 1]
    if rule.n_tails == 2:
        # Opposite caps cancel in the odd harmonics and add in the even ones.
        variances = np.where(degree % 2 == 0, 4 * variances, 0.0)
    weights = variances * np.exp(log_coefficients)
    # All the weights sum to one voxel's variance, and those left out fall as k^(-3/2).
    rest = rule.threshold_p * (1 - rule.threshold_p) - weights.sum()
    series = weights @ (degree + 2.0 * step) ** (-d / 2)
    return float((2 * math.pi) ** (d / 2) * (series + rest * _SERIES_TERMS ** (-d / 2) / (d + 1)))


def _cap_variances(t: float, n: float) -> Floats:
    """The variance of the event T > t that the harmonics of each degree from 1 up account for."""
    cosine = t / math.sqrt(n - 1 + t * t)
    degree = np.arange(1.0, _SERIES_TERMS + 1)
    # The recurrence of the orthonormal Gegenbauer polynomials with weight (1 - x²)^((n - 1)/2).
    links = np.sqrt(degree * (degree + n - 1) / ((2 * degree + n) * (2 * degree + n - 2)))
    rim = math.exp(-(n - 1) / 2 * math.log1p(t * t / (n - 1)) - special.betaln(0.5, (n - 1) / 2))
    terms = [rim]
    before = 0.0
    for link in links[:-1]:
        terms.append((cosine * terms[-1] - before) / link)
        before = link * terms[-2]
    return np.square(terms) * n / ((n - 1) * degree * (degree + n - 2))


def _warnings(field: RandomField, deviations_from_zero: float) -> tuple[str, ...]:
    found = []
    if deviations_from_zero < _LEAST_DEVIATIONS_FROM_ZERO:
        found.append(
            "Too few clusters are expected over the exceedance threshold for their volume to be "
            "normal, so the exceedance P-value is too small. Use a more lenient threshold."
        )
    if field.fwhm_voxels.min() < _LEAST_FWHM_VOXELS:
        found.append(
            f"The noise is rough (FWHM {field.fwhm_voxels.min():.2f} voxels along one axis), so "
            "the exceedance test underestimates its variance and its P-value is too small."
        )
    return tuple(found)
