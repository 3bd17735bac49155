"""Masks as users bring them, and statistic images with their masks."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from ..errors import InputError
from ..stats.arrays import Bools, Floats
from .files import PathLike
from .grid import Grid
from .images import read_volume


@dataclass(frozen=True)
class StatImage:
    """The (V,) values of a statistic image inside its mask."""

    values: Floats
    mask: Bools
    grid: Grid
    excluded_voxels: dict[str, int]
    warnings: tuple[str, ...]


def read_mask(name: PathLike, grid: Grid) -> tuple[Bools, tuple[str, ...]]:
    """The non-zero voxels of an image, on `grid`, with any warnings."""
    volume, own = read_volume(name, "mask")
    mask = np.isfinite(volume) & (volume != 0)
    if not mask.any():
        raise InputError(f"The mask {name} is empty: it has no voxel other than zero or NaN.")
    warnings = []
    inside = volume[mask]
    if inside.min() < 0.99 * inside.max() and (inside != np.round(inside)).any():
        warnings.append(
            f"The mask {name} holds graded values, as a probability map does. Every non-zero "
            "voxel was used; threshold it first if that is not what you want."
        )
    turn = own.reorientation_to(grid)
    if turn is not None:
        return np.ascontiguousarray(nib.orientations.apply_orientation(mask, turn)), tuple(warnings)
    mask = resample_nearest(mask.astype(np.uint8), own, grid) > 0
    if not mask.any():
        raise InputError(f"The mask {name} does not overlap the images. Is it in another space?")
    warnings.append(
        f"The mask {name} ({own.describe()}) is on another grid than the images, and was "
        "resampled by nearest neighbour."
    )
    return mask, tuple(warnings)


def resample_nearest(volume: np.ndarray, own: Grid, grid: Grid) -> np.ndarray:
    from scipy import ndimage

    mapping = np.linalg.solve(own.affine, grid.affine)
    return ndimage.affine_transform(
        volume, mapping, output_shape=grid.shape, order=0, mode="grid-constant"
    )


def read_stat_image(name: PathLike, mask_file: PathLike | None, signed: bool) -> StatImage:
    """Without a mask file, the mask is the voxels that are finite and non-zero."""
    volume, grid = read_volume(name, "statistic image")
    warnings: tuple[str, ...] = ()
    if mask_file is None:
        searched = np.ones(grid.shape, dtype=bool)
    else:
        searched, warnings = read_mask(mask_file, grid)
    finite = searched & np.isfinite(volume)
    mask = np.ascontiguousarray(finite & (volume != 0))
    if not mask.any():
        raise InputError(f"The mask is empty: {name} has no finite, non-zero voxel in it.")
    excluded = {"not_finite": int((searched & ~finite).sum()), "zero": int((finite & ~mask).sum())}
    values = volume[mask].astype(np.float64)
    # Under the null hypothesis most values are small, and a t or z map has both signs.
    one_sign = signed and len(values) > 1000 and values.min() * values.max() > 0
    if np.abs(values).min() > 1 or one_sign:
        sign = "all values have one sign" if one_sign else "no value is near zero"
        warnings += (
            f"{name} looks already thresholded: {sign}. Cluster inference needs the whole map, "
            "and its P-values are too small on a thresholded one.",
        )
    return StatImage(values, mask, grid, excluded, warnings)
