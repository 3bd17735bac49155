"""Masks as users bring them."""

import nibabel as nib
import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Bools
from ..files import as_list
from ..memory import Sources
from .arrays import ArrayGrid, on_points
from .background import corner_value
from .grid import Grid
from .maps import AnyGrid
from .series import open_volume, read_volume, scaled_volumes
from .sources import open_source
from .surfaces.grid import SurfaceGrid
from .surfaces.masks import values_on
from .surfaces.stored import SurfaceFile


def read_mask(
    name: Sources | None, grid: AnyGrid, is_region: bool = False
) -> tuple[Bools, tuple[str, ...]]:
    """The non-zero voxels or vertices of an image, on `grid`, with any warnings.

    Without an image, all are in. A search region may leave out whole structures without a word.
    """
    if name is None:
        return np.ones(grid.shape, dtype=bool), ()
    if isinstance(grid, Grid):
        return _read_volume_mask(name, grid)
    if isinstance(grid, ArrayGrid):
        return _read_array_mask(name, grid)
    return _read_surface_mask(name, grid, is_region)


def _read_array_mask(name: Sources, grid: ArrayGrid) -> tuple[Bools, tuple[str, ...]]:
    sources = [on_points(source, grid) for source in as_list(name)]
    values, mask_grid = read_volume(sources, "mask")
    if mask_grid.reorientation_to(grid) is None:
        raise InputError(f"The mask {name} has {mask_grid.describe()}, not {grid.describe()}.")
    mask = _non_zero(values, name)
    return mask, tuple(_graded_warnings(values[mask], name))


def _read_surface_mask(
    names: Sources, grid: SurfaceGrid, is_region: bool
) -> tuple[Bools, tuple[str, ...]]:
    mesh_sizes = [len(part.mesh) for part in grid.whole.structures if part.mesh is not None]
    files: list[SurfaceFile] = []
    for name in as_list(names):
        opened = open_source(name, mesh_sizes)
        if not isinstance(opened, tuple):
            raise InputError(
                f"The mask {opened.path} is a volume, but the images are surfaces. Give a mask of "
                "their vertices or grayordinates."
            )
        files += opened
    shown = listing(dict.fromkeys(file.path for file in files))
    values = np.zeros(len(grid.whole))
    covered: list[str] = []
    for file in files:
        values += values_on(grid.whole, file, file.only_map("a mask"), covered, "mask")
    left_out = [part.name for part in grid.whole.structures if part.name not in covered]
    if not covered:
        raise InputError(
            f"The mask {shown} is of another hemisphere or structure than the images "
            f"({listing(left_out, 4)})."
        )
    mask = _non_zero(values, shown)
    warnings = _graded_warnings(values[mask], shown)
    if left_out and not is_region:
        warnings.append(
            f"The mask {shown} has no values for {listing(left_out, 4)}, so nothing there "
            "was analysed."
        )
    return mask.reshape(grid.shape), tuple(warnings)


def _non_zero(values: np.ndarray, name: object) -> Bools:
    mask = np.isfinite(values) & (values != 0)
    if not mask.any():
        raise InputError(f"{name} is empty: a mask needs a voxel other than zero or NaN.")
    return mask


def _graded_warnings(inside: np.ndarray, name: object) -> list[str]:
    inside = inside.astype(np.float32)
    if inside.min() >= 0.99 * inside.max() or (inside == np.round(inside)).all():
        return []
    return [
        f"The mask {name} holds graded values, as a probability map does. Every non-zero "
        "voxel was used; threshold it first if that is not what you want."
    ]


def _read_volume_mask(name: Sources, grid: Grid) -> tuple[Bools, tuple[str, ...]]:
    for opened in map(open_source, as_list(name)):
        if isinstance(opened, tuple):
            path = opened[0].path
            raise InputError(f"The mask {path} is of a surface, but the images are volumes.")
    series = open_volume(name, "mask")
    (volume,) = scaled_volumes(series.members[0], as_mask=True)
    mask_grid = series.grid
    warnings = list(series.warnings)
    if not isinstance(mask_grid, Grid):
        raise InputError(f"The mask {name} is an array, but the images are volumes.")
    mask = _non_zero(volume, name)
    fill = _fill_value(volume, mask)
    if fill is not None:
        mask &= volume != fill
        warnings.append(
            f"The value {fill:.4g} surrounds the mask {name}, and was taken as its background."
        )
    warnings += _graded_warnings(volume[mask], name)
    turn = mask_grid.reorientation_to(grid)
    if turn is not None:
        turned = nib.orientations.apply_orientation(mask, turn)
        return np.ascontiguousarray(turned), tuple(warnings)
    mask = resample_nearest(mask.astype(np.uint8), mask_grid, grid) > 0
    if not mask.any():
        raise InputError(f"The mask {name} does not overlap the images. Is it in another space?")
    warnings.append(
        f"The mask {name} ({mask_grid.describe()}) is on another grid than the images, and was "
        "resampled by nearest neighbour."
    )
    return mask, tuple(warnings)


def _fill_value(volume: np.ndarray, non_zero: Bools) -> float | None:
    """The value that surrounds a mask in place of 0; None if the mask reaches the corners."""
    fill = corner_value(volume)
    if fill is None:
        return None
    others = volume[non_zero & (volume != fill)]
    if len(others) and (non_zero.all() or fill < 1e-3 * others.max()):
        return fill
    return None


def read_search_region(
    name: Sources | None, grid: AnyGrid, analysed: Bools
) -> tuple[Bools, tuple[str, ...]]:
    """The analysed voxels that a search mask holds (without one, all), with any warnings."""
    if name is None:
        return analysed, ()
    region, warnings = read_mask(name, grid, is_region=True)
    region = region & analysed
    if not region.any():
        raise InputError(f"The search mask {name} holds no analysed voxel.")
    return region, warnings


def resample_nearest(volume: np.ndarray, source: Grid, grid: Grid) -> np.ndarray:
    """A 3D volume on the grid `source`, moved onto `grid` by nearest neighbour; 0 outside it."""
    from scipy import ndimage

    mapping = np.linalg.solve(source.affine, grid.affine)
    return ndimage.affine_transform(
        volume, mapping, output_shape=grid.shape, order=0, mode="grid-constant"
    )
