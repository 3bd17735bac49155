"""A group's cluster test that holds under unequal variances, skew and repeated images."""

from functools import partial

from ...design.groups.group_design import Design
from ...stats.models.glm import LinearModel
from ...stats.resampling.robust import RobustPlan, RobustTest, subject_noise
from ...stats.resampling.robust_limits import hidden_skew_warning
from ..groups.study import Hypothesis
from ..memory import Size
from ..settings import OF_RESAMPLING, Settings, named_settings
from .method import Preview
from .permutation import require_draws_for_each_shard
from .resampling import NullSource, Resampling

TAKES = (*OF_RESAMPLING, *named_settings("n_permutations", "whole_blocks", "tfce", "n_shards"))


def check(preview: Preview, settings: Settings) -> None:
    """Refuse a design whose subjects cannot be flipped or permuted."""
    if preview.design is None or preview.model is None:
        return
    plan = _plan_draws(preview.design, preview.model, settings)
    for shuffles in filter(None, (plan.flips, plan.permutations)):
        require_draws_for_each_shard(shuffles.count, settings)


def prepare(hypothesis: Hypothesis, settings: Settings) -> Resampling:
    """Whiten the images by each subject's noise, and set up each null that the data call for."""
    model, tfce = hypothesis.model, settings.shuffling.tfce
    plan = _plan_draws(hypothesis.design, model, settings)
    # The noise is pooled over the whole mask, however small the search mask.
    weights = hypothesis.test_weights and hypothesis.test_weights.unscaled()  # Whitening scales.
    noise = subject_noise(hypothesis.stack.data, model, plan, weights)
    tested = hypothesis.within(settings.regions.search_mask_file)
    weights = tested.test_weights and tested.test_weights.unscaled()
    domain = tested.domain(settings.clusters.connectivity)
    rule = settings.clusters.rule(model.statistic, settings.resampling.mass_definition)
    test = RobustTest.of(tested.stack.data, domain, model, plan, noise, rule.tail, weights)
    nulls = {
        name: NullSource(null.count, partial(null.source, domain if tfce else None))
        for name, null in test.nulls.items()
    }
    details = {
        "dof": model.dof,
        "small_volume": settings.regions.search_mask_file is not None,
        "n_permutations": max(null.count for null in nulls.values()),
        "seed": settings.resampling.seed,
        "n_subjects": len(plan.flips.units),
        "tfce": tfce,
        "noise": {
            "subjects": tested.design.grouping.names_of(plan.subjects),
            "weights": noise.weights,
            "shrinkage": noise.shrinkage,
            "skew_p": test.skew_p,
            "skew_hidden": test.skew_hidden,
        },
        "excluded_voxels": tested.stack.excluded_voxels,
        "model": tested.record,
    }
    warnings = tested.warnings + plan.warnings + settings.clusters.slips(model.statistic)
    if test.skew_hidden:
        warnings += (hidden_skew_warning(len(plan.flips.units)),)
    digest = tested.digest(plan.subjects)
    return Resampling(test.observed, domain, rule, nulls, details, warnings, digest=digest)


def memory_gb(size: Size, settings: Settings) -> float:
    # The whitened data and the scores are further copies, and there are up to three nulls.
    resampling = settings.resampling
    copies = 2 * size.data_gb + size.fit_gb + resampling.num_threads * (0.08 + 2 * size.grid_gb)
    nulls = size.null_gb(2 * resampling.n_permutations / settings.shuffling.n_shards, settings)
    return size.engine_gb(settings) + size.voxelwise_designs_gb(settings) + copies + nulls


def _plan_draws(design: Design, model: LinearModel, settings: Settings) -> RobustPlan:
    grouping, resampling = design.grouped(settings.shuffling.whole_blocks), settings.resampling
    return RobustPlan.of(model, grouping, resampling.n_permutations, resampling.seed)
