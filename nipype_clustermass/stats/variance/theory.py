"""How well a smoothed sample variance estimates the true one (Zhang 2008, thesis, chapter 4).

Throughout, the errors are Gaussian with a Gaussian autocorrelation, and the kernel is Gaussian.
The thesis's η is `dof`, F_D is `data_fwhm`, F_V is `variance_fwhm`, and its ν and F_σ² are the
`dof` and `fwhm` of a `ChiSquaredField`. Its formulas are isotropic; each power D/2 in them is a
product over the axes here.

Arguments named ``*_voxels`` belong to results that are exact on the lattice. The others belong to
results for continuous, unbounded space, and may be in any one unit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..arrays import Floats
from .accuracy import Accuracy, fixed_accuracy, hot_spot_accuracy
from .weights import checked_widths, require_positive

__all__ = [
    "Accuracy",
    "ChiSquaredField",
    "chi2_field_accuracy",
    "constant_accuracy",
    "effective_dof",
    "fixed_accuracy",
    "hot_spot_accuracy",
    "optimal_fwhm",
]


@dataclass(frozen=True)
class ChiSquaredField:
    """A random true variance: `mean` times the mean square of `dof` standard Gaussian fields.

    Attributes
    ----------
    dof : float
        The fewer, the more the variance varies: its coefficient of variation is √(2 / dof).
    fwhm : (D,) float
        The smoothness of the Gaussian fields, which is √2 times that of the variance itself.
    mean : float
        σ0², in the data's unit squared.
    """

    dof: float
    fwhm: ArrayLike
    mean: float = 1.0


def effective_dof(dof: float, data_fwhm: ArrayLike, variance_fwhm: ArrayLike) -> float:
    """The effective degrees of freedom where the true variance is constant (eq. 4.1).

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm, variance_fwhm : (D,) float
        The noise's smoothness and the kernel along each axis, in any one unit.

    Returns
    -------
    float
        `dof` for a kernel of 0. It is too high near the edge of a mask, and for a kernel of about
        a voxel: `VarianceSmoother.effective_dof` allows for both.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.
    """
    require_positive("dof", dof)
    return dof / _shrinkage(2 * _squared_ratios(variance_fwhm, "data_fwhm", data_fwhm))


def constant_accuracy(
    dof: float, data_fwhm: ArrayLike, variance_fwhm: ArrayLike, true_variance: float = 1.0
) -> Accuracy[float]:
    """The accuracy where the true variance is constant, so that there is no bias (eqs. 4.1, 4.2).

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm, variance_fwhm : (D,) float
        The noise's smoothness and the kernel along each axis, in any one unit.
    true_variance : float
        σ0², in the data's unit squared.

    Returns
    -------
    Accuracy
        Of single numbers. The variance and squared bias are in the data's unit to the fourth.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.
    """
    require_positive("true_variance", true_variance)
    edf = effective_dof(dof, data_fwhm, variance_fwhm)
    return Accuracy(edf, 2 * true_variance**2 / edf, 0.0)


def chi2_field_accuracy(
    dof: float, data_fwhm: ArrayLike, variance_fwhm: ArrayLike, field: ChiSquaredField
) -> Accuracy[float]:
    """The accuracy averaged over the draws of a random true variance (eqs. 4.6-4.8, B.3.5).

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm, variance_fwhm : (D,) float
        The noise's smoothness and the kernel along each axis, in the unit of ``field.fwhm``.
    field : ChiSquaredField
        The true variance.

    Returns
    -------
    Accuracy
        Of single numbers. The variance and squared bias are in the data's unit to the fourth.

    Notes
    -----
    The EDF is a ratio of averages, so with no smoothing it is ``dof * n / (n + 2)`` for a field of
    n degrees of freedom, although each voxel's sample variance has `dof`.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.
    """
    require_positive("dof", dof)
    require_positive("field.dof", field.dof)
    require_positive("field.mean", field.mean)
    to_data = _squared_ratios(variance_fwhm, "data_fwhm", data_fwhm)
    to_field = _squared_ratios(variance_fwhm, "field.fwhm", field.fwhm)
    spread = 2 / field.dof
    edf = dof / (_shrinkage(2 * to_data) + spread * _shrinkage(2 * to_data + 2 * to_field))
    bias2 = spread * max(_shrinkage(2 * to_field) - 2 * _shrinkage(to_field) + 1, 0.0)
    return Accuracy(edf, 2 * field.mean**2 / edf, field.mean**2 * bias2)


def optimal_fwhm(dof: float, data_fwhm: ArrayLike, field: ChiSquaredField) -> float:
    """The isotropic kernel of least MSE under eqs. 4.7 and 4.8.

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm : (D,) float
        The noise's smoothness along each axis, in the unit of ``field.fwhm``.
    field : ChiSquaredField
        The true variance.

    Returns
    -------
    float
        A FWHM in that unit. It is infinite where the true variance is so even, or so rough, that
        no kernel beats the mean of the whole image.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.
    """
    data = checked_widths("data_fwhm", data_fwhm)
    scales = np.append(data, checked_widths("field.fwhm", field.fwhm, len(data)))
    require_positive("The least of data_fwhm and field.fwhm", scales.min())

    def mse(log_fwhm: float) -> float:
        return chi2_field_accuracy(dof, data, np.full(len(data), math.exp(log_fwhm)), field).mse

    # The curve need not have a single dip, so a grid finds the lowest before it is refined.
    grid = np.linspace(math.log(scales.min() / 1e4), math.log(scales.max() * 1e3), 300)
    best = int(np.argmin([mse(point) for point in grid]))
    if best == len(grid) - 1:
        return math.inf
    bounds = grid[max(best - 1, 0)], grid[best + 1]
    return math.exp(optimize.minimize_scalar(mse, bounds=bounds, options={"xatol": 1e-9}).x)


def _squared_ratios(variance_fwhm: ArrayLike, name: str, smoothness: ArrayLike) -> Floats:
    widths = checked_widths(name, smoothness)
    require_positive(name, widths.min())
    return (checked_widths("variance_fwhm", variance_fwhm, len(widths)) / widths) ** 2


def _shrinkage(terms: Floats) -> float:
    """The product of (1 + term)^(-1/2) over the axes: the thesis's (1 + term)^(-D/2)."""
    return float(np.prod(1 + terms) ** -0.5)
