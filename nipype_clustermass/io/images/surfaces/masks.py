"""Masks and atlases of surface images, in any format: matched by structure, and by vertex or mm."""

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from ....errors import InputError
from ....stats.arrays import Bools
from ....stats.geometry.grayordinates import Grayordinates, Structure
from .stored import StoredStructure, SurfaceFile, side_of

_SAME_PLACE_MM = 0.1


def values_on(
    whole: Grayordinates, file: SurfaceFile, stored: np.ndarray, covered: list[str], role: str
) -> np.ndarray:
    """One map of a file as (N,) values, with 0 where it has none. Its structures join `covered`."""
    values = np.zeros(len(whole))
    stored = stored if file.layout.rows is None else stored[file.layout.rows]
    ends = np.cumsum([len(part.places) for part in file.layout.parts])
    mesh_names = {structure.name for structure in whole.structures if structure.mesh is not None}
    has_our_meshes = any(part.structure in mesh_names for part in file.layout.parts)
    for part, part_values in zip(file.layout.parts, np.split(stored, ends[:-1]), strict=True):
        if has_our_meshes and part.n_vertices is not None and part.structure not in mesh_names:
            continue  # Another mesh, such as the cerebellum's.
        for structure, span in whole.spans():
            if not _is_of_structure(part, structure, len(mesh_names), f"the {role} {file.path}"):
                continue
            if structure.name in covered:
                raise InputError(f"{file.path} is the second {role} of one hemisphere. Give one.")
            covered.append(structure.name)
            found, index = _match_points(file, part, structure, whole.coordinates[span], role)
            values[span][found] = part_values[index[found]]
    return values


def _is_of_structure(
    part: StoredStructure, structure: Structure, n_meshes: int, source: str
) -> bool:
    if part.n_vertices is None or structure.mesh is None:
        is_volume = part.n_vertices is None and structure.mesh is None
        return is_volume and part.structure == structure.name
    if part.side is None and n_meshes > 1:
        raise InputError(
            f"Neither the name nor the metadata of {source} say which hemisphere it is of. "
            "Put hemi-L or hemi-R in its name."
        )
    side = side_of(structure.name)
    return None in (side, part.side) or side == part.side


def _match_points(
    file: SurfaceFile, part: StoredStructure, structure: Structure, places_mm: np.ndarray, role: str
) -> tuple[Bools, np.ndarray]:
    """For each point of the structure, whether the part has it, and where."""
    if structure.mesh is None:
        part_mm = nib.affines.apply_affine(file.layout.affine, part.places)
        apart, index = KDTree(part_mm).query(places_mm)
        return apart < _SAME_PLACE_MM, index
    if part.n_vertices != len(structure.mesh):
        raise InputError(
            f"The {role} {file.path} is of a mesh of {part.n_vertices:,} vertices, but the images' "
            f"has {len(structure.mesh):,}. Resample it to that mesh."
        )
    found = np.isin(structure.places, part.places)
    return found, np.searchsorted(part.places, structure.places)
