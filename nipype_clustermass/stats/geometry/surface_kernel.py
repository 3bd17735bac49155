"""Gaussian smoothing along meshes, and within each structure's voxels."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..arrays import Bools, Floats, Ints
from ..fields import FWHM_PER_SIGMA
from .grayordinates import Grayordinates
from .mesh import distances

_CUT_IN_SIGMAS = 3.5
_LEAST_STEP_IN_SPACINGS = 1.2  # A narrower Gaussian is poorly sampled.
_TILE_IN_RADII = 4


class SurfaceSmoother:
    """Smooths by a mean weighted by area and by a Gaussian of the distance along the surface.

    A wide kernel is a narrow one applied several times, so memory does not grow with the FWHM.
    The weights sum to 1 at the edge of the (N,) mask too, and never reach into another structure.
    """

    def __init__(self, whole: Grayordinates, mask: Bools, fwhm_mm: float) -> None:
        self._n_steps = 0
        self._step = sparse.csr_array(sparse.identity(int(mask.sum())))
        if fwhm_mm == 0:
            return
        sigma = fwhm_mm / FWHM_PER_SIGMA
        self._n_steps = max(1, int((sigma / _LEAST_STEP_IN_SPACINGS / spacing_mm(whole)) ** 2))
        sigma /= math.sqrt(self._n_steps)
        near, far, apart = pairs_within(whole, mask, _CUT_IN_SIGMAS * sigma)
        areas = np.where(whole.is_vertex, np.maximum(whole.areas_mm2, 1e-9), 1)[mask]
        weights = np.exp(-((apart / sigma) ** 2) / 2) * areas[far]
        weights /= np.bincount(near, weights)[near]
        self._step = sparse.csr_array((weights, (near, far)), shape=(len(areas), len(areas)))

    def smooth(self, values: Floats) -> Floats:
        """Smooth (V,) values, or (B, V) images. The result is float64."""
        columns = np.ascontiguousarray(np.transpose(values), dtype=np.float64)
        for _ in range(self._n_steps):
            columns = self._step @ columns
        return np.ascontiguousarray(columns.T)

    def weights_at(self, centres: Ints) -> Floats:
        """The (k, V) weights that make the smoothed values of (k,) points."""
        weights = self._step[centres].toarray().T
        for _ in range(self._n_steps - 1):
            weights = self._step.T @ weights
        return weights.T


def spacing_mm(whole: Grayordinates) -> float:
    """The mean length of the meshes' edges, or the voxels' size if that is larger."""
    on_mesh = whole.is_vertex[whole.edges[:, 0]]
    kinds = [whole.edge_lengths_mm[kind] for kind in (on_mesh, ~on_mesh) if kind.any()]
    return max((float(lengths.mean()) for lengths in kinds), default=1.0)


def pairs_within(whole: Grayordinates, mask: Bools, radius_mm: float) -> tuple[Ints, Ints, Floats]:
    """The pairs of masked points of one structure within the radius: indices and distance.

    Each pair comes both ways round, and each point is paired with itself.
    """
    paths = _path_graph(whole)
    index = (np.cumsum(mask) - 1).astype(np.int32)
    found = []
    for structure, span in whole.spans():
        points = np.arange(span.start, span.stop)
        if structure.mesh is None:
            tree = KDTree(whole.coordinates[span])
            pairs = tree.sparse_distance_matrix(tree, radius_mm, output_type="ndarray")
            parts = iter([(points[pairs["i"]], points[pairs["j"]], pairs["v"])])
        else:
            parts = _pairs_along_mesh(paths, points, whole.coordinates[span], radius_mm)
        for near, far, apart in parts:
            kept = mask[near] & mask[far]
            found.append((index[near[kept]], index[far[kept]], apart[kept]))
    near, far, apart = map(np.concatenate, zip(*found, strict=True))
    return near, far, apart


def _pairs_along_mesh(
    paths: sparse.csr_array, points: Ints, places: Floats, radius: float
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield the pairs of vertices within `radius` along the mesh, and their distances."""
    # Tile by tile, since scipy gives a distance to every point of the graph that it is given.
    width = _TILE_IN_RADII * radius
    tiles = np.floor(places / width).astype(int)
    for tile in np.unique(tiles, axis=0):
        beyond = np.abs(places - (tile + 0.5) * width).max(axis=1) - width / 2
        is_around = beyond <= radius
        around = points[is_around]
        sources = np.flatnonzero((tiles[is_around] == tile).all(axis=1))
        apart = dijkstra(paths[around][:, around], directed=False, indices=sources, limit=radius)
        near, far = np.nonzero(np.isfinite(apart))
        yield around[sources[near]], around[far], apart[near, far]


def _path_graph(whole: Grayordinates) -> sparse.csr_array:
    """A graph of lengths: the edges, and straight lines across two triangles that share one.

    By edges alone, distances on a regular mesh would be 10% too long on average, and not 2%.
    """
    sides = whole.triangle_sides.ravel()
    corners = whole.triangles.ravel()
    order = np.argsort(sides, kind="stable")
    shared = np.flatnonzero(np.diff(sides[order]) == 0)
    edge = sides[order[shared]]
    tips = np.column_stack([corners[order[shared]], corners[order[shared + 1]]])
    # Unfold both triangles into a plane, with their shared edge along the first axis.
    base = np.maximum(whole.edge_lengths_mm[edge], 1e-9)[:, None]
    from_start, from_end = (
        distances(whole.coordinates, np.stack(np.broadcast_arrays(tips, end[:, None]), axis=-1))
        for end in whole.edges[edge].T
    )
    along = (from_start**2 - from_end**2 + base**2) / (2 * base)
    across = np.sqrt(np.maximum(from_start**2 - along**2, 1e-18))
    crossing = (along * across[:, ::-1]).sum(axis=1) / across.sum(axis=1)
    is_inside = (crossing > 0) & (crossing < base[:, 0])
    straight = np.hypot(along[:, 0] - along[:, 1], across.sum(axis=1))

    pairs = np.concatenate([whole.edges, np.sort(tips[is_inside], axis=1)])
    lengths = np.concatenate([whole.edge_lengths_mm, straight[is_inside]])
    # A sparse array would add up the lengths of a pair that is listed twice.
    _, once = np.unique(pairs[:, 0] * len(whole) + pairs[:, 1], return_index=True)
    near, far = pairs[once].T.astype(np.int32)
    entries = (np.maximum(lengths[once], 1e-9), (near, far))
    return sparse.csr_array(entries, shape=(len(whole), len(whole)))
