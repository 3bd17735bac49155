"""A run's images: their timing, and their voxels smoothed and scaled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools, Floats
from ...stats.fields import FWHM_PER_SIGMA
from ...stats.geometry.surface_kernel import SurfaceSmoother
from ...stats.models.glm import float64_chunks, squared_lengths
from ..memory import Source, Sources
from .grid import Grid
from .series import ImageSeries
from .stack import Stack, read_stack
from .surfaces.grid import SurfaceGrid

SCALINGS = ("voxel_mean", "grand_mean", "none")

_LONGEST_TR_S = 60
_SCANS_AT_ONCE = 32


@dataclass(frozen=True)
class _SmoothedSeries(ImageSeries):
    """A series whose volumes are smoothed as they are read. Voxels with no data stay so."""

    fwhm_mm: float = 0.0

    @property
    def dtype(self) -> type:
        return np.float32  # Far finer than a scanner's noise, in half the memory.

    def volumes(self) -> Iterator[Floats]:
        from scipy import ndimage

        if not self.fwhm_mm or not isinstance(self.grid, Grid):
            yield from super().volumes()
            return
        sigma = self.fwhm_mm / FWHM_PER_SIGMA / self.grid.voxel_size_mm
        for volume in super().volumes():
            has_data = np.isfinite(volume) & (volume != 0)
            smooth = ndimage.gaussian_filter(np.where(has_data, volume, 0), sigma)
            yield np.where(has_data, smooth, volume)


def require_repetition_time(image: Source, repetition_time_s: float) -> None:
    """Refuse a repetition time that cannot be in seconds."""
    if not 0 < repetition_time_s <= _LONGEST_TR_S:
        raise InputError(
            f"The repetition time of {image} is given as {repetition_time_s:g}. Give it in seconds."
        )


def scan_times(
    series: ImageSeries, repetition_time_s: float, start_time_s: float
) -> tuple[Floats, tuple[str, ...]]:
    """The moment that each volume stands for, and a warning if the header disagrees."""
    path = series.members[0].path
    if len(series) < 3:
        raise InputError(f"{path} has {len(series)} volume(s), so it is not a time series.")
    require_repetition_time(path, repetition_time_s)
    if not abs(start_time_s) < repetition_time_s * len(series):
        raise InputError(f"The start time of {path}, {start_time_s:g}, must be in seconds.")
    times = start_time_s + repetition_time_s * np.arange(len(series))
    stated = series.members[0].file.time_step_s if len(series.members) == 1 else None
    if stated is None or math.isclose(stated, repetition_time_s, rel_tol=1e-3):
        return times, ()
    return times, (
        f"The header of {path} gives a repetition time of {stated:g} s. The stated "
        f"{repetition_time_s:g} s was used.",
    )


def read_bold(
    series: ImageSeries, mask_file: Sources | None, fwhm_mm: float, scaling: str, steady: Bools
) -> Stack:
    """The voxels that vary, in percent of their mean over the `steady` volumes."""
    smoothed = _SmoothedSeries(series.grid, series.members, fwhm_mm)
    stack = read_stack(smoothed, range(len(series)), mask_file)
    if fwhm_mm and isinstance(stack.grid, SurfaceGrid):
        stack = stack.without(constant=np.ptp(stack.data, axis=1) == 0)
        _smooth_along_surface(stack, fwhm_mm)
    mean, spread = np.empty((2, len(stack.data)))
    for rows, chunk in float64_chunks(stack.data):
        kept = chunk if steady.all() else chunk[:, steady]
        mean[rows] = kept.mean(axis=1)
        spread[rows] = np.sqrt(squared_lengths(kept - mean[rows, None]) / kept.shape[1])
    constant = spread <= np.finfo(np.float32).eps * np.abs(mean)
    if scaling == "none" or constant.all():
        return stack.without(constant=constant)
    if np.median((mean - spread)[~constant]) <= 0:
        raise InputError(
            f"Most voxels of {series.members[0].path} have a mean near zero, so they cannot be "
            "scaled to percent. For demeaned data set `scaling` to 'none'; else give a mask."
        )
    positive = mean > 0
    level = mean if scaling == "voxel_mean" else mean[positive & ~constant].mean()
    stack.data[...] *= (100 / np.where(positive, level, 100))[:, None]
    return stack.without(constant=constant, mean_not_positive=~positive)


def _smooth_along_surface(stack: Stack, fwhm_mm: float) -> None:
    """Smooth in place, among the analysed vertices only, so the medial wall leaks into none."""
    assert isinstance(stack.grid, SurfaceGrid)
    smoother = SurfaceSmoother(stack.grid.whole, stack.mask.ravel(), fwhm_mm)
    for start in range(0, stack.data.shape[1], _SCANS_AT_ONCE):
        scans = stack.data[:, start : start + _SCANS_AT_ONCE]
        scans[:] = smoother.smooth(scans.T).T
