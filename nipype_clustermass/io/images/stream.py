"""What an image that we computed holds, whichever grid and format it is written in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .intent import NO_INTENT, Intent

if TYPE_CHECKING:
    from .maps import AnyGrid


@dataclass(frozen=True)
class VolumeStream:
    """Volumes, such as residuals, which `volumes` computes one at a time when asked.

    `name` is its file's as a volume, and `dtype` the type that a NIfTI file stores it in.
    """

    name: str
    volumes: Callable[[], Iterable[np.ndarray]]
    count: int
    grid: "AnyGrid"
    time_step_s: float | None = None
    dtype: type = np.float32
    intent: Intent = NO_INTENT
    description: str = ""
    is_series: bool = True

    def write(self, folder: Path, prefix: str = "") -> Path | list[Path]:
        return self.grid.write(folder / (prefix + self.name), self)
