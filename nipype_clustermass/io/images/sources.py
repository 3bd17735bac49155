"""Opening one source of images: a file, a user's object, or a map that we computed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError
from ...stats.geometry.grayordinates import Grayordinates
from .. import limits
from ..files import existing_file
from ..memory import InMemory, Source
from .arrays import ArrayGrid
from .file import (
    VOLUME_CLASSES,
    ImageFile,
    OpenedImage,
    current_values,
    data_file,
    describe_image,
    file_stamp,
    real_array,
)
from .grid import nifti_image
from .maps import BrainMap
from .stream import VolumeStream
from .surfaces.cifti import is_cifti, open_cifti, open_loaded_cifti
from .surfaces.freesurfer import note_as_stored, volume_or_overlay
from .surfaces.gifti import open_gifti
from .surfaces.grid import SurfaceGrid
from .surfaces.images import Halves
from .surfaces.meshes import MeshFile, meshes_under, read_meshes
from .surfaces.stored import Note, PointLayout, StoredStructure, SurfaceFile, side_of

_CURVATURE_START, _LABEL_START = b"\xff\xff\xff", b"#!ascii label"


def open_source(source: Source, mesh_sizes: Sequence[int] = ()) -> OpenedImage | Halves:
    """Check what a source says of itself. `mesh_sizes` helps to tell overlays from volumes."""
    if not isinstance(source, InMemory):
        return _open_file(data_file(existing_file(source)), mesh_sizes)
    path, content = source.path, source.content
    if isinstance(content, OpenedImage):
        return content
    if isinstance(content, BrainMap):
        return _open_stream(path, content.stream())
    if isinstance(content, VolumeStream):
        return _open_stream(path, content)
    if isinstance(content, VOLUME_CLASSES):
        ending = ".mgz" if isinstance(content, nib.MGHImage) else ".nii.gz"
        return volume_or_overlay(_open_volume_image(path, content), mesh_sizes, ending)
    if isinstance(content, nib.GiftiImage):
        return (open_gifti(path, content),)
    if isinstance(content, nib.Cifti2Image):
        return (open_loaded_cifti(path, content),)
    if _is_nilearn_surface(content):
        parts = sorted(content.data.parts.items())
        return tuple(_open_part(path, side, data) for side, data in parts)
    if isinstance(content, tuple) and len(content) == 2:
        halves = zip(("left", "right"), content, strict=True)
        return tuple(_open_half(source, side, half, mesh_sizes) for side, half in halves)
    if isinstance(content, np.ndarray):
        raise InputError(
            f"{source} is a bare array, and nothing says where its values lie. Make a nibabel "
            "image of it, or give the images as an array with an `adjacency`."
        )
    raise InputError(
        f"{source} is no image: its type is {type(content).__name__}. Give a path, a NIfTI, "
        "Analyze, MGH, GIFTI or CIFTI image of nibabel's, or nilearn's SurfaceImage."
    )


def meshes_brought(sources: Sequence[Source]) -> list[MeshFile]:
    """The meshes of the first source that has its own, as nilearn's images and our maps do."""
    for source in sources:
        if not isinstance(source, InMemory):
            continue
        if isinstance(grid := getattr(source.content, "grid", None), SurfaceGrid):
            return meshes_under(source.path, grid.whole)
        if _is_nilearn_surface(source.content):
            return read_meshes([InMemory(source.name, source.content.mesh)])
    return []


def _open_file(path: Path, mesh_sizes: Sequence[int]) -> ImageFile | Halves:
    if path.name.endswith((".gii", ".gii.gz")) or is_cifti(path):
        return (_open_surface_file(path, file_stamp(path)),)
    if path.name.startswith(("lh.", "rh.")):
        with path.open("rb") as file:
            start = file.read(len(_LABEL_START))
        if start.startswith((_CURVATURE_START, _LABEL_START)):
            raise InputError(
                f"{path} is a label or a curvature file of FreeSurfer's. Save it as .mgh or GIFTI, "
                "with mri_label2label --outmask or mri_surf2surf."
            )
    return volume_or_overlay(ImageFile.open(path), mesh_sizes, ".nii.gz")


