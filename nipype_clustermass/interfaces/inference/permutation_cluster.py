"""PermutationCluster: a cluster test by permutations or sign flips."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...design.groups.group_design import Design
from ...errors import InputError
from ...io.images.atlas import regions_on
from ...io.results.null_file import StoredNull
from ...io.study import Hypothesis, Study
from ...stats.arrays import Floats
from ...stats.distributions import Statistic
from ...stats.geometry import Domain
from ...stats.resampling.assumptions import shuffling_warnings
from ...stats.resampling.draws.repeats import Exchange, choose_exchange
from ...stats.resampling.draws.schemes import SCHEMES
from ...stats.resampling.draws.shuffles import Shuffles
from ...stats.resampling.engine import NullImages
from ...stats.resampling.permutation import ShuffledImages
from ...stats.resampling.weighted import VoxelwiseDesigns
from ...stats.variance.pseudo_t import fixed_kernel_mm
from ..base import Inputs
from ..rules import RuledInterface
from ..specs import (
    ModelInputs,
    VarianceInputs,
    cluster_settings,
    study_plan,
    variance_fwhm_input,
)
from .resampling import (
    GroupTestInputs,
    GroupTestOutputs,
    ValuesOutputs,
    draw_share,
    write_group_test,
    write_group_values,
)


class ShuffleInputs(GroupTestInputs):
    shuffle = traits.Enum(
        *SCHEMES,
        usedefault=True,
        desc="'auto' follows from the tested effect and from whose images repeat",
    )
    variance_fwhm_mm = variance_fwhm_input(0.0, "; 0 gives the ordinary t")


class PermutationClusterInputs(ModelInputs, VarianceInputs, ShuffleInputs):
    pass


class PermutationClusterOutputs(GroupTestOutputs, ValuesOutputs):
    pass


def plan_shuffles(inputs: Inputs, design: Design, mixed: bool) -> tuple[Shuffles, Exchange]:
    """Check the settings against the design, with no voxel read."""
    model = design.model(inputs.contrast)
    cluster_settings(inputs).rule(model.statistic)
    kernel = fixed_kernel_mm(inputs.variance_fwhm_mm)
    if mixed and (kernel is None or kernel.any()):
        raise InputError("variance_fwhm_mm cannot be used with variance_files. Leave out one.")
    exchange = choose_exchange(model, design.grouped(inputs.whole_blocks), inputs.shuffle)
    return exchange.shuffles(model, inputs.n_permutations, inputs.seed, weighted=mixed), exchange


@dataclass(frozen=True)
class _Images:
    """The (V,) observed statistic with its null images, and the (V, n) values that are shuffled."""

    observed: Floats
    statistic: Statistic
    source: NullImages
    shuffled: Floats
    kernel: dict[str, Any] | None = None


def _images(tested: Hypothesis, domain: Domain, shuffles: Shuffles, inputs: Inputs) -> _Images:
    data, model = tested.stack.data, tested.model
    if tested.test_weights is not None:
        designs = VoxelwiseDesigns.of(data, tested.test_weights, model)
        source = designs.shuffled(shuffles, domain if inputs.tfce else None)
        return _Images(designs.observed, model.statistic, source, designs.residuals.T)
    images = ShuffledImages.of(data, domain, model, shuffles, inputs.variance_fwhm_mm, tested.fit)
    kernel = images.kernel.describe() if images.kernel else None
    return _Images(images.observed, images.statistic, images.source(inputs.tfce), data, kernel)


def permute(
    study: Study, inputs: Inputs, shard: int = 0, n_shards: int = 1
) -> tuple[StoredNull, Hypothesis]:
    """Run one of `n_shards` equal shares of the shuffles."""
    settings = cluster_settings(inputs)
    shuffles, exchange = plan_shuffles(inputs, study.design, study.mixed is not None)
    tested = study.hypothesis(inputs.contrast, inputs.search_mask_file)
    stack, model = tested.stack, tested.model
    domain = tested.domain(settings.connectivity)
    regions, about_atlas = regions_on(inputs.atlas_file, domain)
    images = _images(tested, domain, shuffles, inputs)
    rule = settings.rule(images.statistic, inputs.mass_definition)
    share = {"shard": shard, "n_shards": n_shards, "num_threads": inputs.num_threads}
    draws = draw_share(images.source, shuffles.count, domain, rule, **share)
    details = {
        "dof": model.dof,
        "small_volume": inputs.search_mask_file is not None,
        "n_permutations": shuffles.count,
        "enumerated": shuffles.enumerated,
        "n_distinct_shuffles": shuffles.n_distinct if shuffles.n_distinct < 2**53 else None,
        "log10_distinct_shuffles": math.log10(shuffles.n_distinct),
        "shuffle": shuffles.scheme,
        "seed": shuffles.seed,
        "n_blocks": None if exchange.blocks is None else exchange.blocks.max() + 1,
        "whole_blocks": exchange.whole_blocks,
        "freedman_lane": shuffles.moving_part(model.nuisance).size > 0,
        "tfce": inputs.tfce,
        **(images.kernel or {"variance_fwhm_mm": [0.0] * 3}),
        "excluded_voxels": stack.excluded_voxels,
        "model": tested.record,
    }
    doubts = shuffling_warnings(images.shuffled, model, shuffles.scheme, rule.tail)
    doubts += about_atlas
    stored = StoredNull(
        "permutation",
        values=images.observed,
        domain=domain,
        rule=rule,
        alpha=settings.alpha,
        draws={"permutation": draws},
        details=details,
        warnings=tested.warnings + exchange.warnings + doubts + settings.slips(images.statistic),
        regions=regions,
        inputs_digest=tested.digest(shuffles.units, shuffles.strata),
    )
    return stored, tested


class PermutationCluster(RuledInterface):
    """Test clusters, voxels and TFCE by permutations or sign flips, for any linear model.

    It takes n images on one grid, and a design of n rows. The table gives extent in voxels and mm³,
    and peaks in mm. Every map is 3D, on the images' grid. One seed gives one result, whatever the
    number of threads.

    See Also
    --------
    GroupGLM : The same model, with its effect and variance maps.
    RobustCluster : Holds where variances differ or errors are skewed, as this test does not.
    CombineClusterPvals : Further tests from `null_file`.

    Notes
    -----
    Nuisance regressors are handled by the Freedman-Lane method. The observed data count as one
    shuffle, so no P-value is below 1 / `n_permutations`.

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.

    Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference for the
    general linear model. NeuroImage 92, 381–397.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = PermutationCluster(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ...     n_permutations=100,
    ... )
    >>> Path(test.run().outputs.cluster_table).name
    'desc-permutation_clusters.tsv'
    """

    input_spec = PermutationClusterInputs
    output_spec = PermutationClusterOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        plan = study_plan(inputs)
        # Wrong settings are refused before any voxel is read.
        plan_shuffles(inputs, plan.design, plan.variances is not None)
        stored, tested = permute(plan.fit(), inputs)
        return write_group_test(folder, stored) | write_group_values(folder, stored, tested)
