"""The cluster table with several tests side by side, for the page and for the terminal."""

import math
from dataclasses import dataclass
from decimal import Decimal

from ..stats.resampling.families import ACROSS_CONTRASTS
from .content import TestResult, cluster_key

# SPM's rule: three peaks to a cluster, at least 8 mm apart.
_FURTHER_PEAKS, _APART_MM = 2, 8.0
_MOST_REGIONS = 4


@dataclass(frozen=True)
class Cell:
    text: str
    significant: bool = False
    is_words: bool = False


@dataclass(frozen=True)
class Peak:
    """`texts` has the height, x, y, z and, with an atlas, the region."""

    mm: tuple[float, ...]
    texts: list[str]


@dataclass(frozen=True)
class Row:
    """`significant_by` holds the titles of the tests that find the cluster significant."""

    number: str
    peak_mm: tuple[float, ...]
    cells: list[Cell]
    significant_by: list[str]
    structure: str | None
    regions: str
    peaks: list[Peak]


@dataclass(frozen=True)
class SideBySide:
    """`headings` holds a title and column names for the clusters, and then for each test."""

    headings: list[tuple[str, list[str]]]
    rows: list[Row]


def side_by_side(tests: list[TestResult], brief: bool = False) -> SideBySide:
    """Join tests of the same clusters, in the first's order. `brief` keeps one P-value each."""
    lead = tests[0]
    shown = [_columns(test, brief) for test in tests]
    described = cluster_columns(lead)
    headings = [("Cluster", described)]
    headings += [(test.title, list(columns)) for test, columns in zip(tests, shown, strict=True)]
    by_key = [{cluster_key(row): row for row in test.rows} for test in tests]
    rows = []
    for row in lead.rows:
        texts = zip(described, cluster_cells(row), strict=True)
        cells = [Cell(text, is_words=name == "peak region") for name, text in texts]
        significant_by = []
        for test, columns, rows_of in zip(tests, shown, by_key, strict=True):
            own = rows_of[cluster_key(row)]
            cells += [_cell(name, own[name], test.summary["alpha"]) for name in columns.values()]
            if test.is_significant(own):
                significant_by.append(test.title)
        peaks = further_peaks(lead, row) if significant_by else []
        where = row.get("structure"), _largest_regions(row), peaks
        rows.append(Row(cells[0].text, _peak(row).mm, cells, significant_by, *where))
    return SideBySide(headings, rows)


def cluster_columns(test: TestResult) -> list[str]:
    """The names of `cluster_cells`."""
    sizes = ["structure", "size"] if test.on_surface else ["voxels", "mm³"]
    region = ["peak region"] if "atlas" in test.summary else []
    return ["no.", *sizes, f"peak {test.stat_name}", "x", "y", "z", *region]


def cluster_cells(row: dict[str, str]) -> list[str]:
    """A cluster's number, size and peak."""
    return [row.get("number", row["cluster"]), *_sizes(row), *_peak(row).texts]


def further_peaks(test: TestResult, row: dict[str, str]) -> list[Peak]:
    """The highest of a cluster's other local maxima that lie apart."""
    kept = [_peak(row)]
    for peak in (_peak(own) for own in test.peaks if own["cluster"] == row["cluster"]):
        if all(math.dist(peak.mm, other.mm) >= _APART_MM for other in kept):
            kept.append(peak)
        if len(kept) > _FURTHER_PEAKS:
            break
    return kept[1:]


def least_active(tdp: str) -> str:
    """Rounded down, as a lower bound must be."""
    return f"{math.floor(100 * Decimal(tdp))}%"


def format_mass(text: str, column: str) -> str:
    return f"{float(text):.{3 if column == 'mass_resels' else 1}f}"


def format_p(text: str) -> str:
    """Two significant digits, or more where rounding would land on a customary alpha."""
    p = Decimal(text)
    if p < Decimal("0.0001"):
        return f"{p:.1e}"
    for digits in range(2, 8):
        short = f"{float(p):#.{digits}g}"
        if Decimal(short) == p or float(short) not in (0.05, 0.025, 0.01, 0.001):
            break
    return short


def structure_title(name: str) -> str:
    """Such as "left cortex" for CORTEX_LEFT."""
    *words, last = name.lower().split("_")
    return " ".join([last, *words] if last in ("left", "right") else [*words, last])


def _peak(row: dict[str, str]) -> Peak:
    mm = tuple(float(row[f"peak_{axis}"]) for axis in "xyz")
    region = [row["peak_region"]] if "peak_region" in row else []
    return Peak(mm, [f"{float(row['peak_stat']):.2f}", *(str(round(own)) for own in mm), *region])


def _largest_regions(row: dict[str, str]) -> str:
    shares = row.get("regions", "").split("%); ")
    if len(shares) <= _MOST_REGIONS:
        return row.get("regions", "")
    return "%); ".join([*shares[:_MOST_REGIONS], f"and {len(shares) - _MOST_REGIONS} more"])


def _sizes(row: dict[str, str]) -> list[str]:
    if "structure" not in row:
        return [row["extent_voxels"], f"{float(row['extent_mm3']):.0f}"]
    structure = structure_title(row["structure"])
    if row["extent_vertices"] == "n/a":
        return [structure, f"{float(row['extent_mm3']):.0f} mm³"]
    return [structure, f"{float(row['extent_mm2']):.0f} mm²"]


def _columns(test: TestResult, brief: bool) -> dict[str, str]:
    primary = test.summary["significance_by"]
    if brief or test.method == "combined":
        return {f"P {primary}": f"p_fwe_{primary}"}
    tested = [name for name in ("mass", "extent", "peak") if name in test.summary["critical"]]
    across = {"P across contrasts": f"p_fwe_{primary}"} if primary == ACROSS_CONTRASTS else {}
    mass = {"mass": test.mass_column}
    active = {"active ≥": "tdp"} if test.has_bound else {}
    return {**mass, **across, **{f"P {name}": f"p_fwe_{name}" for name in tested}, **active}


def _cell(column: str, text: str, alpha: float) -> Cell:
    if column.startswith("p_"):
        return Cell(format_p(text), float(text) <= alpha)
    return Cell(least_active(text) if column == "tdp" else format_mass(text, column))