@lru_cache(maxsize=limits.MOST_IMAGES)
def _open_surface_file(path: Path, _stamp: object) -> SurfaceFile:
    return open_gifti(path) if path.name.endswith((".gii", ".gii.gz")) else open_cifti(path)


def _open_volume_image(path: Path, image: Any) -> ImageFile:
    """Check a nibabel image of voxels. Values that are still in its file are streamed from it."""
    file = describe_image(path, image)
    if not nib.is_proxy(image.dataobj) and file.time_step_s in (0, 1):
        file = replace(file, time_step_s=None)  # nibabel's default, which nobody stated.
    values = current_values(image)
    if isinstance(values, nib.arrayproxy.ArrayProxy):
        return file
    array = real_array(values, path)
    indices = np.ndindex(array.shape[:2:-1])  # The fourth axis runs fastest, as in a file.
    volumes = [array.T[index].T.reshape(file.grid.shape) for index in indices]
    return replace(file, read=volumes.__iter__)


def _is_nilearn_surface(content: Any) -> bool:
    return hasattr(content, "mesh") and hasattr(getattr(content, "data", None), "parts")


def _open_part(path: Path, side: str, data: Any) -> SurfaceFile:
    """One hemisphere of nilearn's SurfaceImage, whose data are (N,) or (N, maps)."""
    maps = real_array(data, path).reshape(len(data), -1).T
    layout = PointLayout.of_mesh(None, side, len(data), format="gifti")
    return SurfaceFile(path, layout, ("",) * len(maps), maps.dtype, Note(), maps.__iter__)


def _open_half(pair: InMemory, side: str, half: Any, mesh_sizes: Sequence[int]) -> SurfaceFile:
    """One image of a (left, right) tuple."""
    source = half if isinstance(half, str | Path) else InMemory(pair.name, half)
    files = open_source(source, mesh_sizes)
    if not isinstance(files, tuple) or len(files) > 1 or files[0].layout.rows is not None:
        raise InputError(f"{pair} holds two images, but not of a left and a right hemisphere.")
    layout = files[0].layout
    (part,) = layout.parts
    if part.side not in (None, side):
        raise InputError(f"The {side} image of {pair} is of the {part.side} hemisphere.")
    layout = replace(layout, parts=(replace(part, side=side),))
    return replace(files[0], layout=layout)


def _open_stream(path: Path, stream: VolumeStream) -> OpenedImage | Halves:
    """Open a map or stream of ours, so that it reads exactly as its file would."""
    grid = stream.grid
    if isinstance(grid, SurfaceGrid):
        return (_open_surface_stream(path, grid.whole, stream),)
    if isinstance(grid, ArrayGrid):
        array = OpenedImage(path, stream.count, grid, fits_float32=False, read=stream.volumes)
        return replace(array, intent=stream.intent, description=stream.description)

    def read() -> Iterator[np.ndarray]:
        return (volume.astype(stream.dtype, copy=False) for volume in stream.volumes())

    header = grid.header(stream)
    no_data = np.broadcast_to(stream.dtype(0), header.get_data_shape())
    file = describe_image(path, nifti_image(header, no_data))
    return replace(file, read=read)


def _open_surface_stream(path: Path, whole: Grayordinates, stream: VolumeStream) -> SurfaceFile:
    """One file for all the structures, so that a stream is computed once for both hemispheres."""
    storage = whole.storage
    note = Note.of(stream)
    time_step_s = None
    if storage["format"] == "overlay":
        note = note_as_stored(stream, storage["ending"], tuple(storage["shapes"][0]))
    if storage["format"] == "cifti" and stream.is_series:
        time_step_s = stream.time_step_s or 1.0
    parts = []
    for part in whole.structures:
        n_vertices = len(part.mesh) if part.mesh else None
        parts.append(StoredStructure(part.name, side_of(part.name), part.places, n_vertices))
    file_order = slice(None) if whole.rows is None else np.argsort(whole.rows)

    def read() -> Iterator[np.ndarray]:
        return (volume.ravel()[file_order].astype(np.float32) for volume in stream.volumes())

    layout = PointLayout(tuple(parts), storage, whole.rows, whole.affine)
    labels = ("",) * stream.count
    return SurfaceFile(path, layout, labels, np.dtype(np.float32), note, read, time_step_s)
