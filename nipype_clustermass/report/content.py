"""A cluster test as the report shows it: its clusters' numbers, and words for its summary."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import numpy as np

from ..io.results.outputs import ClusterResult, ContrastResults, Record
from ..stats.resampling.families import ACROSS_CONTRASTS

#: A row of a cluster table or a peak table, as its file spells it. Rounding that text makes a
#: report of results in memory the same as that of their files.
TextRow = dict[str, str]

_CRITERIA = {"combined": "the combined statistic", ACROSS_CONTRASTS: "mass across contrasts"}
_PEAK_COLUMNS = ("peak_x", "peak_y", "peak_z", "peak_index", "sign")


@dataclass(frozen=True, repr=False)
class ShownTest(ClusterResult):
    """A test's result, with a row for each cluster that has its `number` on the page."""

    rows: list[TextRow] = field(default_factory=list)

    @classmethod
    def of(cls, result: ClusterResult) -> "ShownTest":
        """The test with its clusters numbered as in its table."""
        rows = [row | {"number": row["cluster"]} for row in result.clusters.text_rows()]
        return cls(**vars(result), rows=rows)

    @property
    def stat_name(self) -> str:
        return ("pseudo-" if self.summary.get("edf") else "") + self.summary["stat_type"]

    @property
    def criterion(self) -> str:
        """What makes a cluster significant, in words."""
        statistic: str = self.summary["significance_by"]
        return _CRITERIA.get(statistic, statistic)

    @property
    def on_surface(self) -> bool:
        return "n_vertices" in self.summary

    @property
    def is_array(self) -> bool:
        """Whether the data were an array with an adjacency, whose points have no coordinates."""
        return "n_points" in self.summary

    @property
    def mass_column(self) -> str:
        """The column of the mass that was tested."""
        return "mass_resels" if self.on_surface and self.method == "rft" else "mass"

    @property
    def has_bound(self) -> bool:
        """Whether the clusters have a lower bound on their share of active voxels."""
        return bool(self.rows) and "tdp" in self.rows[0]

    @property
    def significant_rows(self) -> list[TextRow]:
        return [self.rows[place] for place in np.flatnonzero(self.significant())]

    @cached_property
    def peak_rows(self) -> list[TextRow]:
        table = self.outputs.get("peak_table")
        return [] if table is None else table.text_rows()

    def map_values(self, key: str) -> np.ndarray | None:
        """The values of one of the test's maps in its grid's shape, if the results have it."""
        brain_map = self.outputs.get(key)
        return None if brain_map is None else brain_map.on_grid()


def shown_tests(results: ContrastResults) -> list[ShownTest]:
    return [ShownTest.of(result) for result in results.tests.values()]


def _peak_key(row: TextRow) -> tuple[str, ...]:
    return tuple(row.get(name, "") for name in _PEAK_COLUMNS)


def cluster_key(row: TextRow) -> tuple[str, ...]:
    """What identifies one cluster in the tables of different tests."""
    sizes = ["extent_voxels", "extent_vertices", "structure"]
    if "peak_index" in row:
        sizes = ["extent"]
    return (*_peak_key(row), *(row.get(name, "") for name in sizes))


def group_by_clusters(tests: Iterable[ShownTest]) -> list[list[ShownTest]]:
    """Put together the tests that formed the same clusters, so they can stand side by side."""
    groups: dict[object, list[ShownTest]] = {}
    for test in tests:
        groups.setdefault(frozenset(map(cluster_key, test.rows)), []).append(test)
    return list(groups.values())


def numbered_alike(tests: list[ShownTest]) -> list[list[ShownTest]]:
    """The groups of tests with the same clusters, each row with its `number` on the page.

    Each test numbers its clusters by their mass, and the first keeps its numbers. A cluster of a
    later group takes the number of the one that it overlaps most, or else a new one.
    """
    unused = count(1)
    numbered: list[list[ShownTest]] = []
    for group in group_by_clusters(tests):
        lead = group[0]
        numbers: dict[int, str] = {}
        for earlier, *_ in numbered:
            for place, earlier_place in _matching_clusters(lead, earlier):
                number = earlier.rows[earlier_place]["number"]
                if place not in numbers and number not in numbers.values():
                    numbers[place] = number
        by_key = {
            cluster_key(row): numbers.get(place) or str(next(unused))
            for place, row in enumerate(lead.rows)
        }
        numbered.append([_with_numbers(test, by_key) for test in group])
    return numbered


def _with_numbers(test: ShownTest, numbers: dict[tuple[str, ...], str]) -> ShownTest:
    return replace(test, rows=[row | {"number": numbers[cluster_key(row)]} for row in test.rows])


def _matching_clusters(test: ShownTest, other: ShownTest) -> Iterator[tuple[int, int]]:
    """Places in the two tables of clusters that share points and a sign, the surest first."""
    labels = test.map_values("cluster_index_file")
    other_labels = other.map_values("cluster_index_file")
    if labels is None or other_labels is None:
        peaks = {_peak_key(row): place for place, row in enumerate(other.rows)}
        for place, row in enumerate(test.rows):
            if _peak_key(row) in peaks:
                yield place, peaks[_peak_key(row)]
        return
    shared = (labels > 0) & (other_labels > 0)
    both = np.column_stack([labels[shared], other_labels[shared]]).astype(np.int64) - 1
    pairs, overlaps = np.unique(both, axis=0, return_counts=True)
    for place, other_place in pairs[np.argsort(-overlaps, kind="stable")].tolist():
        if test.rows[place]["sign"] == other.rows[other_place]["sign"]:
            yield place, other_place


def point_names(summary: Record) -> tuple[str, str]:
    """What a summary's `n_voxels` counts, in the singular and the plural."""
    if "n_points" in summary:
        return "point", "points"
    n_vertices = summary.get("n_vertices", 0)
    if n_vertices == 0:
        return "voxel", "voxels"
    if n_vertices == summary["n_voxels"]:
        return "vertex", "vertices"
    return "grayordinate", "grayordinates"


def counted_points(number: int, summary: Record) -> str:
    """A count with the name of the summary's points, such as "1,200 vertices"."""
    return f"{number:,} {point_names(summary)[number != 1]}"


def statistic_name(summary: Record) -> str:
    """The statistic with its degrees of freedom, such as t(29) or F(2, 27)."""
    dofs = [summary[key] for key in ("numerator_dof", "dof") if summary[key]]
    if summary.get("edf"):
        return f"pseudo-{summary['stat_type']}"
    if summary["stat_type"] == "z":
        return "z"
    return f"{summary['stat_type']}({', '.join(f'{dof:g}' for dof in dofs)})"


def is_one_sample(model: Record) -> bool:
    """Whether a model's design is one column of ones."""
    return model["design"] == [[1.0]] * model["n_images"]
