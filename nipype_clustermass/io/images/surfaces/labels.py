"""Label files of surfaces: GIFTI, CIFTI's dlabel and FreeSurfer's annot."""

import io
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..file import reading
from .cifti import label_table
from .gifti import load_gifti
from .stored import Layout, Note, SurfaceFile
from .structures import side_by_any_word, side_by_name

ANNOT = ".annot"

_NO_REGION = ("", "???", "unknown")


def stated_names(file: SurfaceFile) -> dict[int, str]:
    """The names that a file gives its keys. An empty one means no region."""
    if file.path.suffix == ANNOT:
        names = _read_annot(file.path)[1]
    elif file.layout.storage["format"] == "cifti":
        names = label_table(file.path)
    elif file.layout.storage["format"] == "gifti":
        labels = load_gifti(file.path).labeltable.labels
        names = {int(own.key): getattr(own, "label", "") or "" for own in labels}
    else:
        names = {}
    return {key: "" if name.casefold() in _NO_REGION else name for key, name in names.items()}


def open_annot(path: Path) -> SurfaceFile:
    """Its keys are the regions' colours."""
    keys, _ = _read_annot(path)
    side = side_by_name(path) or side_by_any_word(path.name)
    layout = Layout.of_mesh(None, side, len(keys), format="annot")
    return SurfaceFile(path, layout, ("",), keys.dtype, Note(), lambda _: keys[None])


def _read_annot(path: Path) -> tuple[np.ndarray, dict[int, str]]:
    """nibabel's reader pairs names and colours by position, which a gap in the table upsets."""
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
