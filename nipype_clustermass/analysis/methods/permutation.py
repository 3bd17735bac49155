"""The cluster test by permutations or sign flips."""

import math
from functools import partial

from ...design.groups.group_design import Design
from ...errors import InputError
from ...setting import settings_of
from ...stats.models.glm import LinearModel
from ...stats.resampling.assumptions import shuffling_warnings
from ...stats.resampling.draws.repeats import Exchange, choose_exchange
from ...stats.resampling.draws.shuffles import Shuffles
from ...stats.resampling.permutation import ShuffledImages
from ...stats.resampling.weighted import VoxelwiseDesigns
from ..groups.study import Hypothesis
from ..memory import Size
from ..settings import OF_RESAMPLING, Settings, ShuffleSettings, named_settings
from .method import Preview
from .resampling import NullSource, Resampling

TAKES = (*OF_RESAMPLING, *named_settings("n_permutations"), *settings_of(ShuffleSettings))


def check(preview: Preview, settings: Settings) -> None:
    """Refuse shuffles that the design does not allow."""
    if preview.mixed_effects and settings.shuffling.smooths_variance:
        raise InputError(
            "variance_fwhm_mm cannot be used with mixed effects, which weigh each image by its "
            "variance map. Leave out one."
        )
    if preview.design is not None and preview.model is not None:
        shuffles, _ = _shuffles(preview.design, preview.model, preview.mixed_effects, settings)
        require_draws_for_each_shard(shuffles.count, settings)


def require_draws_for_each_shard(count: int, settings: Settings) -> None:
    if count < (n_shards := settings.shuffling.n_shards):
        raise InputError(f"{count} shuffles cannot be split into {n_shards} shards.")


def prepare(hypothesis: Hypothesis, settings: Settings) -> Resampling:
    """Set up the shuffles of one contrast, by the Freedman-Lane method."""
    tested = hypothesis.within(settings.regions.search_mask_file)
    data, model, tfce = tested.stack.data, tested.model, settings.shuffling.tfce
    shuffles, exchange = _shuffles(tested.design, model, tested.mixed is not None, settings)
    domain = tested.domain(settings.clusters.connectivity)
    if tested.test_weights is None:
        kernel_mm = settings.shuffling.variance_fwhm_mm
        images = ShuffledImages.of(data, domain, model, shuffles, kernel_mm, tested.fit)
        observed, statistic, kernel = images.observed, images.statistic, images.kernel
        source, shuffled = partial(images.source, tfce), data
    else:
        designs = VoxelwiseDesigns.of(data, tested.test_weights, model)
        observed, statistic, kernel = designs.observed, model.statistic, None
        source = partial(designs.shuffled, shuffles, domain if tfce else None)
        shuffled = designs.residuals.T
    rule = settings.clusters.rule(statistic, settings.resampling.mass_definition)
    details = {
        "dof": model.dof,
        "small_volume": settings.regions.search_mask_file is not None,
        "n_permutations": shuffles.count,
        "enumerated": shuffles.enumerated,
        "n_distinct_shuffles": shuffles.n_distinct if shuffles.n_distinct < 2**53 else None,
        "log10_distinct_shuffles": math.log10(shuffles.n_distinct),
        "shuffle": shuffles.scheme,
        "seed": shuffles.seed,
        "n_blocks": None if exchange.blocks is None else exchange.blocks.max() + 1,
        "whole_blocks": exchange.whole_blocks,
        "freedman_lane": shuffles.moving_part(model.nuisance).size > 0,
        "tfce": tfce,
        **(kernel.describe() if kernel else {"variance_fwhm_mm": [0.0] * 3}),
        "excluded_voxels": tested.stack.excluded_voxels,
        "model": tested.record,
    }
    warnings = tested.warnings + exchange.warnings
    warnings += shuffling_warnings(shuffled, model, shuffles.scheme, rule.tail)
    warnings += settings.clusters.slips(statistic)
    nulls = {"permutation": NullSource(shuffles.count, source)}
    digest = tested.digest(shuffles.units, shuffles.strata)
    return Resampling(observed, domain, rule, nulls, details, warnings, digest=digest)


def memory_gb(size: Size, settings: Settings) -> float:
    shuffling, resampling = settings.shuffling, settings.resampling
    total = size.engine_gb(settings) + size.voxelwise_designs_gb(settings)
    if shuffling.tfce or shuffling.smooths_variance:  # Each thread builds whole images.
        total += resampling.num_threads * (0.16 + 2 * size.grid_gb + 12 * size.image_gb)
    return total + size.null_gb(resampling.n_permutations / shuffling.n_shards, settings)


def _shuffles(
    design: Design, model: LinearModel, is_weighted: bool, settings: Settings
) -> tuple[Shuffles, Exchange]:
    grouping = design.grouped(settings.shuffling.whole_blocks)
    exchange = choose_exchange(model, grouping, settings.shuffling.shuffle)
    count, seed = settings.resampling.n_permutations, settings.resampling.seed
    return exchange.shuffles(model, count, seed, weighted=is_weighted), exchange
