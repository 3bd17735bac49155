"""The outcomes of the core's resampling tests on one simulated data set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..analysis.groups.study import Hypothesis
from ..analysis.methods.resampling import NullSource, draw
from ..analysis.registry import METHODS
from ..analysis.settings import Settings
from ..analysis.stat_map import StatMap
from ..io.results.null_file import StoredNull
from ..io.results.outputs import StepResult
from ..stats.arrays import Bools, Floats, Ints
from ..stats.geometry.clusters import Excursions, ObservedClusters
from ..stats.geometry.tfce import enhance
from ..stats.resampling.combining import Combination, combined_test
from ..stats.resampling.engine import Block, NullImages
from ..stats.resampling.null import resampling_test, share_at_least, tfce_p_fwe
from ..stats.thresholds import ClusterRule, ClusterSettings
from .sample import Sample
from .study import ALPHA, POWER, Outcome

#: A resampling test is exact with any number of draws, and 5 in 100 is alpha itself.
N_DRAWS = 100


def seeded(rng: np.random.Generator, **keywords: Any) -> Settings:
    """Return the settings of a test with few draws, whose seed is the next of `rng`."""
    counts = dict.fromkeys(("n_permutations", "n_rotations", "n_simulations"), N_DRAWS)
    return Settings.of(seed=int(rng.integers(2**32)), **(counts | keywords))


def least_p(result: StepResult, statistic: str = "mass") -> float:
    """Return the least FWE P-value in a test's table of clusters; 1 if there is none."""
    p_fwe = result.outputs["cluster_table"].columns[f"p_fwe_{statistic}"]
    return float(p_fwe.value.min(initial=1))


def mass_p(rng: np.random.Generator, method: str, sample: Sample) -> float:
    """Return the FWE P-value of the largest mass by a group's test, at the default threshold."""
    return least_p(METHODS[method].run(sample.hypothesis, seeded(rng)))


def draw_at_thresholds(
    method: str, data: Hypothesis | StatMap, settings: Settings, thresholds: Sequence[float]
) -> dict[float, StoredNull]:
    """Draw a test's one null distribution at each threshold P, from one set of null images."""
    prepare = METHODS[method].prepare
    assert prepare is not None
    test = prepare(data, settings)
    statistic, tail = test.rule.statistic, test.rule.tail
    rules = {p: ClusterSettings(p, tail=tail).rule(statistic) for p in thresholds}
    source = test.nulls[method]
    images = _KeptImages(source.images(), rules[max(thresholds)])
    test = replace(test, nulls={method: NullSource(source.count, lambda: images)})
    return {p: draw(method, replace(test, rule=rule), settings) for p, rule in rules.items()}


class _KeptImages:
    """Null images whose voxels over the lowest threshold are kept for the higher ones."""

    def __init__(self, source: NullImages, lowest: ClusterRule) -> None:
        self.source = source
        self.lowest = lowest
        self.kept_block = cache(source.block)

    def block_size(self, rule: ClusterRule) -> int:
        return self.source.block_size(self.lowest)

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        block = self.kept_block(start, stop, self.lowest)
        kept = block.excursions
        over = rule.heights(kept.value) > rule.cutoff
        passing = Excursions(kept.image[over], kept.voxel[over], kept.value[over])
        return replace(block, excursions=passing)


def resampled_outcomes(
    method: str,
    data: Hypothesis | StatMap,
    settings: Settings,
    thresholds: Sequence[float],
    statistics: Sequence[str] = ("mass",),
    combinations: Mapping[str, Combination] | None = None,
    signal: Bools | None = None,
) -> list[Outcome]:
    """Return the least FWE P-value of each statistic and combination, at each threshold.

    The test is taken to be exact. With a (V,) `signal`, only the clusters on it count, as power.
    """
    title = "Monte Carlo" if method == "montecarlo" else method
    outcomes = []
    for threshold_p, stored in draw_at_thresholds(method, data, settings, thresholds).items():
        # The core's P-values, without its tables and maps, which would double the cost.
        observed = stored.observed()
        null = stored.first.null
        plain = resampling_test(observed, null, ALPHA)
        tests = {}
        for name in statistics:
            tests[name] = (plain.p_fwe[name], null.clusters.statistic(name))
        for name, combination in (combinations or {}).items():
            p_fwe = combined_test(observed, null, combination, ALPHA).p_fwe["combined"]
            tests[name] = (p_fwe, combination.combiner(null)(null.clusters))
        for name, (p_fwe, null_values) in tests.items():
            outcome = Outcome(f"{title} {name}", p_fwe.value.min(initial=1), threshold_p)
            if signal is None:
                outcomes.append(replace(outcome, level=_level(null.maxima(null_values))))
            else:
                hits = p_fwe.value[overlap(observed, signal) > 0]
                outcomes.append(replace(outcome, value=hits.min(initial=1), measure=POWER))
    return outcomes


def tfce_outcome(hypothesis: Hypothesis, settings: Settings) -> Outcome:
    """Return the least FWE P-value of the permutation test with TFCE."""
    stored = METHODS["permutation"].draw(hypothesis, settings.changed(tfce=True))
    null = stored.first.null
    p_fwe = tfce_p_fwe(enhance(stored.values, stored.domain, stored.rule), null)
    return Outcome("permutation TFCE", p_fwe.value.min(), level=_level(null.max_tfce))


def overlap(observed: ObservedClusters, signal: Bools) -> Ints:
    """Count each cluster's voxels that lie in the (V,) signal."""
    return np.bincount(observed.labels[signal], minlength=len(observed.clusters) + 1)[1:]


def with_condition(outcomes: Sequence[Outcome], condition: str) -> list[Outcome]:
    return [replace(outcome, condition=condition) for outcome in outcomes]


def not_exact(outcomes: Sequence[Outcome], limit: float | None = None) -> list[Outcome]:
    """Mark the outcomes as those of a test whose assumptions the data break."""
    return [replace(outcome, level=np.nan, limit=limit) for outcome in outcomes]


def _level(maxima: Floats) -> float:
    """Return the share of the draws that would be significant, had each been the observed one."""
    return float(np.mean(share_at_least(maxima, maxima) <= ALPHA))
