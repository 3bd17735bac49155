"""Opening one source of images: a file, a user's object, or a map that we computed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError
from ...stats.geometry.grayordinates import Grayordinates
from ..files import existing_file
from ..memory import InMemory, Source
from .arrays import ArrayGrid, ArrayImage
from .contents import ImageContents
from .file import (
    VOLUME_CLASSES,
    ImageFile,
    ImageInMemory,
    data_file,
    describe_image,
    open_loaded,
    real_array,
)
from .grid import nifti_image
from .maps import BrainMap, VolumeStream
from .surfaces.cifti import open_loaded_cifti
from .surfaces.gifti import open_gifti
from .surfaces.grid import SurfaceGrid
from .surfaces.images import Halves, open_surface_file
from .surfaces.meshes import MeshFile, meshes_under, read_meshes
from .surfaces.overlays import note_as_stored, open_overlay
from .surfaces.stored import Note, PointLayout, StoredStructure, SurfaceFile
from .surfaces.structures import side_of


def open_source(source: Source, mesh_sizes: Sequence[int] = ()) -> ImageFile | ArrayImage | Halves:
    """Check what a source says of itself. `mesh_sizes` helps to tell overlays from volumes."""
    if not isinstance(source, InMemory):
        path = data_file(existing_file(source))
        surface = open_surface_file(path, mesh_sizes)
        return ImageFile.open(path) if surface is None else (surface,)
    path, content = source.path, source.content
    if isinstance(content, ArrayImage):
        return content
    if isinstance(content, BrainMap | VolumeStream):
        return _open_computed(path, content)
    if isinstance(content, VOLUME_CLASSES):
        file = open_loaded(path, content)
        ending = ".mgz" if isinstance(content, nib.MGHImage) else ".nii.gz"
        overlay = open_overlay(file, mesh_sizes, ending)
        return file if overlay is None else (overlay,)
    if isinstance(content, nib.GiftiImage):
        return (open_gifti(path, content),)
    if isinstance(content, nib.Cifti2Image):
        return (open_loaded_cifti(path, content),)
    if _is_nilearn_surface(content):
        return tuple(_open_part(path, *part) for part in sorted(content.data.parts.items()))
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
        raise InputError(f"{pair} is a tuple, but not of a left and a right hemisphere's images.")
    layout, (part,) = files[0].layout, files[0].layout.parts
    if part.side not in (None, side):
        raise InputError(f"The {side} image of {pair} is of the {part.side} hemisphere.")
    return replace(files[0], layout=replace(layout, parts=(replace(part, side=side),)))


def _open_computed(path: Path, image: BrainMap | VolumeStream) -> ImageFile | ArrayImage | Halves:
    """Open a map or stream of ours, so that it reads exactly as its file would."""
    grid, contents = image.grid, image.contents
    if isinstance(grid, SurfaceGrid):
        return (_open_computed_surface(path, grid.whole, contents),)
    if isinstance(grid, ArrayGrid):
        array = ArrayImage(path, contents.count, grid, fits_float32=False, read=contents.volumes)
        return replace(array, **vars(Note.of(contents)))

    def read() -> Iterator[np.ndarray]:
        return (volume.astype(contents.dtype, copy=False) for volume in contents.volumes())

    header = grid.header(contents)
    no_data = np.broadcast_to(contents.dtype(0), header.get_data_shape())
    return ImageInMemory(**vars(describe_image(path, nifti_image(header, no_data))), read=read)


def _open_computed_surface(
    path: Path, whole: Grayordinates, contents: ImageContents
) -> SurfaceFile:
    """One file for all the structures, so that a stream is computed once for both hemispheres."""
    storage, note, time_step_s = whole.storage, Note.of(contents), None
    if storage["format"] == "overlay":
        note = note_as_stored(contents, storage["ending"], tuple(storage["shapes"][0]))
    if storage["format"] == "cifti" and contents.is_series:
        time_step_s = contents.time_step_s or 1.0
    parts = tuple(
        StoredStructure(
            part.name, side_of(part.name), part.places, len(part.mesh) if part.mesh else None
        )
        for part in whole.structures
    )
    file_order = slice(None) if whole.rows is None else np.argsort(whole.rows)

    def read() -> Iterator[np.ndarray]:
        return (volume.ravel()[file_order].astype(np.float32) for volume in contents.volumes())

    layout = PointLayout(parts, storage, whole.rows, whole.affine)
    labels = ("",) * contents.count
    return SurfaceFile(path, layout, labels, np.dtype(np.float32), note, read, time_step_s)
