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
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ...errors import InputError
from ..arrays import Bools, Floats
from ..fields import apply_along_axes
from ..geometry.masks import bounding_box, unmask
from .weights import (
    checked_data_widths,
    checked_mask,
    checked_widths,
    filter_matrix,
    kernel_taps,
    require_positive,
    squared_correlation,
    squared_correlation_matrix,
    weighted_double_sum,
)

_Value = TypeVar("_Value", float, Floats)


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


@dataclass(frozen=True)
class Accuracy(Generic[_Value]):
    """The smoothed variance as an estimate of the true variance: numbers, or one for each voxel.

    Attributes
    ----------
    edf : float or (V,) float
        Satterthwaite's effective degrees of freedom, 2 mean² / `variance`.
    variance, bias2 : float or (V,) float
        Its variance and squared bias given the true variance, in the data's unit to the fourth.
    """

    edf: _Value
    variance: _Value
    bias2: _Value

    @property
    def mse(self) -> _Value:
        """The mean squared error."""
        return self.variance + self.bias2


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


def fixed_accuracy(
    dof: float,
    data_fwhm_voxels: ArrayLike,
    variance_fwhm_voxels: ArrayLike,
    true_variance: Floats,
    mask: Bools,
) -> Accuracy[Floats]:
    """The accuracy at every voxel for any given image of the true variance (eqs. 4.3-4.5).

    The weights are those of `VarianceSmoother`, so the mask's edge is allowed for. The time grows
    quickly with the ratio of the kernel to the noise's smoothness.

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm_voxels, variance_fwhm_voxels : (3,) float
        The noise's smoothness and the kernel along each axis, in voxels. The first may be NaN along
        an axis that the mask does not span.
    true_variance : (V,) float
        Above 0, in the order of ``volume[mask]``.
    mask : (X, Y, Z) bool
        True at V voxels.

    Returns
    -------
    Accuracy
        Of (V,) arrays, in the order of `true_variance`.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.
    """
    require_positive("dof", dof)
    mask = checked_mask(mask)
    mask = mask[bounding_box(mask)]
    data = checked_data_widths(data_fwhm_voxels, mask)
    widths = checked_widths("variance_fwhm_voxels", variance_fwhm_voxels, 3)
    truth = np.asarray(true_variance, dtype=np.float64)
    if truth.shape != (mask.sum(),) or not (np.isfinite(truth) & (truth > 0)).all():
        raise InputError(
            f"true_variance needs a finite value above 0 for each of the {mask.sum()} voxels of "
            "the mask."
        )
    taps = [kernel_taps(width, length) for width, length in zip(widths, mask.shape, strict=True)]
    filters = [filter_matrix(t, length) for t, length in zip(taps, mask.shape, strict=True)]
    volume = unmask(truth, mask)
    total_weight = apply_along_axes(filters, mask.astype(np.float64))[mask]
    mean = apply_along_axes(filters, volume)[mask] / total_weight
    variance = 2 / dof * weighted_double_sum(volume, taps, data)[mask] / total_weight**2
    return Accuracy(2 * mean**2 / variance, variance, (mean - truth) ** 2)


def hot_spot_accuracy(
    dof: float,
    data_fwhm_voxels: ArrayLike,
    variance_fwhm_voxels: ArrayLike,
    spot_variance: float,
    background_variance: float = 1.0,
) -> Accuracy[float]:
    """The accuracy at the one voxel whose true variance differs from all others (appendix B.4).

    The appendix gives the bias; the variance and EDF are eqs. 4.3 and 4.4 for this image.

    Parameters
    ----------
    dof : float
        The degrees of freedom before smoothing.
    data_fwhm_voxels, variance_fwhm_voxels : (D,) float
        The noise's smoothness and the kernel along each axis, in voxels.
    spot_variance, background_variance : float
        The true variance at that voxel, which is far from any edge, and elsewhere.

    Returns
    -------
    Accuracy
        Of single numbers. The variance and squared bias are in the data's unit to the fourth.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, appendix B.4. PhD
    thesis, University of Michigan.
    """
    require_positive("dof", dof)
    require_positive("spot_variance", spot_variance)
    require_positive("background_variance", background_variance)
    data = checked_widths("data_fwhm_voxels", data_fwhm_voxels)
    widths = checked_widths("variance_fwhm_voxels", variance_fwhm_voxels, len(data))
    centre_weight = with_spot = among_all = 1.0
    for data_width, width in zip(data, widths, strict=True):
        taps = kernel_taps(width)
        radius = len(taps) // 2
        centre_weight *= float(taps[radius])
        with_spot *= float(taps @ squared_correlation(np.arange(len(taps)) - radius, data_width))
        among_all *= float(taps @ squared_correlation_matrix(len(taps), data_width) @ taps)
    excess = spot_variance - background_variance
    kept = centre_weight * excess
    double_sum = background_variance * (background_variance * among_all + 2 * kept * with_spot)
    variance = 2 / dof * (double_sum + kept**2)
    edf = 2 * (background_variance + kept) ** 2 / variance
    return Accuracy(edf, variance, (excess - kept) ** 2)


def _squared_ratios(variance_fwhm: ArrayLike, name: str, smoothness: ArrayLike) -> Floats:
    widths = checked_widths(name, smoothness)
    require_positive(name, widths.min())
    return (checked_widths("variance_fwhm", variance_fwhm, len(widths)) / widths) ** 2


def _shrinkage(terms: Floats) -> float:
    """The product of (1 + term)^(-1/2) over the axes: the thesis's (1 + term)^(-D/2)."""
    return float(np.prod(1 + terms) ** -0.5)
