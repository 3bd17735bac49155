"""What an image that we computed holds, whichever grid and format it is written in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from ...stats.arrays import Bools
from ...stats.geometry.masks import unmask
from .intent import Intent

_Paths = TypeVar("_Paths")


@dataclass(frozen=True)
class ImageContents:
    """Volumes, computed one at a time when asked for, and what a header says of them.

    `dtype` is the type that a NIfTI file stores them in.
    """

    volumes: Callable[[], Iterable[np.ndarray]]
    count: int
    dtype: type = np.float32
    intent: Intent | None = None
    description: str = ""
    time_step_s: float | None = None
    is_series: bool = True

    @classmethod
    def of_map(cls, values: np.ndarray, mask: Bools, intent: Intent | None) -> "ImageContents":
        """One volume from (V,) values in a mask, or s volumes from (V, s) values."""
        columns = values.reshape(len(values), -1).T
        dtype = {"b": np.uint8, "i": np.int32}.get(values.dtype.kind, np.float32)
        description = ""
        if intent is not None:
            description = whole_map_mark(len(values), np.count_nonzero(values.astype(dtype)))

        def volumes() -> Iterable[np.ndarray]:
            return (unmask(column, mask) for column in columns)

        return cls(volumes, len(columns), dtype, intent, description, is_series=False)


class WritableGrid(ABC, Generic[_Paths]):
    """The writing of images, which the grids of volumes, surfaces and arrays share."""

    @abstractmethod
    def write(self, path: Path, contents: ImageContents) -> _Paths:
        """Write an image in this grid's format. `path` is the one it would have as a volume."""

    def write_map(
        self, path: Path, values: np.ndarray, mask: Bools, intent: Intent | None = None
    ) -> _Paths:
        """Write (V,) values in a mask as one map, or (V, s) values as s maps."""
        return self.write(path, ImageContents.of_map(values, mask, intent))

    def write_series(
        self,
        path: Path,
        volumes: Iterable[np.ndarray],
        count: int,
        time_step_s: float | None = None,
    ) -> _Paths:
        """Write `count` volumes of this grid's shape, as float32."""
        return self.write(path, ImageContents(lambda: volumes, count, time_step_s=time_step_s))


def whole_map_mark(n_analysed: object, n_non_zero: object) -> str:
    """The description in our statistic images. Its counts no longer fit a thresholded copy."""
    return f"clustermass: {n_analysed} voxels, {n_non_zero} not 0"
