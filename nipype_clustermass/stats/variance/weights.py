"""The Gaussian kernel and the Gaussian autocorrelation along the axes of the lattice."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Bools, Floats
from ..fields import FWHM_PER_SIGMA
from ..geometry.masks import spanned_axes
from ..geometry.smoothness import UNIT_ROUGHNESS

# The default of scipy.ndimage.gaussian_filter.
_TRUNCATION_SIGMAS = 4.0

# Terms of Zhang's eq. 4.4 whose eigenvalue is below this share of the largest are left out.
_NEGLIGIBLE_SHARE = 1e-10


def kernel_taps(fwhm_voxels: float, length: int | None = None) -> Floats:
    """The (2 radius + 1,) weights, which sum to 1, and reach no further than an axis's `length`."""
    sigma = fwhm_voxels / FWHM_PER_SIGMA
    reach = _TRUNCATION_SIGMAS * sigma + 0.5
    radius = int(reach if length is None else min(reach, length - 1))
    if radius == 0:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def filter_matrix(taps: Floats, length: int) -> Floats:
    """The (length, length) matrix whose row j holds the taps centred on j, cut off at the ends."""
    padded = np.pad(taps, length)
    positions = np.arange(length)
    return padded[length + len(taps) // 2 + positions - positions[:, None]]


def squared_correlation(distance: ArrayLike, fwhm: float) -> Floats:
    """ρ² of a Gaussian field, which is the correlation of its square (thesis, B.3.1)."""
    distance = np.asarray(distance, dtype=np.float64)
    if fwhm == 0:
        return (distance == 0).astype(np.float64)
    return np.exp(-UNIT_ROUGHNESS * (distance / fwhm) ** 2)


def squared_correlation_matrix(length: int, fwhm_voxels: float) -> Floats:
    """ρ² between every two of `length` voxels in a row."""
    positions = np.arange(length)
    return squared_correlation(positions - positions[:, None], fwhm_voxels)


def weighted_double_sum(volume: Floats, taps: list[Floats], data_fwhm_voxels: Floats) -> Floats:
    """Σ_k Σ_l w_jk w_jl ρ²_kl σ²_k σ²_l at every j, before the weights are scaled to the mask.

    Along each axis w w ρ² is one matrix for all j. Its eigenvectors turn the double sum into a
    sum of squares of separably filtered images.
    """
    terms = []
    for axis_taps, width, length in zip(taps, data_fwhm_voxels, volume.shape, strict=True):
        form = np.outer(axis_taps, axis_taps) * squared_correlation_matrix(len(axis_taps), width)
        values, vectors = np.linalg.eigh(form)
        terms.append(
            [
                (value / values[-1], filter_matrix(math.sqrt(value) * vector, length))
                for value, vector in zip(values, vectors.T, strict=True)
                if value > _NEGLIGIBLE_SHARE * values[-1]
            ]
        )
    total = np.zeros(volume.shape)
    for x_share, x_filter in terms[0]:
        after_x = np.tensordot(x_filter, volume, axes=1)
        for y_share, y_filter in terms[1]:
            rows = (y_filter @ after_x).reshape(-1, volume.shape[2])
            for z_share, z_filter in terms[2]:
                if x_share * y_share * z_share > _NEGLIGIBLE_SHARE:
                    total += ((rows @ z_filter.T) ** 2).reshape(volume.shape)
    return total


def checked_widths(name: str, fwhm: ArrayLike, n_axes: int | None = None) -> Floats:
    """Return the FWHMs as an array, or refuse them unless each axis has a finite one ≥ 0."""
    widths = np.asarray(fwhm, dtype=np.float64)
    if widths.ndim != 1 or len(widths) == 0 or n_axes not in (None, len(widths)):
        count = "" if n_axes is None else f", {n_axes} in all"
        raise InputError(f"{name} needs one value for each axis{count}; got {widths.tolist()}.")
    if not (np.isfinite(widths) & (widths >= 0)).all():
        raise InputError(f"{name} must be finite and not negative; got {widths.tolist()}.")
    return widths


def checked_data_widths(data_fwhm_voxels: ArrayLike, mask: Bools) -> Floats:
    """The data's three FWHMs, with 0 for whatever is given on an axis that the mask lacks."""
    widths = np.asarray(data_fwhm_voxels, dtype=np.float64)
    if widths.shape == (3,):
        widths = np.where(np.isin(range(3), spanned_axes(mask)), widths, 0)
    return checked_widths("data_fwhm_voxels", widths, 3)


def checked_mask(mask: ArrayLike) -> Bools:
    """Return the mask as booleans, or refuse it unless it is 3D and holds a voxel."""
    inside = np.asarray(mask, dtype=bool)
    if inside.ndim != 3:
        raise InputError(f"The mask must have three axes; its shape is {inside.shape}.")
    if not inside.any():
        raise InputError("The mask is empty.")
    return inside


def require_positive(name: str, value: float) -> None:
    """Refuse 0, a negative number, infinity and NaN."""
    if not 0 < value < np.inf:
        raise InputError(f"{name} must be finite and above 0; got {value:g}.")
