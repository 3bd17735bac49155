"""A group's resampling tests on one simulated sample, as the interfaces choose and run them."""

from collections.abc import Mapping

import numpy as np

from ..stats.arrays import Floats
from ..stats.geometry import Domain
from ..stats.geometry.clusters import ObservedClusters, find_clusters, form_clusters
from ..stats.models.mixed import MixedFit
from ..stats.resampling.draws.repeats import Grouping, choose_exchange
from ..stats.resampling.engine import NullImages
from ..stats.resampling.null import Null, share_at_least
from ..stats.resampling.robust import RobustPlan, RobustTest, subject_noise
from ..stats.resampling.shared_design import SharedDesign
from ..stats.resampling.weighted import VoxelwiseDesigns
from ..stats.thresholds import DEFAULT_THRESHOLD_P, ClusterRule
from .awkward import Sample
from .parametric import rule_at
from .resampled import N_DRAWS
from .study import next_seed


def permutation_null(
    seed: int, sample: Sample, variances: Floats | None = None
) -> tuple[ObservedClusters, Null]:
    """The permutation test's clusters and null; with (V, n) variances, of mixed effects."""
    model, domain = sample.model, sample.domain
    design: SharedDesign | VoxelwiseDesigns
    if variances is None:
        design = SharedDesign.of(sample.data, model)
    else:
        weights = MixedFit.for_testing(sample.data, variances, model)
        design = VoxelwiseDesigns.of(sample.data, weights, model)
    exchange = choose_exchange(model, _grouping(sample))
    shuffles = exchange.shuffles(model, N_DRAWS, seed, weighted=variances is not None)
    rule = rule_at(model.statistic, DEFAULT_THRESHOLD_P)
    null = _null(design.shuffled(shuffles, None), shuffles.count, domain, rule)
    return find_clusters(design.observed, domain, rule), null


def permutation_p(
    rng: np.random.Generator, sample: Sample, variances: Floats | None = None
) -> float:
    """The FWE P-value of the largest mass by permutation."""
    observed, null = permutation_null(next_seed(rng), sample, variances)
    return largest_p(observed, {"permutation": null})


def robust_p(rng: np.random.Generator, sample: Sample, variances: Floats | None = None) -> float:
    """The FWE P-value of the largest mass by the robust test."""
    data, model, domain = sample.data, sample.model, sample.domain
    plan = RobustPlan.of(model, _grouping(sample), N_DRAWS, next_seed(rng))
    weights = None if variances is None else MixedFit.of(data, variances, model.nuisance)
    noise = subject_noise(data, model, plan, weights)
    test = RobustTest.of(data, domain, model, plan, noise, "positive", weights)
    rule = rule_at(model.statistic, DEFAULT_THRESHOLD_P)
    nulls = {
        name: _null(null.source(None), null.count, domain, rule)
        for name, null in test.nulls.items()
    }
    return largest_p(find_clusters(test.observed, domain, rule), nulls)


def largest_p(observed: ObservedClusters, nulls: Mapping[str, Null]) -> float:
    """The largest, over the nulls, of the FWE P-values of the largest mass."""
    mass = np.array([observed.clusters.mass.max(initial=0)])
    maxima = [null.maxima(null.clusters.mass) for null in nulls.values()]
    return max(float(share_at_least(own, mass)[0]) for own in maxima)


def _grouping(sample: Sample) -> Grouping:
    n_images = sample.data.shape[1]
    return Grouping(np.arange(n_images) if sample.subjects is None else sample.subjects)


def _null(source: NullImages, count: int, domain: Domain, rule: ClusterRule) -> Null:
    """The engine's steps for so few draws that one block holds them."""
    block = source.block(0, count, rule)
    return Null(form_clusters(block.excursions, domain, rule)[0], block.max_stat, np.empty(0))
