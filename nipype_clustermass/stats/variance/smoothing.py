"""Gaussian smoothing of variance images within a mask."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError
from ..arrays import Bools, Floats, Ints
from ..fields import apply_along_axes
from ..geometry.masks import bounding_box
from .kernels import BLOCKS_A_GROUP, LANES, MaskRuns, Pass, filter_within_mask
from .weights import (
    checked_data_widths,
    checked_mask,
    checked_widths,
    kernel_taps,
    require_positive,
    squared_correlation_matrix,
)

_EDF_SAMPLE_VOXELS = 1000


class VarianceSmoother:
    """Computes smooth(values in the mask) / smooth(mask), so that weights sum to 1 at edges too.

    The kernel is that of ``scipy.ndimage.gaussian_filter``: sampled, and cut off at four standard
    deviations. One instance can serve many threads at once.

    Parameters
    ----------
    mask : (X, Y, Z) bool
        It may be a single slice.
    fwhm_voxels : (3,) float
        The kernel's FWHM along each axis. 0 leaves that axis alone.
    """

    def __init__(self, mask: Bools, fwhm_voxels: ArrayLike) -> None:
        mask = checked_mask(mask)
        widths = checked_widths("The kernel (variance_fwhm_mm, here in voxels)", fwhm_voxels, 3)
        self._mask = mask[bounding_box(mask)].copy()
        self._taps = [
            kernel_taps(width, length)
            for width, length in zip(widths, self._mask.shape, strict=True)
        ]
        padded = _pad_planes(self._mask, self._taps)
        self._runs = _mask_runs(padded)
        self._passes = _passes(padded, self._taps)
        ones = np.ones(np.count_nonzero(mask))
        self._scale = 1 / self._filter(ones, ones)

    def smooth(self, values: Floats) -> Floats:
        """Smooth (V,) values or (B, V) images, in the order of ``volume[mask]``, in float64."""
        values = np.asarray(values)
        if values.ndim not in (1, 2) or values.shape[-1] != len(self._scale):
            raise InputError(
                f"The mask has {len(self._scale)} voxels, but the values to smooth have the shape "
                f"{values.shape}."
            )
        return self._filter(values, self._scale)

    def effective_dof(self, dof: float, data_fwhm_voxels: ArrayLike) -> float:
        """The EDF of a constant variance under the weights really used (Zhang 2008, eq. 4.3).

        Eq. 4.1 assumes continuous, unbounded space. It overstates the EDF of a kernel of about a
        voxel, and wherever the mask's edge cuts the kernel short.

        `dof` is that before smoothing. The noise's (3,) FWHM may be NaN along an axis that the mask
        does not span. The result is the harmonic mean over the mask, or over 1,000 voxels spread
        through it. Voxels at the edge have fewer: `theory.fixed_accuracy` gives the map.
        """
        require_positive("dof", dof)
        widths = checked_data_widths(data_fwhm_voxels, self._mask)
        correlations = [
            squared_correlation_matrix(len(taps), width)
            for taps, width in zip(self._taps, widths, strict=True)
        ]
        window = np.einsum("i,j,k->ijk", *self._taps)
        radii = np.array(window.shape) // 2
        ratios = []
        for centre in np.argwhere(self._mask)[spread_sample(len(self._scale), _EDF_SAMPLE_VOXELS)]:
            first = np.maximum(centre - radii, 0)
            stop = np.minimum(centre + radii + 1, self._mask.shape)
            reached = tuple(map(slice, first - centre + radii, stop - centre + radii))
            weights = window[reached] * self._mask[tuple(map(slice, first, stop))]
            matrices = [full[span, span] for full, span in zip(correlations, reached, strict=True)]
            double_sum = np.vdot(weights, apply_along_axes(matrices, weights))
            ratios.append(double_sum / weights.sum() ** 2)
        return float(dof / np.mean(ratios))

    def _filter(self, values: Floats, scale: Floats) -> Floats:
        images = np.ascontiguousarray(np.atleast_2d(values), dtype=np.float64)
        out = np.empty(images.shape)
        along_x, along_y, along_z = self._passes
        filter_within_mask(images, scale, self._runs, along_x, along_y, along_z, out)
        return out.reshape(values.shape)


def spread_sample(n_voxels: int, most: int) -> Ints:
    """The indices of all voxels, or of `most` that are spread among them."""
    if n_voxels <= most:
        return np.arange(n_voxels)
    # Steps of the golden ratio, unlike a whole stride, cannot fall in step with the mask's rows.
    fractions = np.arange(most) * (math.sqrt(5) - 1) / 2 % 1
    return (fractions * n_voxels).astype(np.intp)


def _pad_planes(mask: Bools, taps: list[Floats]) -> Bools:
    """Add empty cells, so that no block's taps reach another row's voxels or leave the plane.

    The gap after one row serves as the gap before the next.
    """
    margin = max(len(taps[1]) // 2, 1)
    gap = len(taps[2]) // 2
    gap += -(mask.shape[2] + gap) % LANES
    return np.pad(mask, [(0, 0), (margin, margin), (0, gap)])


def _mask_runs(padded: Bools) -> MaskRuns:
    n_planes, n_rows, row_length = padded.shape
    n_cells = n_rows * row_length
    # The empty first and last rows end every run within its plane.
    changes = np.flatnonzero(np.diff(padded.ravel())) + 1
    starts = changes[::2]
    lengths = changes[1::2] - changes[::2]
    runs = np.column_stack([np.cumsum(lengths) - lengths, starts % n_cells, lengths])
    bounds = np.searchsorted(starts, np.arange(n_planes + 1) * n_cells)
    return MaskRuns(runs, bounds, row_length, n_cells)


def _passes(padded: Bools, taps: list[Floats]) -> list[Pass]:
    """Plan the passes, which run along z, y, then x. Each fills the cells that the next reads."""

    def widen(cells: Bools, axis: int) -> Bools:
        return ndimage.maximum_filter1d(cells, len(taps[axis]), axis, mode="constant")

    filled_by_z = widen(padded, 2)
    read_by_x = widen(padded, 0)
    wanted = [padded, widen(filled_by_z, 1) & read_by_x, filled_by_z & widen(read_by_x, 1)]
    return [_axis_pass(axis_taps, cells) for axis_taps, cells in zip(taps, wanted, strict=True)]


def _axis_pass(taps: Floats, wanted: Bools) -> Pass:
    groups = []
    for plane in wanted:
        cells = np.flatnonzero(plane.reshape(-1, LANES).any(axis=1)) * LANES
        # Repeats fill the last group: they write the same numbers again.
        groups.append(np.resize(cells, (math.ceil(len(cells) / BLOCKS_A_GROUP), BLOCKS_A_GROUP)))
    return Pass(taps, np.concatenate(groups), np.cumsum([0, *map(len, groups)]))
