"""The cluster tables: several tests side by side, and one test's for a paper."""

import math
from dataclasses import dataclass
from decimal import Decimal

from ..stats.resampling.families import ACROSS_CONTRASTS
from .content import ShownTest, TextRow, cluster_key

# SPM's rule: three peaks to a cluster, at least 8 mm apart.
_FURTHER_PEAKS, _APART_MM = 2, 8.0
_MOST_REGIONS = 4
_STATISTICS = ("mass", "extent", "peak")


@dataclass(frozen=True)
class Cell:
    """A cell of the table. A significant P-value is bold, and words are aligned to the left."""

    text: str
    significant: bool = False
    is_words: bool = False


@dataclass(frozen=True)
class Peak:
    """A local maximum. `texts` has its height, its place and, with an atlas, its region."""

    mm: tuple[float, ...]
    texts: list[str]


@dataclass(frozen=True)
class ClusterRow:
    """A cluster's row. `significant_by` has the titles of the tests that find it significant."""

    number: str
    peak_mm: tuple[float, ...]
    cells: list[Cell]
    significant_by: list[str]
    structure: str | None
    regions: str
    peaks: list[Peak]


@dataclass(frozen=True)
class SideBySide:
    """The table. `headings` has a title and column names for the clusters, then for each test."""

    headings: list[tuple[str, list[str]]]
    rows: list[ClusterRow]


@dataclass(frozen=True)
class PaperTable:
    """A table for a paper. A further peak's row is empty in the cluster's columns."""

    columns: list[str]
    rows: list[dict[str, str]]
    caption: str


def side_by_side(tests: list[ShownTest], brief: bool = False) -> SideBySide:
    """Join tests of the same clusters, in the first's order. `brief` keeps one P-value each."""
    lead = tests[0]
    described = _cluster_columns(lead)
    shown = [_test_columns(test, brief) for test in tests]
    headings = [("Cluster", described)]
    headings += [(test.title, list(columns)) for test, columns in zip(tests, shown, strict=True)]
    places = [{cluster_key(row): place for place, row in enumerate(test.rows)} for test in tests]
    rows = []
    for row in lead.rows:
        texts = zip(described, _cluster_cells(row), strict=True)
        cells = [Cell(text, is_words=name == "peak region") for name, text in texts]
        significant_by = []
        for test, columns, place_of in zip(tests, shown, places, strict=True):
            place = place_of[cluster_key(row)]
            cells += [_test_cell(test, place, column) for column in columns.values()]
            if test.significant()[place]:
                significant_by.append(test.title)
        peaks = _further_peaks(lead, row) if significant_by else []
        rows.append(
            ClusterRow(
                number=row["number"],
                peak_mm=_peak(row).mm,
                cells=cells,
                significant_by=significant_by,
                structure=row.get("structure"),
                regions=_largest_regions(row),
                peaks=peaks,
            )
        )
    return SideBySide(headings, rows)


def significant_clusters(test: ShownTest) -> list[ClusterRow]:
    return [row for row in side_by_side([test]).rows if row.significant_by]


def paper_table(test: ShownTest) -> PaperTable:
    """The table of one test's significant clusters.

    It is of one test, since what any of several tests finds is not corrected for trying them.
    """
    summary = test.summary
    described = _cluster_columns(test)
    n_sizes = described.index(f"peak {test.stat_name}")
    mass = "mass" if test.mass_column == "mass" else "mass (resels)"
    measured = [mass, "FWE P"]
    if test.has_bound:
        measured.append("active ≥")
    columns = ["cluster", *described[1:n_sizes], *measured, *described[n_sizes:]]
    rows = []
    for row in test.significant_rows:
        cells = dict(zip(described, _cluster_cells(row), strict=True))
        cells |= {
            "cluster": cells["no."],
            mass: _format_mass(row[test.mass_column], test.mass_column),
            "FWE P": format_p(row[f"p_fwe_{summary['significance_by']}"]),
            "active ≥": least_active(row["tdp"]) if test.has_bound else "",
        }
        rows.append(cells)
        for peak in _further_peaks(test, row):
            rows.append(dict(zip(described[n_sizes:], peak.texts, strict=True)))
    across = ""
    if "n_contrasts" in summary and "contrasts" not in test.criterion:
        across = f" across {summary['n_contrasts']} contrasts"
    caption = (
        f"Clusters significant by {test.criterion} in the {test.title.lower()} test, at FWE P ≤ "
        f"{summary['alpha']:g}{across}, formed at P < {summary['threshold_p']:.3g}."
    )
    if not test.is_array:
        caption += " Coordinates are in mm. Unnumbered rows are further peaks."
    if "conjunction" in summary:
        caption += f" They are of the conjunction of {'; '.join(summary['conjunction'])}."
    if test.has_bound:
        caption += (
            f" Active ≥: a {100 * (1 - summary['alpha']):g}% lower confidence bound on the share "
            "that is active, for all of this contrast's clusters at once."
        )
    full = [{name: row.get(name, "") for name in columns} for row in rows]
    return PaperTable(columns, full, caption)


