"""The table of a paper: the significant clusters of one test, with their further peaks."""

from dataclasses import dataclass

from .content import ShownTest
from .table import (
    cluster_cells,
    cluster_columns,
    format_mass,
    format_p,
    further_peaks,
    least_active,
)


@dataclass(frozen=True)
class PaperTable:
    """A table for a paper. A further peak's row is empty in the cluster's columns."""

    columns: list[str]
    rows: list[dict[str, str]]
    caption: str


def paper_table(test: ShownTest) -> PaperTable:
    """The table of one test's significant clusters.

    It is of one test, since what any of several tests finds is not corrected for trying them.
    """
    summary = test.summary
    described = cluster_columns(test)
    n_sizes = described.index(f"peak {test.stat_name}")
    mass = "mass" if test.mass_column == "mass" else "mass (resels)"
    measured = [mass, "FWE P", *(["active ≥"] if test.has_bound else [])]
    columns = ["cluster", *described[1:n_sizes], *measured, *described[n_sizes:]]
    rows = []
    for row in test.significant_rows:
        cells = dict(zip(described, cluster_cells(row), strict=True))
        cells |= {
            "cluster": cells["no."],
            mass: format_mass(row[test.mass_column], test.mass_column),
            "FWE P": format_p(row[f"p_fwe_{summary['significance_by']}"]),
            "active ≥": least_active(row["tdp"]) if test.has_bound else "",
        }
        rows.append(cells)
        for peak in further_peaks(test, row):
            rows.append(dict(zip(described[n_sizes:], peak.texts, strict=True)))
    across = f" across {summary['n_contrasts']} contrasts" if "n_contrasts" in summary else ""
    caption = (
        f"Clusters significant by {test.criterion} in the {test.title.lower()} test, at FWE P ≤ "
        f"{summary['alpha']:g}{across if 'contrasts' not in test.criterion else ''}, formed at P < "
        f"{summary['threshold_p']:.3g}."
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
