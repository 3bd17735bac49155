"""A resampled null distribution, and the P-values that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats
from ..geometry.clusters import (
    CLUSTER_STATISTICS,
    Clusters,
    ClusterTest,
    ObservedClusters,
    group_maxima,
)
from ..pvalues import PValues
from ..thresholds import TIE_TOLERANCE


@dataclass(frozen=True)
class Null:
    """Every cluster of a run of draws, and each draw's image-wide maxima.

    In a whole test, draw 0 is the observed image. `clusters.image` counts from the run's start.
    `max_tfce` is empty unless TFCE was asked for. `slopes` bound the active voxels, and are empty
    in a null of format 1.
    """

    clusters: Clusters
    max_stat: Floats
    max_tfce: Floats
    slopes: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.max_stat)

    @classmethod
    def concatenate(cls, runs: Sequence["Null"]) -> "Null":
        starts = np.cumsum([0, *map(len, runs)]).tolist()
        renumbered = [
            replace(run.clusters, image=run.clusters.image + start)
            for run, start in zip(runs, starts, strict=False)
        ]
        return cls(
            Clusters.concatenate(renumbered),
            np.concatenate([run.max_stat for run in runs]),
            np.concatenate([run.max_tfce for run in runs]),
            np.concatenate([run.slopes for run in runs]),
        )

    def maxima(self, values: Floats) -> Floats:
        """Each draw's largest of one value a cluster; 0 where the draw has no cluster."""
        return group_maxima(self.clusters.image.astype(np.int64), values, len(self), 0.0)


def share_at_least(null_values: Floats, values: Floats) -> Floats:
    """The share of `null_values` that equal or exceed each value, rounding aside."""
    lowered = values - TIE_TOLERANCE * np.maximum(np.abs(values), 1)
    counts = len(null_values) - np.searchsorted(np.sort(null_values), lowered)
    # The observed value is always one of the null values, even where a huge t rounds badly.
    return np.maximum(counts, 1) / max(len(null_values), 1)


def critical_value(maxima: Floats, alpha: float) -> float | None:
    """The value that a statistic must exceed to have an FWE P of at most alpha, if any can."""
    allowed = math.floor(alpha * len(maxima) * (1 + TIE_TOLERANCE))
    return float(np.sort(maxima)[-allowed - 1]) if 0 < allowed < len(maxima) else None


def resampling_test(observed: ObservedClusters, null: Null, alpha: float) -> ClusterTest:
    """Corrected and uncorrected P-values of every cluster statistic."""
    p, p_fwe, critical = {}, {}, {}
    for name in CLUSTER_STATISTICS:
        values = observed.clusters.statistic(name)
        null_values = null.clusters.statistic(name)
        maxima = null.maxima(null_values)
        p[name] = PValues.from_value(share_at_least(null_values, values))
        p_fwe[name] = PValues.from_value(share_at_least(maxima, values))
        critical[name] = critical_value(maxima, alpha)
    critical["voxel"] = critical_value(null.max_stat, alpha)
    warnings = _few_draws_warning(null, alpha)
    return ClusterTest(observed, alpha, p, p_fwe, critical, warnings=warnings)


def voxel_p_fwe(observed: ObservedClusters, null: Null) -> PValues:
    """The FWE P-value of each voxel's height."""
    return PValues.from_value(share_at_least(null.max_stat, observed.rule.heights(observed.values)))


def tfce_p_fwe(enhanced: Floats, null: Null) -> PValues:
    """The FWE P-value of each of the (V,) enhanced values."""
    return PValues.from_value(share_at_least(null.max_tfce, enhanced))


def _few_draws_warning(null: Null, alpha: float) -> tuple[str, ...]:
    # A draw that mirrors the data ties with them in a two-tailed test, whatever the data are.
    ties = np.isclose(null.max_stat, null.max_stat[0], rtol=TIE_TOLERANCE, atol=0).sum()
    smallest = max(int(ties), 1) / len(null)
    if smallest <= alpha:
        return ()
    return (
        f"With {len(null)} shuffles the smallest possible P-value is {smallest:.3g}, so P cannot "
        f"reach alpha = {alpha:g} whatever the data show.",
    )
