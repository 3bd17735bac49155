"""The files of a Stats Model's nodes within subjects, under their names in the derivative."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from ...stats.arrays import Bools, Floats
from ..files import as_list, to_json, write_text
from ..images.maps import AnyGrid
from . import names
from .contrast_maps import ContrastEstimate
from .tsv import Column, write_tsv


class NodeFiles:
    """Files in a working folder. `paths` has each one by its path in the derivative."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.paths: dict[str, str] = {}
        self.warnings: list[str] = []

    def add_contrast(
        self,
        prefix: str,
        estimate: ContrastEstimate,
        mask: Bools,
        grid: AnyGrid,
        is_tested: bool,
        sidecar: Mapping[str, Any],
    ) -> None:
        """Write a contrast's maps, each with a sidecar."""
        folder = Path(mkdtemp(dir=self._folder))
        maps = replace(estimate, components=None).maps(mask, grid, tested=is_tested)
        for image in map(Path, as_list([brain_map.write(folder) for brain_map in maps.values()])):
            stem = names.image_stem(image.name) or ""
            statistic = stem.partition("stat-")[2].removesuffix("_statmap")
            about = {**sidecar, "Statistic": statistic, "DegreesOfFreedom": estimate.statistic.dof}
            for path in (image, write_text(folder / f"{stem}.json", to_json(about))):
                self.paths[prefix + path.name] = str(path)

    def add_design(
        self, prefix: str, columns: Mapping[str, Column], about: Mapping[str, Any]
    ) -> None:
        folder = Path(mkdtemp(dir=self._folder))
        table = write_tsv(folder / "design.tsv", columns)
        for path in (table, write_text(folder / "design.json", to_json(about))):
            self.paths[prefix + path.name] = str(path)


def named_rows(columns: Sequence[str], weights: Floats) -> list[dict[str, float]]:
    """Return a contrast's non-zero weights by column, for a sidecar."""
    rows = weights.reshape(-1, len(columns)).tolist()
    return [{name: w for name, w in zip(columns, row, strict=True) if w} for row in rows]
