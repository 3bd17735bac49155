"""From any test's P-values to its tables, maps and summary."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...io.images.intent import Intent
from ...io.images.maps import BrainMap
from ...io.results import names
from ...io.results.outputs import ClusterResult, Record, Summary
from ...io.results.statistic import describe_statistic
from ...io.results.tsv import Column, ResultTable
from ...stats.arrays import Ints
from ...stats.geometry.clusters import ClusterTest, ObservedClusters, local_maxima
from ...stats.geometry.regions import Regions

#: What every cluster test gives.
CLUSTER_OUTPUTS = (
    "cluster_table",
    "peak_table",
    "cluster_index_file",
    "logp_file",
    "thresholded_file",
    "summary_file",
)


def cluster_result(
    method: str,
    test: ClusterTest,
    details: Record,
    warnings: Sequence[str],
    regions: Regions | None = None,
    active: Ints | None = None,
    peaks: tuple[Ints, Mapping[str, Column]] | None = None,
) -> ClusterResult:
    """Compute the outputs of every cluster test. `details` join the summary.

    `active` has each cluster's least number of active points. `peaks` are the local maxima with
    their own P-values, if the test has those.
    """
    observed, rule, domain = test.observed, test.observed.rule, test.observed.domain

    def paint(per_cluster: np.ndarray) -> np.ndarray:
        by_label = np.append(np.zeros(1, per_cluster.dtype), per_cluster)  # Label 0 is outside.
        return by_label[observed.labels]

    summary = {
        "method": method,
        **describe_statistic(rule.statistic),
        "threshold_p": float(f"{rule.threshold_p:.12g}"),
        "threshold_stat": rule.threshold,
        "threshold_z": rule.threshold_z,
        "tail": rule.tail,
        "alpha": test.alpha,
        "mass_definition": rule.mass_definition,
        **domain.describe(),
        "n_clusters": len(observed.clusters),
        "n_significant": test.significant.sum(),
        "significance_by": test.primary,
        "critical": test.critical,
        **({} if regions is None else {"atlas": regions.atlas}),
        **details,
        "warnings": list(dict.fromkeys([*warnings, *test.warnings])),
    }
    logp = paint(test.p_fwe[test.primary].minus_log10)
    thresholded = np.where(paint(test.significant), observed.values, 0.0)
    clusters = cluster_columns(test) | _active_columns(observed, active)
    clusters |= _region_columns(observed, regions)
    maxima = _peak_columns(observed, regions, *(peaks or (local_maxima(observed), {})))
    outputs = {
        "cluster_table": ResultTable(names.cluster_table(method), clusters),
        "peak_table": ResultTable(names.peak_table(method), maxima),
        "cluster_index_file": BrainMap.on(domain, names.cluster_index(method), observed.labels),
        "logp_file": BrainMap.on(domain, names.statmap("logp", method), logp),
        "thresholded_file": BrainMap.on(domain, names.statmap("thresholded", method), thresholded),
        "summary_file": Summary.of(names.summary(method), "summary", summary),
    }
    is_pseudo = bool(details.get("edf"))
    name = names.statmap("pseudo" * is_pseudo + rule.statistic.kind, method)
    tested = BrainMap.on(domain, name, observed.values, Intent.of(rule.statistic, is_pseudo))
    # The registry's row gives the title and the citation.
    return ClusterResult(outputs, title=method, citation="", stat_map=tested)


def cluster_columns(test: ClusterTest) -> dict[str, Column]:
    """Return the columns of a test's table, with a row for each cluster."""
    clusters = test.observed.clusters
    domain = test.observed.domain
    columns: dict[str, Column] = {
        "cluster": np.arange(len(clusters)) + 1,
        "sign": clusters.sign,
        **domain.extent_columns(clusters.extent, test.observed.labels),
        "mass": clusters.mass,
        **test.columns,
        "peak_stat": clusters.sign * clusters.peak,
        "mean_stat": clusters.sign * clusters.mean,
        **domain.place_columns(test.observed.peak_voxels),
    }
    for name, p_fwe in test.p_fwe.items():
        if name in test.p:
            columns[f"p_{name}"] = test.p[name]
        columns[f"p_fwe_{name}"] = p_fwe
    return columns | {f"q_fdr_{name}": q for name, q in test.q_fdr.items()}


def _active_columns(observed: ObservedClusters, active: Ints | None) -> dict[str, Column]:
    if active is None:
        return {}
    counts = np.bincount(observed.labels, minlength=len(active) + 1)[1:]
    return {"active_voxels": active, "tdp": active / counts}


def _region_columns(observed: ObservedClusters, regions: Regions | None) -> dict[str, Column]:
    if regions is None:
        return {}
    shares = [
        "; ".join(f"{name} ({f'{share:.0%}' if share > 0.005 else '<1%'})" for name, share in parts)
        for parts in regions.shares(observed)
    ]
    return {"peak_region": regions.at(observed.peak_voxels), "regions": shares}


def _peak_columns(
    observed: ObservedClusters, regions: Regions | None, points: Ints, tests: Mapping[str, Column]
) -> dict[str, Column]:
    heights = observed.values[points]
    return {
        "cluster": observed.labels[points],
        "peak_stat": heights,
        "peak_zscore": observed.rule.statistic.to_z(heights),
        **observed.domain.place_columns(points),
        **tests,
        **({} if regions is None else {"peak_region": regions.at(points)}),
    }
