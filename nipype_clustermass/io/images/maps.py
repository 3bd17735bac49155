"""Images that an analysis has computed, and the step between a domain and its grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...stats.arrays import Bools
from ...stats.geometry import Domain, Lattice, Surface
from ...stats.geometry.masks import unmask
from .grid import Grid
from .intent import Intent
from .surfaces.grid import ImagePaths, SurfaceGrid

#: Where all the values of an image lie, analysed or not.
AnyGrid = Grid | SurfaceGrid


def domain_on(grid: AnyGrid, mask: Bools, connectivity: int = 18) -> Lattice | Surface:
    """The domain of a mask's voxels or vertices."""
    if isinstance(grid, SurfaceGrid):
        return Surface(grid.whole, mask.ravel(), connectivity)
    return Lattice(mask, connectivity, grid.affine, (grid.sform_code, grid.qform_code))


def write_map(
    path: Path, values: np.ndarray, domain: Domain, intent: Intent | None = None
) -> ImagePaths:
    """Write (V,) values as an image, or (V, s) values as s of them in one file.

    `path` is that of a volume. A surface's files differ from it in their ending and hemisphere.
    """
    if isinstance(domain, Surface):
        return SurfaceGrid(domain.whole).write_map(path, values, domain.mask, intent)
    if not isinstance(domain, Lattice):
        raise TypeError(f"There is no image format for a {type(domain).__name__}.")
    grid = Grid(domain.mask.shape, domain.affine, *domain.space_codes)
    return grid.write_map(path, values, domain.mask, intent)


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
        assert isinstance(domain, Lattice)
        voxels = Grid(domain.mask.shape, domain.affine, *domain.space_codes)
        return cls(name, values, domain.mask, voxels, intent)

    def on_grid(self) -> np.ndarray:
        """The values of a single volume in the grid's shape, with 0 outside the mask."""
        return unmask(self.values.ravel(), self.mask)

    def write(self, folder: Path, prefix: str = "") -> ImagePaths:
        path = folder / (prefix + self.name)
        return self.grid.write_map(path, self.values, self.mask, self.intent)


@dataclass(frozen=True)
class VolumeStream:
    """Many volumes, such as residuals, which `volumes` computes one at a time when asked."""

    name: str
    volumes: Callable[[], Iterator[np.ndarray]]
    count: int
    grid: AnyGrid
    time_step_s: float | None = None

    def write(self, folder: Path, prefix: str = "") -> ImagePaths:
        path = folder / (prefix + self.name)
        return self.grid.write_series(
            path, self.volumes(), self.count, time_step_s=self.time_step_s
        )
