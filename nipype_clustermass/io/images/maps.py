"""Images that an analysis has computed, and the step between a domain and its grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...stats.arrays import Bools
from ...stats.geometry import Domain, Graph, Lattice, Surface
from ...stats.geometry.masks import unmask
from .arrays import ArrayGrid
from .grid import Grid
from .intent import Intent
from .stream import VolumeStream
from .surfaces.grid import ImagePaths, SurfaceGrid

#: Where all the values of an image lie, analysed or not.
AnyGrid = Grid | SurfaceGrid | ArrayGrid


def domain_on(grid: AnyGrid, mask: Bools, connectivity: int = 18) -> Lattice | Surface | Graph:
    """The domain of a mask's voxels, vertices or points of an array."""
    if isinstance(grid, ArrayGrid):
        mask = mask.ravel()
        kept_edges = grid.edges[mask[grid.edges].all(axis=1)]
        return Graph((np.cumsum(mask) - 1)[kept_edges], mask)
    if isinstance(grid, SurfaceGrid):
        return Surface(grid.whole, mask.ravel(), connectivity)
    return Lattice(mask, connectivity, grid.affine, (grid.sform_code, grid.qform_code))


@dataclass(frozen=True)
class BrainMap:
    """(V,) values in a mask, or (V, s) values of s volumes. `name` is its file's, as a volume."""

    name: str
    values: np.ndarray
    mask: Bools
    grid: AnyGrid
    intent: Intent | None = None

    @classmethod
    def on(
        cls, domain: Domain, name: str, values: np.ndarray, intent: Intent | None = None
    ) -> "BrainMap":
        """The map of a domain's values."""
        if isinstance(domain, Surface):
            grid = SurfaceGrid(domain.whole)
            return cls(name, values, domain.mask.reshape(grid.shape), grid, intent)
        if isinstance(domain, Graph):
            mask = domain.mask
            points = ArrayGrid(len(mask), np.flatnonzero(mask)[domain.edges])
            return cls(name, values, mask.reshape(points.shape), points, intent)
        assert isinstance(domain, Lattice)
        voxels = Grid(domain.mask.shape, domain.affine, *domain.space_codes)
        return cls(name, values, domain.mask, voxels, intent)

    def on_grid(self) -> np.ndarray:
        """The values of a single volume in the grid's shape, with 0 outside the mask."""
        return unmask(self.values.ravel(), self.mask)

    def stream(self) -> VolumeStream:
        """The map's volumes, with what its file's header says of them."""
        columns = self.values.reshape(len(self.values), -1).T
        count = len(columns)
        dtype = {"b": np.uint8, "i": np.int32}.get(self.values.dtype.kind, np.float32)

        def volumes() -> Iterator[np.ndarray]:
            return (unmask(column, self.mask.reshape(self.grid.shape)) for column in columns)

        maps = VolumeStream(self.name, volumes, count, self.grid, dtype=dtype, is_series=False)
        if self.intent is None:
            return maps
        mark = whole_map_mark(len(self.values), np.count_nonzero(self.values.astype(dtype)))
        return replace(maps, intent=self.intent, description=mark)

    def image(self) -> Any:
        """What `write` writes, as a nibabel image, a (left, right) tuple of them, or an array."""
        return self.grid.image(self.stream())

    def write(self, folder: Path, prefix: str = "") -> ImagePaths:
        return self.stream().write(folder, prefix)


def whole_map_mark(n_analysed: object, n_non_zero: object) -> str:
    """The description in our statistic images. Its counts no longer fit a thresholded copy."""
    return f"clustermass: {n_analysed} voxels, {n_non_zero} not 0"
