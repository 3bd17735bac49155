"""Reading GIFTI's and FreeSurfer's meshes, and finding the one that some data lie on."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ....errors import InputError, listing
from ....stats.arrays import Floats
from ....stats.geometry.grayordinates import Grayordinates
from ....stats.geometry.mesh import Mesh
from ...files import existing_file
from ...memory import InMemory, Source
from .gifti import load_gifti, stated_structure
from .stored import checked_side, side_by_any_word, side_of

_STANDARD_MESHES = {
    642: "fsaverage3",
    2_562: "fsaverage4",
    10_242: "fsaverage5",
    40_962: "fsaverage6",
    163_842: "fsaverage (or fsLR 164k)",
    32_492: "fsLR 32k",
    59_292: "fsLR 59k",
}
_FREESURFER_MAGIC = (b"\xff\xff\xfe", b"\xff\xff\xfd")
_NOT_ANATOMICAL = re.compile(
    "(?<!hemi)spher|inflated|(?<![a-z])(infl|flat)(?![a-z])", re.IGNORECASE
)
_SPACES = {1: "scanner", 3: "template", 4: "MNI"}
_OFF_CENTRE_MM = 10


@dataclass(frozen=True)
class MeshFile:
    """A mesh as read. `space` describes its coordinates; `side` is "left", "right" or None."""

    path: Path
    mesh: Mesh
    structure: str | None
    side: str | None
    space: str
    is_anatomical: bool


def read_meshes(names: Sequence[Source]) -> list[MeshFile]:
    """Read one mesh, or the left and the right."""
    meshes = [mesh for name in names for mesh in _meshes_of(name)]
    if len(meshes) > 2:
        paths = [mesh.path for mesh in meshes]
        raise InputError(f"surface_files takes one mesh, or left and right; got {listing(paths)}.")
    if len(meshes) < 2:
        return meshes
    left, right = meshes
    if left.side is not None and left.side == right.side:
        raise InputError(
            f"{left.path} and {right.path} are both of the {left.side} hemisphere. Give "
            "surface_files the left mesh and then the right."
        )
    first_x, second_x = (file.mesh.coordinates[:, 0].mean() for file in meshes)
    lie_swapped = left.is_anatomical and first_x > _OFF_CENTRE_MM and second_x < -_OFF_CENTRE_MM
    is_unmarked = not (left.side or right.side)
    if left.side == "right" or right.side == "left" or (lie_swapped and is_unmarked):
        raise InputError(
            f"The hemispheres are swapped: {left.path} is the right one, or {right.path} the left. "
            "Give surface_files the left mesh and then the right."
        )
    return [replace(left, side="left"), replace(right, side="right")]


def mesh_for(
    meshes: Sequence[MeshFile], path: Path, side: str | None, structure: str | None, count: int
) -> MeshFile:
    """The mesh for a file's values on `count` vertices."""
    standard = ""
    if count in _STANDARD_MESHES:
        standard = f"That is the count of {_STANDARD_MESHES[count]}. "
    if not meshes:
        raise InputError(
            f"{path} holds a value for each vertex of a surface ({count:,}), and no mesh says "
            f"which are neighbours. {standard}Give the midthickness mesh as surface_files: one, or "
            "left and right."
        )
    if side is None and len(meshes) > 1:
        raise InputError(
            f"There are two meshes, and neither the name nor the metadata of {path} say which "
            "hemisphere it is of. Put hemi-L or hemi-R in its name. If all the images are of one "
            "hemisphere, give only its mesh."
        )
    fitting = [file for file in meshes if None in (side, file.side) or side == file.side]
    if not fitting:
        raise InputError(
            f"{path} has values of the {side} hemisphere, but {meshes[0].path} is the "
            f"{meshes[0].side} one. Give surface_files the mesh of each hemisphere, left first."
        )
    (found,) = fitting
    if len(found.mesh) != count:
        raise InputError(
            f"{path} has values for {count:,} vertices, but the mesh {found.path} has "
            f"{len(found.mesh):,}. {standard}Give surface_files the mesh that the data were "
            "sampled on: a template's data need the template's mesh, and not a subject's own."
        )
    if side_of(structure) and side_of(found.structure) and structure != found.structure:
        raise InputError(
            f"{path} is of {structure}, but the mesh {found.path} of {found.structure}. Give "
            "surface_files the mesh that the data were sampled on."
        )
    return found


