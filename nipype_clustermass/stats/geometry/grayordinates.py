"""Every point that a surface image has a value for: vertices of meshes and, in CIFTI, voxels."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from .lattice import Lattice
from .mesh import SIDES, Mesh, distances, distinct_pairs, pair_keys


@dataclass(frozen=True, eq=False)
class Structure:
    """A part of the brain whose points are neighbours only of each other.

    Attributes
    ----------
    name : str
        As CIFTI has it, such as "CORTEX_LEFT".
    places : (k,) or (k, 3) int
        Vertices of `mesh` or, without one, voxel indices.
    """

    name: str
    places: Ints
    mesh: Mesh | None = None


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """The N points of a surface image, numbered through one structure after another.

    Attributes
    ----------
    affine : (4, 4) float
        From voxel indices to mm.
    storage : mapping
        Plain values that say how files hold the points, and `rows`, where a file has each of them.
        Only readers and writers look at these two.
    """

    structures: tuple[Structure, ...]
    affine: Floats = field(default_factory=lambda: np.eye(4))
    storage: Mapping[str, Any] = field(default_factory=dict)
    rows: Ints | None = None

    @classmethod
    def of_meshes(cls, **meshes: Mesh) -> "Grayordinates":
        """All the vertices of named meshes."""
        structures = []
        for name, mesh in meshes.items():
            structures.append(Structure(name, np.arange(len(mesh)), mesh))
        return cls(tuple(structures))

    @classmethod
    def restore(cls, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Grayordinates":
        structures = []
        for number, name in enumerate(record["structures"]):
            places = arrays[f"places{number}"]
            mesh = None
            if places.ndim == 1:
                mesh = Mesh(arrays[f"coordinates{number}"], arrays[f"triangles{number}"])
            structures.append(Structure(name, places, mesh))
        affine = np.array(record["affine"], dtype=np.float64).reshape(4, 4)
        return cls(tuple(structures), affine, record["storage"], arrays.get("rows"))

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The plain values and the arrays that `restore` takes."""
        arrays: dict[str, np.ndarray] = {} if self.rows is None else {"rows": self.rows}
        for number, structure in enumerate(self.structures):
            arrays[f"places{number}"] = structure.places
            if structure.mesh is not None:
                arrays[f"coordinates{number}"] = structure.mesh.coordinates
                arrays[f"triangles{number}"] = structure.mesh.triangles
        names = [structure.name for structure in self.structures]
        return {"structures": names, "affine": self.affine, "storage": self.storage}, arrays

    def __len__(self) -> int:
        return sum(len(structure.places) for structure in self.structures)

    def spans(self) -> Iterator[tuple[Structure, slice]]:
        """Each structure with the numbers of its points."""
        start = 0
        for structure in self.structures:
            yield structure, slice(start, start + len(structure.places))
            start += len(structure.places)

    @cached_property
    def digest(self) -> str:
        """A hash of the points, whatever their order in a file and wherever the mesh puts them."""
        hasher = hashlib.sha256()
        for structure, span in self.spans():
            places: np.ndarray = structure.places
            if structure.mesh is None:
                places = np.round(self.coordinates[span] * 10)
            hasher.update(structure.name.encode() + places.astype("<i8").tobytes())
        return hasher.hexdigest()

    @cached_property
    def structure_of(self) -> Ints:
        """Each point's place in `structures`."""
        counts = [len(structure.places) for structure in self.structures]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def is_vertex(self) -> Bools:
        has_mesh = np.array([structure.mesh is not None for structure in self.structures])
        return has_mesh[self.structure_of]

    @cached_property
    def vertex_numbers(self) -> Floats:
        """Each point's number in its mesh; NaN for a voxel."""
        numbers = np.full(len(self), np.nan)
        for structure, span in self.spans():
            if structure.mesh is not None:
                numbers[span] = structure.places
        return numbers

    @cached_property
    def coordinates(self) -> Floats:
        """(N, 3), in mm."""
        places = np.empty((len(self), 3))
        for structure, span in self.spans():
            if structure.mesh is None:
                places[span] = structure.places @ self.affine[:3, :3].T + self.affine[:3, 3]
            else:
                places[span] = structure.mesh.coordinates[structure.places]
        return places

    @cached_property
    def areas_mm2(self) -> Floats:
        """Each vertex's area; 0 for a voxel."""
        areas = np.zeros(len(self))
        for structure, span in self.spans():
            if structure.mesh is not None:
                areas[span] = structure.mesh.vertex_areas[structure.places]
        return areas

    @property
    def voxel_size_mm(self) -> Floats:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @cached_property
    def triangles(self) -> Ints:
        """The (T, 3) triangles whose corners are all among the points."""
        found: list[Ints] = [np.empty((0, 3), dtype=np.int64)]
        for structure, span in self.spans():
            if structure.mesh is not None:
                found.append(_renumbered_cells(structure.mesh.triangles, structure, span))
        triangles = np.concatenate(found)
        return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]

    @cached_property
    def edges(self) -> Ints:
        """The (E, 2) edges of the meshes and the pairs of voxels that share a face, sorted."""
        return distinct_pairs(self.neighbours(connectivity=6))

    @cached_property
    def edge_lengths_mm(self) -> Floats:
        return distances(self.coordinates, self.edges)

    @cached_property
    def triangle_sides(self) -> Ints:
        """The (T, 3) places of each triangle's sides in `edges`."""
        return np.searchsorted(pair_keys(self.edges), pair_keys(self.triangles[:, SIDES]))

    def neighbours(self, connectivity: int) -> Ints:
        """The (E, 2) neighbours: the meshes' edges, and touching voxels of one structure."""
        pairs = []
        for structure, span in self.spans():
            if structure.mesh is not None:
                pairs.append(_renumbered_cells(structure.mesh.edges, structure, span))
                continue
            mask = voxel_mask(structure.places)
            touching = Lattice(mask, connectivity).neighbours_among(np.arange(mask.sum()))
            in_mask_order = span.start + np.lexsort(structure.places.T[::-1])
            pairs.append(in_mask_order[np.column_stack(touching)])
        return np.concatenate(pairs)


def voxel_mask(indices: Ints) -> Bools:
    """The smallest box that holds (k, 3) voxels, with those voxels set."""
    shifted = indices - indices.min(axis=0)
    mask = np.zeros(shifted.max(axis=0) + 1, dtype=bool)
    mask[tuple(shifted.T)] = True
    return mask


def _renumbered_cells(cells: Ints, structure: Structure, span: slice) -> Ints:
    """The edges or triangles that lie wholly among a structure's points, in `span`'s numbers."""
    assert structure.mesh is not None
    numbers = np.full(len(structure.mesh), -1)
    numbers[structure.places] = np.arange(span.start, span.stop)
    renumbered = numbers[cells]
    return renumbered[(renumbered >= 0).all(axis=1)]
