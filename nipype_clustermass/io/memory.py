"""Objects that stand where a file would: images, meshes, tables and arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .files import PathLike


@dataclass(frozen=True, eq=False)
class InMemory:
    """An object with the name that messages and summaries give it, such as "mask"."""

    name: str
    content: Any

    @property
    def path(self) -> Path:
        """The file that nibabel loaded the object from, or else the object's name."""
        get_filename = getattr(self.content, "get_filename", None)
        filename = get_filename and get_filename()
        return Path(filename).absolute() if filename else Path(self.name)

    def __repr__(self) -> str:
        return str(self.path)


#: A file, or an object in its place.
Source = PathLike | InMemory
#: One image or several, among which may be pairs of hemispheres.
Sources = Source | Sequence["Sources"]
