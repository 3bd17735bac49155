"""Tests that combine a cluster's extent and intensity P-values (Zhang 2008, chapter 2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, require_choice
from ...setting import choice, setting
from ..arrays import Floats
from ..geometry.clusters import Clusters, ClusterTest, ObservedClusters
from ..pvalues import PValues
from .null import Null, critical_value, resampling_test, share_at_least

METHODS = ("fisher", "tippett", "meta")
INTENSITIES = ("mean", "peak")
P_SOURCES = ("corrected", "uncorrected")

Combiner = Callable[[Clusters], Floats]


@dataclass(frozen=True)
class Combination:
    """The settings of the test that combines a cluster's P-values for extent and intensity."""

    method: str = choice(METHODS, "combining function", keyword="combine_method")
    intensity: str = choice(INTENSITIES, "what stands for a cluster's intensity")
    p_source: str = choice(P_SOURCES, "the partial P-values that are combined")
    weight: float = setting(
        "number", "share of intensity: 0 is extent alone, 1 intensity alone", 0.5
    )

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("intensity", self.intensity, INTENSITIES)
        require_choice("p_source", self.p_source, P_SOURCES)
        if not 0 <= self.weight <= 1:
            raise InputError(f"`weight` must be between 0 and 1; got {self.weight:g}.")

    def combiner(self, null: Null) -> Combiner:
        """Return the function that computes clusters' combined statistic W against `null`."""
        if self.method == "meta":
            tippett = replace(self, method="tippett").combiner(null)
            fisher = replace(self, method="fisher").combiner(null)
            parts = (tippett, fisher, lambda clusters: clusters.mass)
            log_ps = [_log_p(part, null, corrected=True) for part in parts]
            return lambda clusters: 1 - np.min([log_p(clusters) for log_p in log_ps], axis=0)

        corrected = self.p_source == "corrected"
        log_p_intensity = _log_p(lambda c: c.statistic(self.intensity), null, corrected)
        log_p_extent = _log_p(lambda c: c.statistic("extent"), null, corrected)

        def combine(clusters: Clusters) -> Floats:
            intensity = 2 * self.weight * log_p_intensity(clusters)
            extent = 2 * (1 - self.weight) * log_p_extent(clusters)
            if self.method == "tippett":
                return 1 - np.minimum(intensity, extent)
            return -2 * (intensity + extent)

        return combine


def combined_test(
    observed: ObservedClusters, null: Null, combination: Combination, alpha: float
) -> ClusterTest:
    """Test the clusters by the combined statistic W, against its resampled distribution."""
    # The partial P-values are dependent, so no χ² table applies.
    combine = combination.combiner(null)
    values = combine(observed.clusters)
    null_values = combine(null.clusters)
    maxima = null.maxima(null_values)
    test = resampling_test(observed, null, alpha)
    return replace(
        test,
        p={**test.p, "combined": PValues.from_value(share_at_least(null_values, values))},
        p_fwe={**test.p_fwe, "combined": PValues.from_value(share_at_least(maxima, values))},
        critical={**test.critical, "combined": critical_value(maxima, alpha)},
        primary="combined",
    )


def _log_p(statistic: Combiner, null: Null, corrected: bool) -> Combiner:
    """Return the function that computes clusters' log P-values for one statistic."""
    values = statistic(null.clusters)
    reference = null.maxima(values) if corrected else values
    return lambda clusters: np.log(share_at_least(reference, statistic(clusters)))
