"""FreeSurfer's annot files, which label the vertices of a mesh."""

import io
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..file import reading
from .stored import Note, PointLayout, SurfaceFile
from .structures import side_by_any_word, side_by_name

ANNOT = ".annot"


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
            name, key = text(), int(numbers(4) @ [1, 1 << 8, 1 << 16, 0])
            names[key] = name if names.get(key, name) == name else f"{names[key]} or {name}"
    return colours[np.argsort(vertices)], names
