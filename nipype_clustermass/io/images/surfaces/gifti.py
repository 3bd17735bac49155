"""GIFTI: the values of one mesh, with an array for each map."""

from functools import partial
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np

from ....errors import InputError
from ..file import reading
from ..intent import Intent
from ..stream import VolumeStream
from .stored import (
    NOTE,
    UNNAMED,
    Note,
    PointLayout,
    SurfaceFile,
    checked_side,
    cifti_name,
    gifti_name,
)

_STRUCTURE = "AnatomicalStructurePrimary"
_MESH_INTENTS = (1008, 1009)
_NODE_INDEX = 2002


def load_gifti(path: Path) -> Any:
    """Parse a GIFTI file."""
    with reading(path):
        try:
            image = nib.GiftiImage.from_filename(path, mmap=False)
        except (ExpatError, AttributeError, AssertionError) as error:
            raise ValueError(f"its XML is not GIFTI: {error}") from error
        if image is None:
            raise ValueError("its XML is not GIFTI")
    return image


def stated_structure(image: Any) -> str | None:
    """The structure that the metadata name, as CIFTI names it."""
    # Data have it among the file's metadata, and meshes among an array's.
    for holder in (image, *image.darrays[:1]):
        if structure := cifti_name(holder.meta.get(_STRUCTURE)):
            return structure
    return None


def open_gifti(path: Path, loaded: Any = None) -> SurfaceFile:
    """Check a file of values, or the GiftiImage `loaded` in its place."""
    image = load_gifti(path) if loaded is None else loaded
    maps = _maps(path, image)
    structure = stated_structure(image)
    side = checked_side(path, structure)
    layout = PointLayout.of_mesh(structure, side, maps.shape[1], format="gifti")
    labels = [array.meta.get("Name", "") for array in image.darrays]
    if len(labels) != len(maps):
        labels = [""] * len(maps)
    first = image.darrays[0]
    note = Note(Intent.coded(first.intent))
    if NOTE in first.meta:
        note = Note.parse(first.meta[NOTE])
    names = {int(row.key): getattr(row, "label", "") or "" for row in image.labeltable.labels}
    read = partial(_read, path, loaded)
    return SurfaceFile(path, layout, tuple(labels), maps.dtype, note, read, None, names)


def gifti_image(path: Path, maps: np.ndarray, structure: str, stream: VolumeStream) -> Any:
    """The image of (maps, N) float32 values, the only type that Workbench takes as a metric."""
    arrays = [
        nib.gifti.GiftiDataArray(
            values,
            datatype="float32",
            encoding="Base64Binary" if stream.is_series else "GZipBase64Binary",
            meta={"Name": path.name.partition(".")[0], NOTE: Note.of(stream).text()},
        )
        for values in maps
    ]
    meta = {} if structure == UNNAMED else {_STRUCTURE: gifti_name(structure)}
    return nib.GiftiImage(meta=nib.gifti.GiftiMetaData(meta), darrays=arrays)


def _read(path: Path, loaded: Any) -> np.ndarray:
    return _maps(path, load_gifti(path) if loaded is None else loaded)


def _maps(path: Path, image: Any) -> np.ndarray:
    intents = [array.intent for array in image.darrays]
    if set(intents) & set(_MESH_INTENTS):
        raise InputError(f"{path} is a mesh, and holds no data. Give it as surface_files.")
    if _NODE_INDEX in intents:
        raise InputError(
            f"{path} lists only some vertices. Fill in the others, as AFNI's ConvertDset "
            "-pad_to_node does."
        )
    arrays = [np.asarray(array.data) for array in image.darrays]
    are_real = [array.size and array.ndim and array.dtype.kind in "iuf" for array in arrays]
    if not arrays or not all(are_real):
        raise InputError(f"{path} is not an image of real numbers: it has no data for any vertex.")
    maps = []
    for array in arrays:
        if array.size == max(array.shape):
            maps.append(array.reshape(1, -1))
        else:  # One array may hold all maps, as its columns.
            maps.append(array.reshape(len(array), -1).T)
    if len({rows.shape[1] for rows in maps}) > 1:
        raise InputError(f"The arrays of {path} differ in length, so they are not of one mesh.")
    return np.concatenate(maps)