def meshes_under(path: Path, whole: Grayordinates) -> list[MeshFile]:
    """The meshes of grayordinates that were read before, whose faults have been reported."""
    space = whole.storage.get("peak_space", "")
    return [
        MeshFile(path, part.mesh, part.name, side_of(part.name), space, is_anatomical=True)
        for part in whole.structures
        if part.mesh is not None
    ]


def _meshes_of(source: Source) -> list[MeshFile]:
    path = source.path if isinstance(source, InMemory) else existing_file(source)
    try:
        if isinstance(source, InMemory):
            return _meshes_in_memory(path, source.content)
        return [_read(path, (path.stat().st_size, path.stat().st_ctime_ns))]
    except InputError:
        raise
    except (ValueError, OSError, IndexError, MemoryError) as error:
        raise InputError(f"{path} cannot be read as a mesh: {error}.") from error


def _meshes_in_memory(path: Path, content: Any) -> list[MeshFile]:
    if isinstance(content, nib.GiftiImage):
        return [_gifti_mesh(path, content)]
    if hasattr(content, "faces"):  # nilearn's InMemoryMesh and FileMesh
        path = Path(getattr(content, "file_path", path))
        return [_mesh_file(path, content.coordinates, content.faces)]
    if isinstance(getattr(content, "parts", None), dict):  # nilearn's PolyMesh
        parts = sorted(content.parts.items())
        return [replace(_meshes_in_memory(path, part)[0], side=side) for side, part in parts]
    if isinstance(content, tuple) and len(content) == 2:
        return [mesh for half in content for mesh in _meshes_in_memory(path, half)]
    raise InputError(
        f"{path} is no mesh: its type is {type(content).__name__}. Give a path, a GiftiImage, or "
        "nilearn's PolyMesh or InMemoryMesh."
    )


@lru_cache(maxsize=4)
def _read(path: Path, _stamp: object) -> MeshFile:
    with path.open("rb") as file:
        if file.read(3) in _FREESURFER_MAGIC:
            return _read_freesurfer(path)
    is_gifti = path.name.endswith((".gii", ".gii.gz"))
    return _gifti_mesh(path, load_gifti(path) if is_gifti else nib.GiftiImage())


def _read_freesurfer(path: Path) -> MeshFile:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About a footer without the volume's geometry.
        coordinates, triangles, volume = nib.freesurfer.read_geometry(path, read_metadata=True)
    is_valid = str(volume.get("valid", "")).startswith("1")
    offset = volume["cras"] if is_valid else None
    return _mesh_file(path, coordinates, triangles, offset)


def _gifti_mesh(path: Path, image: Any) -> MeshFile:
    points, faces = map(image.get_arrays_from_intent, ("pointset", "triangle"))
    if not points or not faces:
        raise InputError(
            f"{path} is no mesh: it lacks vertices or triangles. Give surface_files a .surf.gii, "
            "or a surface of FreeSurfer's such as lh.white."
        )
    meta = points[0].meta
    code = points[0].coordsys.dataspace if points[0].coordsys else 0
    offset = None
    # mris_convert leaves the offset in the metadata. Whatever applies it also sets the space.
    if code == 0 and all(f"VolGeomC_{axis}" in meta for axis in "RAS"):
        offset = np.array([float(meta[f"VolGeomC_{axis}"]) for axis in "RAS"])
    space, structure = _SPACES.get(code), stated_structure(image)
    shape = meta.get("GeometricType", "")
    return _mesh_file(path, points[0].data, faces[0].data, offset, space, structure, shape)


def _mesh_file(
    path: Path,
    coordinates: Floats,
    triangles: np.ndarray,
    offset: Floats | None = None,
    space: str | None = None,
    structure: str | None = None,
    shape: str = "",
) -> MeshFile:
    described = f"the mesh's {space} coordinates" if space else "the mesh's own coordinates"
    if offset is not None and offset.any():
        coordinates = coordinates + offset
        described = "scanner coordinates (FreeSurfer's c_ras offset was added to the mesh's)"
    mesh = Mesh(np.asarray(coordinates, np.float64), np.asarray(triangles, np.int32))
    radii = np.linalg.norm(mesh.coordinates - mesh.coordinates.mean(axis=0), axis=1)
    is_distorted = _NOT_ANATOMICAL.search(f"{shape} {path.name}")
    is_anatomical = not is_distorted and bool(radii.std() > 0.02 * radii.mean())
    side = checked_side(path, structure) or side_by_any_word(path.name)
    return MeshFile(path, mesh, structure, side, described, is_anatomical)
