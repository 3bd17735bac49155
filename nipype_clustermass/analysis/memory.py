"""How large an analysis is, in the terms from which each step's memory is estimated.

The estimates are fitted to benchmarks/node_memory.py. The constant in each is Python with the
libraries that the step loads, and with room to compile its kernels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..io.images.masks import read_mask
from ..io.images.series import ImageSeries
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.memory import Source, Sources
from ..stats.thresholds import DEFAULT_THRESHOLD_P
from .settings import Settings

GB = 2.0**30
# A vertex brings its edges, its triangles and its smoothing weights, and files are read whole.
_VOXELS_A_VERTEX, _BYTES_A_VERTEX_VALUE = 100, 12
_BYTES_A_CLUSTER = 60  # 33 in the file; joining and ranking make copies.


@dataclass(frozen=True)
class Size:
    """How large an analysis is. The default is 100 images of a whole brain at 2 mm."""

    n_images: int = 100
    n_voxels: int = 240_000
    grid_voxels: int = 1_100_000
    bytes_a_value: int = 4
    longest_run: int = 100
    dof: float | None = None
    design_columns: int = 3
    mixed_effects: bool = False
    contrast_rows: int = 4

    @classmethod
    def of(
        cls,
        images: Sources | None,
        mask_file: Sources | None,
        volume: int | str | None = None,
        meshes: Sequence[Source] | None = None,
    ) -> "Size":
        """Measure images by their headers, and by the mask or else the first of them."""
        if images is None:
            return cls()
        series = ImageSeries.open(images, volume, meshes)
        longest = max(member.n_volumes for member in series.members)
        if isinstance(series.grid, SurfaceGrid):
            count = series.grid.shape[0]
            return cls(len(series), count, _VOXELS_A_VERTEX * count, _BYTES_A_VERTEX_VALUE, longest)
        # A statistic image of several volumes may stand in for the mask.
        if mask_file is None or _has_several_volumes(mask_file):
            first = next(series.volumes())
            mask = np.isfinite(first) & (first != 0)
        else:
            mask = read_mask(mask_file, series.grid)[0]
        return cls(
            len(series), int(mask.sum()), mask.size, np.dtype(series.dtype).itemsize, longest
        )

    @property
    def data_gb(self) -> float:
        return self.n_images * self.n_voxels * self.bytes_a_value / GB

    @property
    def variances_gb(self) -> float:
        return self.data_gb if self.mixed_effects else 0

    @property
    def grid_gb(self) -> float:
        """One float64 volume."""
        return 8 * self.grid_voxels / GB

    @property
    def image_gb(self) -> float:
        """One float64 value for each analysed voxel."""
        return 8 * self.n_voxels / GB

    @property
    def fit_gb(self) -> float:
        return 2 * self.image_gb * self.design_columns

    def engine_gb(self, settings: Settings) -> float:
        """Estimate the memory of drawing null images, without the clusters that are kept."""
        blocks = settings.resampling.num_threads * 8000 * self.n_images / GB
        return 0.33 + 2 * self.data_gb + self.grid_gb + 14 * self.image_gb + blocks

    def voxelwise_designs_gb(self, settings: Settings) -> float:
        """Estimate what mixed effects add to that: a design for each voxel."""
        if not self.mixed_effects:
            return 0
        return (self.design_columns + 3) * self.data_gb + settings.resampling.num_threads * 0.25

    def null_gb(self, n_draws: float, settings: Settings) -> float:
        """Estimate the memory of every cluster of so many null images."""
        threshold_p = settings.clusters.threshold_p or DEFAULT_THRESHOLD_P
        if height := settings.clusters.threshold_stat:
            threshold_p = math.erfc(height / math.sqrt(2))  # Both tails of z, since t passes more.
        # At 3 voxels FWHM a null cluster holds about four voxels. Rougher noise gives more.
        return n_draws * self.n_voxels * min(threshold_p, 0.03) / 4.5 * _BYTES_A_CLUSTER / GB


def _has_several_volumes(image: Sources) -> bool:
    try:
        return len(ImageSeries.open(image)) > 1
    except InputError:  # Reading it as a mask names the fault better.
        return False
