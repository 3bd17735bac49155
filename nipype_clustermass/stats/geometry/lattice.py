"""The domain of a volume: the voxels of a mask, in the order of ``volume[mask]``."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from .domain import Domain
from .lattice_kernels import grow_clusters, join_neighbours
from .masks import bounding_box, spanned_axes

_MOST_AXES_CROSSED = {6: 1, 18: 2, 26: 3}


@dataclass(frozen=True, eq=False)
class Lattice(Domain):
    """The voxels of a mask. Neighbours lie at fixed steps, which is faster than listing edges.

    Attributes
    ----------
    mask : (x, y, z) bool
    connectivity : {6, 18, 26}
    affine : (4, 4) float
        From voxel indices to mm.
    space_codes : (int, int)
        NIfTI's sform and qform codes, which say what space that is.
    """

    mask: Bools
    connectivity: int = 18
    affine: Floats = field(default_factory=lambda: np.eye(4))
    space_codes: tuple[int, int] = (2, 0)

    @classmethod
    def restore(cls, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Lattice":
        grid, mask = record["grid"], arrays["mask"]
        if mask.dtype != bool or mask.shape != tuple(grid["shape"]):
            raise ValueError("its mask does not fit its grid")
        if record["connectivity"] not in _MOST_AXES_CROSSED or not mask.any():
            raise ValueError("its voxels have no neighbours")
        affine = np.array(grid["affine"], dtype=np.float64).reshape(4, 4)
        return cls(mask, record["connectivity"], affine, (grid["sform_code"], grid["qform_code"]))

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        sform, qform = self.space_codes
        grid = {
            "shape": self.mask.shape,
            "affine": self.affine,
            "sform_code": sform,
            "qform_code": qform,
        }
        return {"connectivity": self.connectivity, "grid": grid}, {"mask": self.mask}

    def __len__(self) -> int:
        return len(self._positions)

    @property
    def voxel_size_mm(self) -> Floats:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def coordinates_mm(self, points: Ints) -> Floats:
        indices = np.unravel_index(np.flatnonzero(self.mask)[points], self.mask.shape)
        return np.column_stack(indices) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def neighbours_among(self, points: Ints) -> tuple[Ints, Ints]:
        positions = self._positions[points]
        wanted = positions - self._steps[:, None]
        found = np.searchsorted(positions, wanted)
        touching = positions[found] == wanted
        return found[touching], np.nonzero(touching)[1]

    def join(self, image: Ints, point: Ints, value: Floats) -> tuple[Ints, Ints]:
        steps = tuple(self._steps.tolist())  # Of a known length, so that its loops are unrolled.
        return join_neighbours(image, point, value, self._positions, steps)

    def grow(self, points: Ints) -> tuple[np.ndarray, Ints]:
        rows, is_neighbour = self._neighbour_rows
        for kind in (np.uint16, np.uint32):  # Short labels nearly always do, and stay in cache.
            masks: Ints = (is_neighbour * np.iinfo(kind).max).astype(kind)
            extent, successor = grow_clusters(points, self._positions, rows, masks)
            if len(extent):  # Else it ran out of labels.
                break
        return extent, successor

    def extent_columns(self, extent: np.ndarray, labels: Ints) -> dict[str, np.ndarray]:
        voxel_mm3 = abs(np.linalg.det(self.affine[:3, :3]))
        return {"extent_voxels": extent, "extent_mm3": extent * voxel_mm3}

    def describe(self) -> dict[str, Any]:
        return {
            "connectivity": self.connectivity,
            "dimensions": len(spanned_axes(self.mask)),
            "n_voxels": len(self),
            "voxel_size_mm": self.voxel_size_mm,
        }

    @cached_property
    def _padded(self) -> Bools:
        """The mask's box with a margin, so that no step wraps round an edge."""
        return np.pad(self.mask[bounding_box(self.mask)], 1)

    @cached_property
    def _positions(self) -> Ints:
        """Each voxel's flat index in `_padded`, in rising order."""
        return np.flatnonzero(self._padded).astype(np.uint32)

    @cached_property
    def _steps(self) -> Ints:
        """The distances in `_positions` to a voxel's neighbours on one side."""
        _, rows, columns = self._padded.shape
        most_axes = _MOST_AXES_CROSSED[self.connectivity]
        moves = [
            move
            for move in itertools.product((-1, 0, 1), repeat=3)
            if move > (0, 0, 0) and np.count_nonzero(move) <= most_axes
        ]
        return np.array(moves) @ np.array([rows * columns, columns, 1])

    @cached_property
    def _neighbour_rows(self) -> tuple[tuple[int, ...], Bools]:
        """The distances to nine runs of four places around a voxel, and which are neighbours.

        The latter is padded to the three vectors in which `grow_clusters` reads them.
        """
        _, rows, columns = self._padded.shape
        moves = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
        starts = moves @ [rows * columns, columns] - 1
        is_neighbour = np.isin(np.abs(starts[:, None] + np.arange(4)), self._steps)
        return tuple(starts.tolist()), np.pad(is_neighbour, ((0, 3), (0, 0))).reshape(3, 16)
