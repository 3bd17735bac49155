"""The one writer of a cluster test's table, maps and summary."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...stats.arrays import Ints
from ...stats.distributions import Statistic
from ...stats.geometry import Domain
from ...stats.geometry.clusters import ClusterTest, ObservedClusters, local_maxima
from ...stats.geometry.regions import Regions
from ..files import write_record
from ..images.maps import write_map
from ..images.surfaces.grid import ImagePaths
from . import names
from .tsv import Column, write_tsv


def write_cluster_test(
    folder: Path,
    method: str,
    test: ClusterTest,
    details: Mapping[str, Any],
    warnings: Sequence[str],
    regions: Regions | None = None,
    active: Ints | None = None,
    peaks: tuple[Ints, Mapping[str, Column]] | None = None,
) -> dict[str, Any]:
    """Write the outputs of every cluster test. `details` joins the summary.

    `active` has each cluster's least number of active points. `peaks` are the local maxima with
    their own P-values, if the test has those.
    """
    observed, rule = test.observed, test.observed.rule

    def paint(per_cluster: np.ndarray) -> np.ndarray:
        by_label = np.append(np.zeros(1, per_cluster.dtype), per_cluster)  # Label 0 is outside.
        return by_label[observed.labels]

    def write(name: str, values: np.ndarray) -> ImagePaths:
        return write_map(folder / name, values, observed.domain)

    summary = {
        "method": method,
        **describe_statistic(rule.statistic),
        "threshold_p": float(f"{rule.threshold_p:.12g}"),
        "threshold_stat": rule.threshold,
        "threshold_z": rule.threshold_z,
        "tail": rule.tail,
        "alpha": test.alpha,
        "mass_definition": rule.mass_definition,
        **observed.domain.describe(),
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
    clusters = cluster_table(test) | _how_much(observed, active) | _where(observed, regions)
    maxima = _peak_table(observed, regions, *(peaks or (local_maxima(observed), {})))
    return {
        "cluster_table": write_tsv(folder / names.cluster_table(method), clusters),
        "peak_table": write_tsv(folder / names.peak_table(method), maxima),
        "cluster_index_file": write(names.cluster_index(method), observed.labels),
        "logp_file": write(names.statmap("logp", method), logp),
        "thresholded_file": write(names.statmap("thresholded", method), thresholded),
        "summary_file": write_record(folder / names.summary(method), "summary", summary),
    }


def describe_statistic(statistic: Statistic) -> dict[str, Any]:
    """A statistic's kind and degrees of freedom, as they go into a summary."""
    rank = statistic.numerator_dof if statistic.kind == "F" else None
    return {"stat_type": statistic.kind, "dof": statistic.dof, "numerator_dof": rank}


def recorded_statistic(record: Mapping[str, Any]) -> Statistic:
    """The inverse of `describe_statistic`."""
    return Statistic(record["stat_type"], record["dof"] or np.inf, record["numerator_dof"] or 1.0)


def cluster_table(test: ClusterTest) -> dict[str, Column]:
    """The columns of a test's table, with a row for each cluster."""
    clusters = test.observed.clusters
    domain: Domain = test.observed.domain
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


def _how_much(observed: ObservedClusters, active: Ints | None) -> dict[str, Column]:
    if active is None:
        return {}
    counts = np.bincount(observed.labels, minlength=len(active) + 1)[1:]
    return {"active_voxels": active, "tdp": active / counts}


def _where(observed: ObservedClusters, regions: Regions | None) -> dict[str, Column]:
    if regions is None:
        return {}
    shares = [
        "; ".join(
            f"{name} ({share:.0%})" if share > 0.005 else f"{name} (<1%)" for name, share in own
        )
        for own in regions.shares(observed)
    ]
    return {"peak_region": regions.at(observed.peak_voxels), "regions": shares}


def _peak_table(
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
