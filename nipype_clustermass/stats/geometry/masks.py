"""The geometry of a mask: its dimensions and its resel counts."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Bools, Floats, Ints

_TILE = (512, 32)


def bounding_box(mask: Bools) -> tuple[slice, ...]:
    """The smallest box that holds a non-empty mask."""
    box = []
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        used = np.flatnonzero(mask.any(axis=others))
        box.append(slice(int(used[0]), int(used[-1]) + 1))
    return tuple(box)


def spanned_axes(mask: Bools) -> tuple[int, ...]:
    """The axes along which the mask is more than one voxel long. Their number is D."""
    return tuple(a for a, span in enumerate(bounding_box(mask)) if span.stop - span.start > 1)


def unmask(values: np.ndarray, mask: Bools) -> np.ndarray:
    """Put one value a voxel back on the grid, with zeros outside the mask."""
    volume = np.zeros(mask.shape, dtype=values.dtype)
    volume[mask] = values
    return volume


def stored_places(mask: Bools) -> Ints:
    """Where the voxels of ``volume[mask]`` lie in NIfTI's order, with the first axis fastest."""
    return np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")


def columns_of(data: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the columns of (V, n) data. Tiles are moved, so that memory is not read n times."""
    room = np.empty((_TILE[1], len(data)), dtype=data.dtype)
    for first in range(0, data.shape[1], _TILE[1]):
        block = data[:, first : first + _TILE[1]]
        columns = room[: block.shape[1]]
        for start in range(0, len(data), _TILE[0]):
            columns[:, start : start + _TILE[0]] = block[start : start + _TILE[0]].T
        yield from map(np.copy, columns)


def unmask_each(images: Iterable[np.ndarray], mask: Bools) -> Iterator[np.ndarray]:
    """Yield `unmask` of each image, as a volume stored in NIfTI's order."""
    places = stored_places(mask)
    for values in images:
        volume = np.zeros(mask.size, dtype=values.dtype)
        volume[places] = values
        yield volume.reshape(mask.shape, order="F")


def whole_cells(mask: Bools, axes: Sequence[int]) -> Bools:
    """Which edges, faces or cubes along `axes` have every corner in the mask."""
    for axis in axes:
        mask = np.delete(mask, -1, axis) & np.delete(mask, 0, axis)
    return mask


def resel_counts(mask: Bools, fwhm_voxels: Floats) -> Floats:
    """R0 to R3 of a mask (Worsley et al. 1996), given a FWHM for each of the three axes.

    The FWHM along an axis that the mask does not span is not used, and may be NaN.
    """
    axes = spanned_axes(mask)
    subsets: list[tuple[int, ...]] = []
    for size in range(len(axes) + 1):
        subsets += itertools.combinations(axes, size)
    cells = {subset: int(whole_cells(mask, subset).sum()) for subset in subsets}
    counts = np.zeros(4)
    for subset in subsets:
        alternating = sum(
            (-1) ** (len(larger) - len(subset)) * count
            for larger, count in cells.items()
            if set(subset) <= set(larger)
        )
        counts[len(subset)] += alternating / np.prod(fwhm_voxels[list(subset)])
    return counts
