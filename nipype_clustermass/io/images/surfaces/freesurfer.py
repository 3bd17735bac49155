"""FreeSurfer's values on a mesh: overlays, which are folded volumes, and annot files of labels."""

import gzip
import io
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ....errors import InputError
from ...files import write_bytes
from ..file import ImageFile, reading
from ..grid import Grid
from ..intent import Intent
from ..stream import VolumeStream
from .stored import NOTE, Note, PointLayout, SurfaceFile, side_by_any_word, side_by_name

# fsaverage5, 6 and 7, and fs_LR 32k. No usual grid has as many voxels as one or two of these.
_MESH_VERTICES = (10_242, 40_962, 163_842, 32_492)
_COARSE_MESH_VERTICES = (162, 642, 2_562)
_LONGEST_LINE = 512
_LONGEST_SLICE = 2_048
_MGH_ENDINGS = (".mgh", ".mgz")
_COMMAND_LINE_TAG = 3  # Any text, which FreeSurfer keeps and shows.

ANNOT = ".annot"


def _looks_like_overlay(shape: tuple[int, ...]) -> bool:
    """Whether a shape is (N, 1, 1), or that folded in Fortran order to fit NIfTI's short axes."""
    count = math.prod(shape)
    if count in _MESH_VERTICES or count / 2 in _MESH_VERTICES:
        return True
    if count == max(shape) and count > _LONGEST_LINE:
        return True
    return shape[1] == 1 and (shape[0] > _LONGEST_SLICE or count in _COARSE_MESH_VERTICES)


def volume_or_overlay(
    file: ImageFile, mesh_sizes: Sequence[int], ending: str
) -> ImageFile | tuple[SurfaceFile]:
    """Return a checked volume as the values of one mesh, or as it is if it is a true volume.

    Beside meshes, any line of voxels is an overlay, and so are as many voxels as a mesh has
    vertices. Results are written with `ending`, unless the file is named as MGH.
    """
    path, shape = file.path, file.grid.shape
    fits_a_mesh = bool(mesh_sizes) and math.prod(shape) in (max(shape), *mesh_sizes)
    if not (fits_a_mesh or _looks_like_overlay(shape)):
        return file
    is_mgh = path.suffix in _MGH_ENDINGS
    layout = PointLayout.of_mesh(
        None,
        side_by_name(path),
        math.prod(shape),
        format="overlay",
        ending=path.suffix if is_mgh else ending,
        shapes=[list(shape)],
    )
    note = _mgh_note(file) if is_mgh else Note(file.intent, file.description)
    dtype = np.dtype(np.float32 if file.fits_float32 else np.float64)
    read = partial(_read_overlay, file)
    return (SurfaceFile(path, layout, ("",) * file.n_volumes, dtype, note, read),)


def overlay_image(
    path: Path, maps: np.ndarray, shape: tuple[int, ...], stream: VolumeStream
) -> Any:
    """The image of (maps, N) values, folded to `shape`, in the format that `path` names."""
    if path.suffix not in _MGH_ENDINGS:
        return Grid(shape, np.eye(4)).image(_folded(maps, shape, stream))
    if len(maps) > 1:
        shape = (*shape, len(maps))
    data = maps.T.astype(np.float32).reshape(shape, order="F")
    return nib.MGHImage(data, np.eye(4))


def write_overlay(
    path: Path, maps: np.ndarray, shape: tuple[int, ...], stream: VolumeStream
) -> None:
    """Write (maps, N) values, folded to `shape`."""
    if path.suffix not in _MGH_ENDINGS:
        Grid(shape, np.eye(4)).write(path, _folded(maps, shape, stream))
        return
    text = f"{NOTE} {Note.of(stream).text()}\0".encode()
    tag = struct.pack(">iq", _COMMAND_LINE_TAG, len(text)) + text
    content = overlay_image(path, maps, shape, stream).to_bytes() + tag
    if path.suffix == ".mgz":
        content = gzip.compress(content, 1, mtime=0)
    write_bytes(path, content)


def note_as_stored(stream: VolumeStream, ending: str, shape: tuple[int, ...]) -> Note:
    """The note that an overlay of ours gives when it is read again."""
    if ending in _MGH_ENDINGS:
        return Note.of(stream) if stream.count == 1 else Note()
    return Note(Intent.read(Grid(shape, np.eye(4)).header(stream)), stream.description)


def _folded(maps: np.ndarray, shape: tuple[int, ...], stream: VolumeStream) -> VolumeStream:
    volumes = [values.reshape(shape, order="F") for values in maps]
    return replace(stream, volumes=volumes.__iter__, dtype=np.float32, time_step_s=None)


def _mgh_note(file: ImageFile) -> Note:
    """Read the note after the values of an MGH file."""
    # Only a single map can be a statistic, so no long series is unpacked for this.
    if file.n_volumes > 1 or file.storage is None:
        return Note()
    with reading(file.path), nib.openers.ImageOpener(file.storage) as stream:
        stream.seek(file.offset + math.prod(file.grid.shape) * file.dtype.itemsize)
        footer = stream.read(1024)
    return Note.parse(footer.partition(f"{NOTE} ".encode())[2].partition(b"\0")[0])


def _read_overlay(file: ImageFile) -> Iterator[np.ndarray]:
    return (volume.ravel(order="F") for volume in file.volumes())


def open_annot(path: Path) -> SurfaceFile:
    """Read an annot file as one map, whose keys are the regions' colours."""
    keys, names = _read_annot(path)
    side = side_by_name(path) or side_by_any_word(path.name)
    layout = PointLayout.of_mesh(None, side, len(keys), format="annot")
    return SurfaceFile(path, layout, ("",), keys.dtype, Note(), lambda: [keys], None, names)


def _read_annot(path: Path) -> tuple[np.ndarray, dict[int, str]]:
    """Return each vertex's key, and the names of the keys."""
    # nibabel's reader pairs names and colours by position, which a gap in the table upsets.
    stream = io.BytesIO(path.read_bytes())

    def numbers(count: int) -> np.ndarray:
        content = stream.read(4 * max(count, 0))
        if count < 0 or len(content) < 4 * count:
            raise ValueError("it ends too soon for an annotation")
        return np.frombuffer(content, ">i4").astype(np.int64)

    def text() -> str:
        return stream.read(numbers(1)[0]).rstrip(b"\0").decode(errors="replace")

    with reading(path):
        vertices, colours = numbers(2 * numbers(1)[0]).reshape(-1, 2).T
        if not np.array_equal(np.sort(vertices), np.arange(len(vertices))):
            raise ValueError("it does not list each vertex once")
        if stream.read(4) != (1).to_bytes(4):
            raise InputError(f"{path} has no colour table, so its regions have no names.")
        count = numbers(1)[0]
        is_numbered = count < 0  # The newer layout, in which each entry starts with its number.
        numbers(int(is_numbered))
        text()
        names: dict[int, str] = {}
        for _ in range(numbers(1)[0] if is_numbered else count):
            numbers(int(is_numbered))
            name = text()
            key = int(numbers(4) @ [1, 1 << 8, 1 << 16, 0])
            if names.get(key, name) != name:
                name = f"{names[key]} or {name}"
            names[key] = name
    return colours[np.argsort(vertices)], names
