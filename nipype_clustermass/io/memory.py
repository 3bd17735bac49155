"""Objects that stand where a file would: images, meshes, tables and arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .files import PathLike


@dataclass(frozen=True, eq=False)
class InMemory:
    """An object with the name that messages and summaries give it, such as "mask"."""

    name: str
    content: Any

    def __repr__(self) -> str:
        return self.name


#: A file, or an object in its place.
Source = PathLike | InMemory
Sources = Source | Sequence[Source]
