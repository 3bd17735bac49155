"""What a report is made from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..stats.arrays import Floats, Ints
from ..stats.geometry.grayordinates import Grayordinates
from ..stats.resampling.families import ACROSS_CONTRASTS
from ..stats.resampling.null import Null

Record = dict[str, Any]

#: Cluster tests by name, those that assume least first.
METHOD_TITLES = {
    "robust": "Robust",
    "permutation": "Permutation",
    "rotation": "Rotation",
    "montecarlo": "Monte Carlo",
    "rft": "Random field",
    "combined": "Combined",
}
_MARGIN_VOXELS = 10
_CRITERIA = {"combined": "the combined statistic", ACROSS_CONTRASTS: "mass across contrasts"}


@dataclass(frozen=True)
class Volume:
    values: Floats | Ints
    affine: Floats

    @cached_property
    def white(self) -> float:
        """The value that is drawn white, when the image is a background."""
        some = self.values.ravel(order="K")[:: 1 + self.values.size // 100_000]
        return 1.1 * float(np.percentile(some[some > 0], 99)) if (some > 0).any() else 1.0

    def sample(self, places_mm: Floats, order: int) -> Floats:
        """The values at (3, places) coordinates, by a spline of that order; 0 outside."""
        voxels = apply_affine(np.linalg.inv(self.affine), places_mm.T).T
        return ndimage.map_coordinates(
            self.values, voxels, output=np.float32, order=order, mode="grid-constant"
        )


@dataclass(frozen=True)
class SurfaceMap:
    """(N,) values on grayordinates."""

    values: Floats | Ints
    whole: Grayordinates

    def voxels(self) -> Volume:
        """The voxels among the grayordinates, with some room round them."""
        whole = self.whole
        indices = np.concatenate([own.places for own in whole.structures if own.mesh is None])
        start = indices.min(axis=0) - _MARGIN_VOXELS
        values = np.zeros(indices.max(axis=0) + _MARGIN_VOXELS - start)
        values[tuple((indices - start).T)] = self.values[~whole.is_vertex]
        affine = whole.affine.copy()
        affine[:3, 3] += affine[:3, :3] @ start
        return Volume(values, affine)


@dataclass(frozen=True)
class TestResult:
    """One cluster test's files: its summary, tables (as text), maps and stored null."""

    summary: Record
    rows: list[dict[str, str]]
    thresholded: Volume | SurfaceMap | None = None
    null: Null | None = None
    labels: Floats | Ints | None = None
    peaks: list[dict[str, str]] = field(default_factory=list)
    values: list[dict[str, str]] | None = None

    @property
    def method(self) -> str:
        return self.summary["method"]

    @property
    def title(self) -> str:
        return METHOD_TITLES[self.method]

    @property
    def stat_name(self) -> str:
        return ("pseudo-" if self.summary.get("edf") else "") + self.summary["stat_type"]

    @property
    def criterion(self) -> str:
        by: str = self.summary["significance_by"]
        return _CRITERIA.get(by, by)

    @property
    def on_surface(self) -> bool:
        return "n_vertices" in self.summary

    @property
    def mass_column(self) -> str:
        """The mass that was tested."""
        return "mass_resels" if self.on_surface and self.method == "rft" else "mass"

    @property
    def has_bound(self) -> bool:
        return bool(self.rows) and "tdp" in self.rows[0]

    def is_significant(self, row: dict[str, str]) -> bool:
        return float(row[f"p_fwe_{self.summary['significance_by']}"]) <= self.summary["alpha"]


@dataclass(frozen=True)
class Content:
    """Under the slices lies `backdrop`, the MNI template or `scan`. `records` are summaries."""

    title: str
    tests: list[TestResult]
    mask: Volume | SurfaceMap
    space_code: int
    backdrop: Volume | None = None
    records: dict[str, Record] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    scan: Volume | None = None

    @property
    def voxel_mask(self) -> Volume | None:
        """The mask of a volume, or the voxels among grayordinates. None for meshes alone."""
        if isinstance(self.mask, Volume):
            return self.mask
        whole = self.mask.whole
        return None if whole.is_vertex.all() else SurfaceMap(np.ones(len(whole)), whole).voxels()


def cluster_key(row: dict[str, str]) -> tuple[str, ...]:
    """What identifies one cluster in the tables of different tests."""
    names = ("peak_x", "peak_y", "peak_z", "sign", "extent_voxels", "extent_vertices", "structure")
    return tuple(row.get(name, "") for name in names)


def point_names(record: Record) -> tuple[str, str]:
    """What a summary's `n_voxels` counts, in the singular and the plural."""
    n_vertices = record.get("n_vertices", 0)
    if n_vertices == 0:
        return "voxel", "voxels"
    if n_vertices == record["n_voxels"]:
        return "vertex", "vertices"
    return "grayordinate", "grayordinates"


def counted_points(count: int, record: Record) -> str:
    """Such as "1,200 vertices"."""
    return f"{count:,} {point_names(record)[count != 1]}"


def group_by_clusters(tests: list[TestResult]) -> list[list[TestResult]]:
    """Put together the tests that formed the same clusters, so they can stand side by side."""
    groups: dict[object, list[TestResult]] = {}
    for test in sorted(tests, key=lambda test: list(METHOD_TITLES).index(test.method)):
        groups.setdefault(frozenset(map(cluster_key, test.rows)), []).append(test)
    return list(groups.values())


def is_one_sample(model: Record) -> bool:
    """Whether a model's design is one column of ones."""
    return model["design"] == [[1.0]] * model["n_images"]
