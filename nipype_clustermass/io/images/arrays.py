"""Arrays with an adjacency matrix, as MNE has them: points that have neighbours but no place."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...stats.arrays import Floats, Ints
from ..files import atomic
from ..memory import InMemory, Source
from .file import OpenedImage, real_array
from .grid import AS_STORED
from .stream import VolumeStream


@dataclass(frozen=True, eq=False)
class ArrayGrid:
    """An array's points as a column of voxels, with the (E, 2) pairs that are neighbours.

    Zeros are data on it, and nothing is a background.
    """

    n_points: int
    edges: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_points, 1, 1

    def describe(self) -> str:
        return f"{self.n_points:,} points"

    def reorientation_to(self, other: object) -> Floats | None:
        """`AS_STORED` for an array of as many points, and else None."""
        return AS_STORED if isinstance(other, ArrayGrid) and other.shape == self.shape else None

    def image(self, stream: VolumeStream) -> np.ndarray:
        """An (n_points,) array, or (count, n_points) for several maps, with no rounding."""
        maps = np.stack([volume.ravel() for volume in stream.volumes()])
        return maps[0] if stream.count == 1 else maps

    def write(self, path: Path, stream: VolumeStream) -> Path:
        """Write a .npy file."""
        path = path.with_name(path.name.removesuffix(".gz").removesuffix(".nii") + ".npy")
        with atomic(path) as partial:
            np.save(partial, self.image(stream))
        return path


def array_source(name: str, data: Any, adjacency: Any) -> InMemory:
    """Return (n, V) data and their sparse or dense (V, V) adjacency as a source of n images.

    Either triangle of the adjacency is enough, and its diagonal is ignored. Data of shape
    (n, a, b, ...) are flattened in C order, as MNE's `combine_adjacency` expects.
    """
    from scipy import sparse

    if not sparse.issparse(adjacency):
        adjacency = real_array(adjacency, "`adjacency`")
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1] or 0 in adjacency.shape:
        raise InputError(f"`adjacency` must be a square matrix; its shape is {adjacency.shape}.")
    edges = np.column_stack(adjacency.nonzero()).astype(np.int64)
    return on_points(InMemory(name, data), ArrayGrid(adjacency.shape[0], edges))


def on_points(source: Source, grid: ArrayGrid) -> InMemory:
    """Return a bare array, such as a mask or the variances, as maps of the points of `grid`."""
    if not isinstance(source, InMemory):
        raise InputError(f"The images are an array, so {source} must be an array too, not a file.")
    if hasattr(source.content, "grid"):
        return source
    values = real_array(source.content, source)
    is_one_map = values.size == grid.n_points
    if not is_one_map and (values.ndim < 2 or values[:1].size != grid.n_points):
        raise InputError(
            f"{source} has the shape {values.shape}, but `adjacency` has {grid.describe()}. Give "
            f"a row of {grid.n_points:,} values for each image."
        )
    maps = values.reshape(-1, grid.n_points)
    fits_float32 = bool(np.can_cast(maps.dtype, np.float32))
    image = OpenedImage(source.path, len(maps), grid, fits_float32, maps.__iter__)
    return InMemory(source.name, image)
