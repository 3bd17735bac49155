"""The null distribution of one voxel, accurate far past where P-values underflow."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..errors import InputError, require_choice
from .arrays import Floats

_UNDERFLOW = 1e-250
_LARGEST_STATISTIC = 1e100
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(32)


@dataclass(frozen=True)
class Statistic:
    """A kind of statistic with its degrees of freedom.

    Parameters
    ----------
    kind : {"z", "t", "F", "chi2"}
        The distribution of one voxel's value under the null hypothesis.
    dof : float
        Error degrees of freedom; for "chi2", its only ones. A "z" may carry those of the t image
        that it was made from.
    numerator_dof : float
        For "F", the rank of the contrast.
    """

    kind: str
    dof: float = math.inf
    numerator_dof: float = 1.0

    def __post_init__(self) -> None:
        require_choice("stat_type", self.kind, ("z", "t", "F", "chi2"))
        if not (self.dof > 0 and 0 < self.numerator_dof < math.inf):
            given = f"{self.dof:g}"
            if self.kind == "F":
                given = f"{self.numerator_dof:g} and {given}"
            raise InputError(f"Degrees of freedom must be positive; got {given}.")
        if self.kind != "z" and math.isinf(self.dof):
            raise InputError(f"A {self.kind} image needs its degrees of freedom: set `dof`.")

    @property
    def signed(self) -> bool:
        """Whether the statistic has two tails."""
        return self.kind in ("z", "t")

    def log_sf(self, values: ArrayLike) -> Floats:
        """Natural log of the probability of exceeding each value.

        Parameters
        ----------
        values : float, of any shape
            Values of this statistic.

        Returns
        -------
        float, of the same shape
            Of the upper tail alone. It stays finite where the probability underflows.
        """
        heights = np.asarray(values, dtype=np.float64)
        if self.kind == "z":
            return np.asarray(special.log_ndtr(-heights))
        if self.kind == "t":
            upper = _log_f_sf(heights * heights, 1.0, self.dof) - math.log(2)
            return np.where(heights >= 0, upper, np.log1p(-np.exp(upper)))
        if self.kind == "F":
            return _log_f_sf(np.maximum(heights, 0), self.numerator_dof, self.dof)
        return _log_gamma_sf(self.dof / 2, np.maximum(heights, 0) / 2)

    def isf(self, p: float) -> float:
        """The value that is exceeded with probability `p`.

        Parameters
        ----------
        p : float
            A probability in the upper tail, between 0 and 1.

        Returns
        -------
        float
            A value of this statistic.
        """
        return _quantile(self, p)

    def from_log_sf(self, log_p: ArrayLike) -> Floats:
        """Invert `log_sf` by bisection, which holds where SciPy's inverses underflow.

        Parameters
        ----------
        log_p : float, of any shape
            Natural logs of probabilities in the upper tail.

        Returns
        -------
        float, of the same shape
            Values of this statistic.
        """
        target = np.asarray(log_p, dtype=np.float64)
        if self.kind == "z":
            return np.asarray(-special.ndtri_exp(target))
        high = np.full(target.shape, math.asinh(_LARGEST_STATISTIC))
        low = -high
        for _ in range(64):
            middle = (low + high) / 2
            too_low = self.log_sf(np.sinh(middle)) > target
            low = np.where(too_low, middle, low)
            high = np.where(too_low, high, middle)
        return np.sinh((low + high) / 2)

    def convert(self, values: Floats, source: "Statistic") -> Floats:
        """Convert t or z values of `source` to this statistic, keeping their tail probabilities.

        Parameters
        ----------
        values : (V,) float
            Values of `source`.
        source : Statistic
            A t or a z, as this statistic must be.

        Returns
        -------
        (V,) float
            Values of this statistic, with the same signs.
        """
        if source == self:
            return values
        if self.kind == "z":
            return source.to_z(values)
        log_p = source.log_sf(np.abs(values))
        far = log_p < math.log(_UNDERFLOW)
        sizes = -special.stdtrit(self.dof, np.exp(np.where(far, -1.0, log_p)))
        far |= ~(np.abs(self.log_sf(sizes) - log_p) < 1e-9)
        sizes[far] = self.from_log_sf(log_p[far])
        return np.sign(values) * sizes

    def to_z(self, values: ArrayLike) -> Floats:
        """The z values with the same tail probabilities.

        Parameters
        ----------
        values : float, of any shape
            Values of this statistic.

        Returns
        -------
        float, of the same shape
            For F and χ², those below the median are negative.
        """
        heights = np.asarray(values, dtype=np.float64)
        if self.kind == "z":
            return heights
        if self.kind == "t":
            return np.sign(heights) * -special.ndtri_exp(self.log_sf(np.abs(heights)))
        # An F or chi-squared of exactly 0 would otherwise map to minus infinity.
        return -special.ndtri_exp(np.minimum(self.log_sf(heights), -np.finfo(float).eps))


@lru_cache(maxsize=1024)
def _quantile(statistic: Statistic, p: float) -> float:
    """The upper `p` quantile. Cached: a bisection takes milliseconds, and is often repeated."""
    return float(statistic.from_log_sf(math.log(p)))


def log_one_or_more(log_expected: ArrayLike) -> Floats:
    """log(1 - exp(-E)): the chance of at least one Poisson event, from the log of its mean E."""
    log_mean = np.asarray(log_expected, dtype=np.float64)
    mean = np.exp(np.clip(log_mean, -40, 40))
    return np.where(log_mean < -40, log_mean, np.log(-np.expm1(-mean)))


def log_gamma_cdf(shape: ArrayLike, x: ArrayLike) -> Floats:
    """Log of the regularised lower incomplete gamma function, for x > 0."""
    a, x = np.broadcast_arrays(np.asarray(shape, dtype=float), np.asarray(x, dtype=float))
    p = special.gammainc(a, x)
    result = np.array(np.log(np.maximum(p, _UNDERFLOW)))
    far = p < _UNDERFLOW
    if far.any():
        a, x = a[far], x[far]
        # Substituting v = x exp(-w / (a - x)) leaves a flat integrand against exp(-w).
        step = _LAGUERRE_NODES[:, None] / (a - x)
        flat = np.exp(-x * (np.expm1(-step) + step))
        result[far] = (
            a * np.log(x) - x - special.gammaln(a) + np.log(_LAGUERRE_WEIGHTS @ flat / (a - x))
        )
    return result


def _log_f_sf(f: Floats, numerator_dof: float, dof: float) -> Floats:
    p = special.fdtrc(numerator_dof, dof, f)
    result = np.array(np.log(np.maximum(p, _UNDERFLOW)))
    far = p < _UNDERFLOW
    if far.any():
        a, b = dof / 2, numerator_dof / 2
        log_x = -np.log1p(numerator_dof * f[far] / dof)
        # The incomplete beta integral I_x(a, b) after substituting v = x exp(-w / a).
        log_terms = (b - 1) * np.log(-np.expm1(log_x - _LAGUERRE_NODES[:, None] / a))
        integral = np.logaddexp.reduce(log_terms + np.log(_LAGUERRE_WEIGHTS)[:, None], axis=0)
        result[far] = a * log_x - math.log(a) - special.betaln(a, b) + integral
    return result


def _log_gamma_sf(shape: float, x: Floats) -> Floats:
    p = special.gammaincc(shape, x)
    result = np.array(np.log(np.maximum(p, _UNDERFLOW)))
    far = p < _UNDERFLOW
    if far.any():
        log_terms = (shape - 1) * np.log(x[far] + _LAGUERRE_NODES[:, None])
        integral = np.logaddexp.reduce(log_terms + np.log(_LAGUERRE_WEIGHTS)[:, None], axis=0)
        result[far] = integral - x[far] - special.gammaln(shape)
    return result