def _cluster_columns(test: ShownTest) -> list[str]:
    """The names of `_cluster_cells`."""
    if test.is_array:
        return ["no.", "points", f"peak {test.stat_name}", "index"]
    sizes = ["structure", "size"] if test.on_surface else ["voxels", "mm³"]
    region = ["peak region"] if "atlas" in test.summary else []
    return ["no.", *sizes, f"peak {test.stat_name}", "x", "y", "z", *region]


def _cluster_cells(row: TextRow) -> list[str]:
    """A cluster's number, size and peak."""
    return [row["number"], *_sizes(row), *_peak(row).texts]


def _further_peaks(test: ShownTest, row: TextRow) -> list[Peak]:
    """The highest of a cluster's other local maxima that lie apart."""
    kept = [_peak(row)]
    maxima = [maximum for maximum in test.peak_rows if maximum["cluster"] == row["cluster"]]
    for peak in map(_peak, maxima):
        # An array's points have no distances, so none of its maxima lies apart.
        if all(math.dist(peak.mm, other.mm) >= _APART_MM for other in kept):
            kept.append(peak)
        if len(kept) > _FURTHER_PEAKS:
            break
    return kept[1:]


def least_active(tdp: str) -> str:
    """A share of active voxels in percent, rounded down as a lower bound must be."""
    return f"{math.floor(100 * Decimal(tdp))}%"


def _format_mass(text: str, column: str) -> str:
    return f"{float(text):.{3 if column == 'mass_resels' else 1}f}"


def format_p(text: str) -> str:
    """A P-value to two digits, or to more where rounding would land on a customary alpha."""
    p = Decimal(text)
    if p < Decimal("0.0001"):
        return f"{p:.1e}"
    for digits in range(2, 8):
        short = f"{float(p):#.{digits}g}"
        if Decimal(short) == p or float(short) not in (0.05, 0.025, 0.01, 0.001):
            break
    return short


def structure_title(name: str) -> str:
    """A structure's name in words, such as "left cortex" for CORTEX_LEFT."""
    *words, last = name.lower().split("_")
    return " ".join([last, *words] if last in ("left", "right") else [*words, last])


def _peak(row: TextRow) -> Peak:
    height = f"{float(row['peak_stat']):.2f}"
    if "peak_index" in row:
        return Peak((), [height, row["peak_index"]])
    mm = tuple(float(row[f"peak_{axis}"]) for axis in "xyz")
    region = [row["peak_region"]] if "peak_region" in row else []
    return Peak(mm, [height, *(str(round(coordinate)) for coordinate in mm), *region])


def _largest_regions(row: TextRow) -> str:
    shares = row.get("regions", "").split("%); ")
    if len(shares) <= _MOST_REGIONS:
        return row.get("regions", "")
    return "%); ".join([*shares[:_MOST_REGIONS], f"and {len(shares) - _MOST_REGIONS} more"])


def _sizes(row: TextRow) -> list[str]:
    if "peak_index" in row:
        return [row["extent"]]
    if "structure" not in row:
        return [row["extent_voxels"], f"{float(row['extent_mm3']):.0f}"]
    structure = structure_title(row["structure"])
    if row["extent_vertices"] == "n/a":
        return [structure, f"{float(row['extent_mm3']):.0f} mm³"]
    return [structure, f"{float(row['extent_mm2']):.0f} mm²"]


def _test_columns(test: ShownTest, brief: bool) -> dict[str, str]:
    """The columns that are shown of a test's table, by their headings."""
    primary = test.summary["significance_by"]
    if brief or test.method == "combined":
        return {f"P {primary}": f"p_fwe_{primary}"}
    columns = {"mass": test.mass_column}
    if primary not in _STATISTICS:
        heading = "P across contrasts" if primary == ACROSS_CONTRASTS else f"P {primary}"
        columns[heading] = f"p_fwe_{primary}"
    for name in _STATISTICS:
        if f"p_fwe_{name}" in test.clusters.columns:
            columns[f"P {name}"] = f"p_fwe_{name}"
    if test.has_bound:
        columns["active ≥"] = "tdp"
    return columns


def _test_cell(test: ShownTest, place: int, column: str) -> Cell:
    text = test.rows[place][column]
    if column.startswith("p_fwe_"):
        significant = test.significant(column.removeprefix("p_fwe_"))
        return Cell(format_p(text), significant[place])
    if column == "tdp":
        return Cell(least_active(text))
    return Cell(_format_mass(text, column))
