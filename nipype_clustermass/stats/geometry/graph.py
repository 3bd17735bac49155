"""A domain of points joined by any edges, as the vertices of a mesh are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from .domain import Domain
from .mesh import distinct_pairs
from .union_find import number_clusters, root


@dataclass(frozen=True, eq=False)
class Graph(Domain):
    """Points and the edges between them.

    Attributes
    ----------
    edges : (E, 2) int
        Pairs of neighbours among the V points, in any order.
    mask : (N,) bool
        Which V of an array's N points these are.
    """

    edges: Ints
    mask: Bools
    sizes: Floats | None = None

    def __post_init__(self) -> None:
        if self.mask.dtype != bool:
            raise ValueError("a graph needs a mask")
        # The compiled loops trust their indices.
        if self.edges.size and not 0 <= self.edges.min() <= self.edges.max() < len(self):
            raise ValueError("an edge names a point that the graph lacks")
        if self.sizes is not None and self.sizes.shape != (len(self),):
            raise ValueError("sizes need one entry for each point")

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        sizes = {} if self.sizes is None else {"sizes": self.sizes}
        return {}, {"edges": self.edges, **sizes, "mask": self.mask}

    def __len__(self) -> int:
        return len(self._indices)

    def coordinates_mm(self, points: Ints) -> Floats:
        # As if on a line, so that the bootstrap can split an array into parts.
        return np.outer(self._indices[points], [1.0, 0.0, 0.0])

    def place_columns(self, points: Ints) -> dict[str, np.ndarray]:
        return {"peak_index": self._indices[points]}

    def neighbours_among(self, points: Ints) -> tuple[Ints, Ints]:
        index = np.full(len(self), -1)
        index[points] = np.arange(len(points))
        pairs = index[self._pairs]
        earlier, later = pairs[(pairs >= 0).all(axis=1)].T
        return earlier, later

    def join(self, image: Ints, point: Ints, value: Floats) -> tuple[Ints, Ints]:
        return _join(image, point, value, *self._adjacency)

    def grow(self, points: Ints) -> tuple[np.ndarray, Ints]:
        sizes = np.ones(len(self)) if self.sizes is None else self.sizes
        return _grow(points, sizes, *self._adjacency)

    def extent_columns(self, extent: np.ndarray, labels: Ints) -> dict[str, np.ndarray]:
        return {"extent": extent}

    def describe(self) -> dict[str, Any]:
        return {"n_voxels": len(self), "n_points": len(self), "n_edges": len(self._pairs)}

    @cached_property
    def _indices(self) -> Ints:
        """Each point's index in the array that it is from."""
        return np.flatnonzero(self.mask)

    @cached_property
    def _pairs(self) -> Ints:
        """Each edge once, with its lower point first."""
        return distinct_pairs(self.edges)

    @cached_property
    def _adjacency(self) -> tuple[Ints, Ints]:
        """The neighbours of point p are `neighbours[starts[p] : starts[p + 1]]`."""
        point, neighbour = np.concatenate([self._pairs, self._pairs[:, ::-1]]).T
        order = np.argsort(point, kind="stable")
        starts = np.searchsorted(point[order], np.arange(len(self) + 1))
        return starts, neighbour[order]


@kernel
def _join(
    image: Ints, point: Ints, value: Floats, starts: Ints, neighbours: Ints
) -> tuple[Ints, Ints]:
    latest_entry = np.full(len(starts) - 1, -1)
    parent = np.arange(len(point))
    for here in range(len(point)):
        for neighbour in neighbours[starts[point[here]] : starts[point[here] + 1]]:
            there = latest_entry[neighbour]
            if there < 0 or image[there] != image[here] or value[there] * value[here] < 0:
                continue
            root_here, root_there = root(parent, here), root(parent, there)
            parent[max(root_here, root_there)] = min(root_here, root_there)
        latest_entry[point[here]] = here
    first = np.arange(len(point))
    n_clusters = number_clusters(parent, first, len(point))
    return parent, first[:n_clusters]


@kernel
def _grow(points: Ints, sizes: Floats, starts: Ints, neighbours: Ints) -> tuple[Floats, Ints]:
    """Do `Domain.grow` by union-find, in which a cluster's root is always its newest entry."""
    entry_of = np.zeros(len(sizes), dtype=np.int64)
    parent = np.arange(len(points))
    extent = np.zeros(len(points))
    successor = np.zeros(len(points), dtype=np.uint32)
    for here in range(1, len(points)):
        point = np.int64(points[here])
        extent[here] = sizes[point]
        for neighbour in neighbours[starts[point] : starts[point + 1]]:
            other = root(parent, entry_of[neighbour])
            if other != 0 and other != here:
                extent[here] += extent[other]
                parent[other] = here
                successor[other] = here
        entry_of[point] = here
    return extent, successor
