"""Images that an analysis has computed, and the step between a domain and its grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...stats.arrays import Bools
from ...stats.geometry import Domain, Graph, Lattice, Surface
from ...stats.geometry.masks import unmask
from .arrays import ArrayGrid
from .contents import ImageContents
from .grid import Grid
from .intent import Intent
from .surfaces.grid import ImagePaths, SurfaceGrid

#: Where all the values of an image lie, analysed or not.
AnyGrid = Grid | SurfaceGrid | ArrayGrid


def domain_on(grid: AnyGrid, mask: Bools, connectivity: int = 18) -> Lattice | Surface | Graph:
    """The domain of a mask's voxels, vertices or points of an array."""
    if isinstance(grid, ArrayGrid):
        return grid.graph(mask.ravel())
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

    @property
    def contents(self) -> ImageContents:
        return ImageContents.of_map(self.values, self.mask.reshape(self.grid.shape), self.intent)

    def image(self) -> Any:
        """What `write` writes, as a nibabel image, a (left, right) tuple of them, or an array."""
        return self.grid.image(Path(self.name), self.contents)

    def write(self, folder: Path, prefix: str = "") -> ImagePaths:
        return self.grid.write(folder / (prefix + self.name), self.contents)


@dataclass(frozen=True)
class VolumeStream:
    """Many volumes, such as residuals, which `volumes` computes one at a time when asked."""

    name: str
    volumes: Callable[[], Iterator[np.ndarray]]
    count: int
    grid: AnyGrid
    time_step_s: float | None = None

    @property
    def contents(self) -> ImageContents:
        return ImageContents(self.volumes, self.count, time_step_s=self.time_step_s)

    def write(self, folder: Path, prefix: str = "") -> ImagePaths:
        return self.grid.write(folder / (prefix + self.name), self.contents)
