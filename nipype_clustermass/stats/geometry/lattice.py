"""The domain of a volume: the voxels of a mask, in the order of ``volume[mask]``."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..arrays import Bools, Floats, Ints
from ..compiled import array_arguments, call_llvm, intrinsic, kernel
from .domain import Domain
from .masks import bounding_box, spanned_axes
from .union_find import number_clusters, root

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
        grid = record["grid"]
        mask = arrays["mask"]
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
        return _join(image, point, value, self._positions, steps)

    def grow(self, points: Ints) -> tuple[np.ndarray, Ints]:
        rows, is_neighbour = self._neighbour_rows
        for kind in (np.uint16, np.uint32):  # Short labels nearly always do, and stay in cache.
            masks: Ints = (is_neighbour * np.iinfo(kind).max).astype(kind)
            extent, successor = _grow(points, self._positions, rows, masks)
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

        The latter is padded to the three vectors in which `_grow` reads them.
        """
        _, rows, columns = self._padded.shape
        moves = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
        starts = moves @ [rows * columns, columns] - 1
        is_neighbour = np.isin(np.abs(starts[:, None] + np.arange(4)), self._steps)
        return tuple(starts.tolist()), np.pad(is_neighbour, ((0, 3), (0, 0))).reshape(3, 16)


@kernel
def _join(
    image: Ints, voxel: Ints, value: Floats, positions: Ints, steps: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """Label clusters by union-find. Return each voxel's cluster and each cluster's first voxel.

    Positions rise, so every earlier neighbour is in a small ring of recent voxels, and no whole
    image is ever built. An entry holds a position and a sign above 31 bits of label.
    """
    count, size = len(voxel), 1
    while size <= max(steps):
        size *= 2
    ring = np.full(size, -1)
    membership = np.empty(count, dtype=np.int64)
    for here in range(count):  # Alone in a loop, these reads from far apart overlap.
        membership[here] = positions[np.uint64(voxel[here])]
    parent, first = np.empty((2, count), dtype=np.int64)
    n_labels = 0
    oldest = 0
    none = np.uint64(1 << 31)
    for here in range(count):
        if here and image[here] != image[here - 1]:
            oldest = n_labels
        place = membership[here]
        stamp = (2 * place + (value[here] > 0)) << 32
        # Most voxels touch one label at most, which two comparisons without a branch can tell.
        lowest, highest = none, np.uint64(0)
        for index in range(len(steps)):
            seen = _label_at(ring, place, stamp + oldest, steps[index])
            lowest, highest = min(lowest, seen), max(highest, seen * np.uint64(seen < none))
        parent[np.uint64(n_labels)], first[np.uint64(n_labels)] = n_labels, here
        label = min(oldest + int(np.int64(lowest)), n_labels)
        n_labels += lowest == none
        if lowest < highest:
            label = root(parent, label)
            for index in range(len(steps)):
                seen = _label_at(ring, place, stamp + oldest, steps[index])
                other = parent[np.uint64(oldest + np.int64(seen if seen < none else lowest))]
                if other != label:
                    other = root(parent, other)
                    parent[np.uint64(max(label, other))] = min(label, other)
                    label = min(label, other)
        membership[here] = label
        ring[np.uint64(place & (size - 1))] = stamp + label

    n_clusters = number_clusters(parent, first, n_labels)
    for here in range(count):
        membership[here] = parent[np.uint64(membership[here])]
    return membership, first[:n_clusters]


@kernel
def _label_at(ring: Ints, place: int, origin: int, step: int) -> np.uint64:
    """The label `step` places back, from the image's first; ≥ 2³¹ if it is no such neighbour."""
    # The entry of another position, sign or image differs in its high bits.
    return np.uint64(ring[np.uint64((place - step) & (len(ring) - 1))] - origin + (step << 33))


@intrinsic
def _label_range(_typing: Any, labels: Any, _place: Any, rows: Any, masks: Any) -> Any:
    """The highest and the lowest of a place's neighbouring labels. The lowest ignores 0.

    The neighbours are read four at a time, from the nine `rows` around it. Four rows fill a
    vector, and the (3, 16) `masks` clear all else.
    """
    returned = types.UniTuple(labels.dtype, 2)
    bits = labels.dtype.bitwidth
    label = ir.IntType(bits)
    row = ir.IntType(4 * bits)
    vector = ir.VectorType(label, 16)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        labels, masks = array_arguments(context, builder, signature, arguments)
        place = arguments[1]
        rows = cgutils.unpack_tuple(builder, arguments[2])

        def load(kind: Any, start: Any, offset: Any) -> Any:
            address = builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())
            return builder.load(address, align=bits // 8)

        def extreme(name: str, sign: str, vectors: list[Any]) -> Any:
            best = vectors[0]
            for candidate in vectors[1:]:
                best = builder.select(builder.icmp_unsigned(sign, candidate, best), candidate, best)
            return call_llvm(builder, f"llvm.vector.reduce.{name}.v16i{bits}", label, best)

        seen = []
        for first in range(0, len(rows), 4):
            four = ir.Constant(ir.VectorType(row, 4), None)
            for lane, step in enumerate(rows[first : first + 4]):
                loaded = load(row, labels.data, builder.add(place, step))
                four = builder.insert_element(four, loaded, place.type(lane))
            mask = load(vector, masks.data, place.type(4 * first))
            seen.append(builder.and_(builder.bitcast(four, vector), mask))
        ones = ir.Constant(vector, [1] * 16)
        less = [builder.sub(neighbours, ones) for neighbours in seen]  # 0 wraps round.
        lowest = builder.add(extreme("umin", "<", less), label(1))
        return context.make_tuple(builder, returned, [extreme("umax", ">", seen), lowest])

    return returned(labels, types.int64, rows, masks), generate


@kernel
def _grow(voxels: Ints, positions: Ints, rows: tuple[int, ...], masks: Ints) -> tuple[Ints, Ints]:
    """Add voxels in turn. Return each one's extent on joining, and the next voxel to join it.

    Labels have the type of `masks`. If that has too few of them, the results are empty.
    """
    places = np.empty(len(voxels), dtype=np.uint32)
    for step in range(1, len(voxels)):
        places[step] = positions[voxels[step]]
    zero, one = np.uint32(0), np.uint32(1)
    # For each place on the grid, the number of its cluster; 0 until it is added.
    label = np.zeros(positions[-1] + max(rows) + 4, dtype=masks.dtype)
    # A cluster's voxels are a chain from its `newest` through `earlier`, which ends at 0.
    size, newest, earlier = np.empty((3, len(places)), dtype=np.uint32)
    extent, successor = np.zeros((2, len(places)), dtype=np.uint32)
    n_labels, most_labels = zero, masks.max()

    for step in range(1, len(places)):
        rank = np.uint32(step)
        place = np.int64(places[rank])
        cluster, other = _label_range(label, place, rows, masks)
        # The smaller cluster takes the larger's label, so no voxel gets more than log₂ V of them.
        while cluster != other:
            successor[newest[cluster]] = successor[newest[other]] = rank
            kept, lost = (cluster, other) if size[cluster] >= size[other] else (other, cluster)
            member = last = newest[lost]
            while member:
                label[places[member]] = kept
                last, member = member, earlier[member]
            earlier[last], newest[kept] = newest[kept], newest[lost]
            size[kept] += size[lost]
            cluster, other = _label_range(label, place, rows, masks)
        if cluster == zero:
            if n_labels == most_labels:
                return extent[:0], successor[:0]
            cluster = n_labels = np.uint32(n_labels + one)
            size[cluster], newest[cluster] = zero, zero
        successor[newest[cluster]], earlier[rank] = rank, newest[cluster]
        label[places[rank]], newest[cluster] = cluster, rank
        extent[rank] = size[cluster] = size[cluster] + one
    return extent, successor
