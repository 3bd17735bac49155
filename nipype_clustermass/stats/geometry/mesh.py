"""A triangle mesh, and the arithmetic of its edges and triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, sums_by

#: A triangle's three sides by their corners. Side k lies opposite corner k.
SIDES = [[1, 2], [2, 0], [0, 1]]


@dataclass(frozen=True, eq=False)
class Mesh:
    """The surface of one structure: (N, 3) coordinates in mm, and (T, 3) triangles."""

    coordinates: Floats
    triangles: Ints

    def __post_init__(self) -> None:
        if self.coordinates.shape[1:] != (3,) or not np.isfinite(self.coordinates).all():
            raise ValueError("its vertices need three finite coordinates each")
        if self.triangles.shape[1:] != (3,) or len(self.triangles) == 0:
            raise ValueError("it has no triangles")
        if not 0 <= self.triangles.min() <= self.triangles.max() < len(self):
            raise ValueError("a triangle names a vertex that it lacks")

    def __len__(self) -> int:
        return len(self.coordinates)

    @cached_property
    def edges(self) -> Ints:
        """Each of the (E, 2) edges once, with its lower vertex first."""
        return distinct_pairs(self.triangles[:, SIDES].reshape(-1, 2))

    @cached_property
    def vertex_areas(self) -> Floats:
        """A third of the area of each vertex's triangles, in mm²."""
        sides = distances(self.coordinates, self.triangles[:, SIDES])
        return thirds(triangle_areas(sides), self.triangles, len(self))


def distinct_pairs(pairs: Ints) -> Ints:
    """(E, 2) pairs of two different points: each once, with its lower point first, and sorted."""
    keys = np.unique(pair_keys(pairs[pairs[:, 0] != pairs[:, 1]]))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def pair_keys(pairs: Ints) -> Ints:
    """One number for each of (..., 2) pairs, whichever way round it is given."""
    first = pairs[..., 0].astype(np.int64)
    second = pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def distances(coordinates: Floats, pairs: Ints) -> Floats:
    """The length of each of (..., 2) pairs of points."""
    ends = coordinates.astype(np.float64, copy=False)[pairs]
    return np.linalg.norm(ends[..., 0, :] - ends[..., 1, :], axis=-1)


def triangle_areas(sides: Floats) -> Floats:
    """The areas of triangles from their (T, 3) side lengths, by Heron's formula."""
    half = sides.sum(axis=1) / 2
    return np.sqrt(np.maximum(half * (half[:, None] - sides).prod(axis=1), 0))


def thirds(values: Floats, triangles: Ints, n_points: int) -> Floats:
    """Share each triangle's value equally among its corners."""
    return sums_by(triangles.ravel(), np.repeat(values / 3, 3), n_points)
