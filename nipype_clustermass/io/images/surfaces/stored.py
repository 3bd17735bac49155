"""What any file of surface values says of itself, whatever its format."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....stats.arrays import Floats, Ints
from ..intent import NO_INTENT, Intent
from ..stream import VolumeStream

#: The key under which a file of ours keeps what a NIfTI header would.
NOTE = "clustermass"

_every_vertex = cache(np.arange)  # One array, which all remembered headers share.


@dataclass(frozen=True, eq=False)
class StoredStructure:
    """A file's points of one structure: (k,) vertices out of `n_vertices`, or (k, 3) voxels."""

    structure: str | None
    side: str | None
    places: Ints
    n_vertices: int | None


@dataclass(frozen=True, eq=False)
class PointLayout:
    """A file's N points, in an order that does not depend on the file's own.

    Attributes
    ----------
    storage : mapping
        Plain values from which a file of the same form can be written.
    rows : (N,) int, optional
        Where the file has each point, if not in this order.
    affine : (4, 4) float, optional
        Of any voxels.
    """

    parts: tuple[StoredStructure, ...]
    storage: Mapping[str, Any]
    rows: Ints | None = None
    affine: Floats | None = None

    @classmethod
    def of_mesh(
        cls, structure: str | None, side: str | None, count: int, **storage: Any
    ) -> "PointLayout":
        return cls((StoredStructure(structure, side, _every_vertex(count), count),), storage)


@dataclass(frozen=True)
class Note:
    """What a map holds, which a NIfTI header would say and our surface files keep as JSON."""

    intent: Intent = NO_INTENT
    description: str = ""

    @classmethod
    def of(cls, stream: VolumeStream) -> "Note":
        return cls(stream.intent, stream.description)

    @classmethod
    def parse(cls, text: str | bytes | None) -> "Note":
        try:
            record = json.loads(text or "")
            intent = record["intent"] | {"parameters": tuple(record["intent"]["parameters"])}
            return cls(Intent(**intent), record["description"])
        except (ValueError, KeyError, TypeError):
            return cls()

    def text(self) -> str:
        return json.dumps(asdict(self))


@dataclass(frozen=True)
class SurfaceFile:
    """A checked file of surface values, or an object in its place.

    Attributes
    ----------
    labels : tuple of str
        Each map's name, which may be empty.
    read : callable
        Gives each map's (N,) values, in the file's order.
    region_names : mapping
        The label table of an atlas, by key.
    """

    path: Path
    layout: PointLayout
    labels: tuple[str, ...]
    dtype: np.dtype[Any]
    note: Note
    read: Callable[[], Iterable[np.ndarray]]
    time_step_s: float | None = None
    region_names: Mapping[int, str] = field(default_factory=dict)

    def only_map(self, role: str) -> np.ndarray:
        """The values of a file that must hold one map, since it is "a mask" or "an atlas"."""
        if len(self.labels) != 1:
            raise InputError(f"{self.path} holds {len(self.labels)} maps, but {role} must be one.")
        (values,) = self.read()
        return values
