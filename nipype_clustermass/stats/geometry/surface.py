"""The domain of a surface image: the analysed vertices and, in CIFTI, voxels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Bools, Floats, Ints, sums_by
from .domain import Domain
from .graph import Graph
from .grayordinates import Grayordinates


@dataclass(frozen=True, eq=False)
class Surface(Domain):
    """The analysed points. A vertex's size is its area over their mean area; a voxel's is 1.

    Attributes
    ----------
    mask : (N,) bool
        Which points of `whole` are analysed.
    connectivity : {6, 18, 26}
        Of the voxels.
    """

    whole: Grayordinates
    mask: Bools
    connectivity: int = 18

    def __post_init__(self) -> None:
        areas = self.whole.areas_mm2[self.mask]
        if (areas[self._is_vertex] <= 0).all() and self._is_vertex.any():
            raise InputError("The analysed vertices have no area. Check the mesh in surface_files.")
        sizes = np.ones(len(areas))
        # A vertex whose triangles have collapsed must still make a cluster of some extent.
        sizes[self._is_vertex] = np.maximum(areas[self._is_vertex] / self.mean_area_mm2, 1e-9)
        object.__setattr__(self, "sizes", sizes)
        if self._is_vertex.any():
            # Workbench's terms. Beside voxels, mm² would not compare, so the unit is then 1.
            unit = self.mean_area_mm2 if self._is_vertex.all() else 1.0
            object.__setattr__(self, "tfce_terms", (1.0, unit))

    @classmethod
    def restore(cls, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Surface":
        whole = Grayordinates.restore(record["surface"], arrays)
        mask = arrays["mask"]
        if mask.dtype != bool or mask.shape != (len(whole),):
            raise ValueError("its mask does not fit its vertices")
        return cls(whole, mask, record["connectivity"])

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        whole, arrays = self.whole.stored()
        record: dict[str, Any] = {"connectivity": self.connectivity, "surface": whole}
        # By this, shards tell that they were run on one mesh.
        record["mean_vertex_area_mm2"] = float(f"{self.mean_area_mm2:.6g}")
        return record, arrays | {"mask": self.mask}

    def __len__(self) -> int:
        return len(self._points)

    @property
    def structures(self) -> Ints:
        """Each point's place in `whole.structures`. Neighbours always lie in one structure."""
        return self.whole.structure_of[self.mask]

    @property
    def mean_area_mm2(self) -> float:
        """The mean area of the analysed vertices; 1 if there are none."""
        areas = self.whole.areas_mm2[self._points[self._is_vertex]]
        return float(areas.mean()) if len(areas) else 1.0

    def coordinates_mm(self, points: Ints) -> Floats:
        return self.whole.coordinates[self._points[points]]

    def neighbours_among(self, points: Ints) -> tuple[Ints, Ints]:
        return self._graph.neighbours_among(points)

    def join(self, image: Ints, point: Ints, value: Floats) -> tuple[Ints, Ints]:
        return self._graph.join(image, point, value)

    def grow(self, points: Ints) -> tuple[np.ndarray, Ints]:
        return self._graph.grow(points)

    def extent_columns(self, extent: np.ndarray, labels: Ints) -> dict[str, np.ndarray]:
        def total(values: np.ndarray) -> Floats:
            return sums_by(labels, values, len(extent) + 1)[1:]

        vertices = total(self._is_vertex)
        voxels = total(~self._is_vertex)
        voxel_mm3 = abs(np.linalg.det(self.whole.affine[:3, :3]))
        on_mesh = vertices > 0
        return {
            "extent_voxels": np.where(on_mesh, np.nan, voxels),
            "extent_mm3": np.where(on_mesh, np.nan, voxels * voxel_mm3),
            "extent_vertices": np.where(on_mesh, vertices, np.nan),
            "extent_mm2": np.where(on_mesh, total(self.whole.areas_mm2[self.mask]), np.nan),
            "extent": extent,
        }

    def place_columns(self, points: Ints) -> dict[str, np.ndarray]:
        in_whole = self._points[points]
        names = np.array([structure.name for structure in self.whole.structures])
        return super().place_columns(points) | {
            "structure": names[self.whole.structure_of[in_whole]],
            "peak_vertex": self.whole.vertex_numbers[in_whole],
        }

    def describe(self) -> dict[str, Any]:
        n_vertices = int(self._is_vertex.sum())
        used = np.unique(self.structures)
        return {
            "connectivity": self.connectivity,
            "n_voxels": len(self),
            "n_vertices": n_vertices,
            "area_mm2": n_vertices * self.mean_area_mm2,
            "structures": [self.whole.structures[number].name for number in used],
            "peak_space": self.whole.storage.get("peak_space"),
            "tfce_extent_power": self.tfce_terms[0],
        }

    @cached_property
    def _points(self) -> Ints:
        return np.flatnonzero(self.mask)

    @cached_property
    def _is_vertex(self) -> Bools:
        return self.whole.is_vertex[self.mask]

    @cached_property
    def _graph(self) -> Graph:
        index = np.where(self.mask, np.cumsum(self.mask) - 1, -1)
        edges = index[self.whole.neighbours(self.connectivity)]
        return Graph(edges[(edges >= 0).all(axis=1)], self.mask, self.sizes)
