"""RobustCluster: a group's cluster test that holds under unequal variances, skew and repeats."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File

from ...design.groups.group_design import Design
from ...io.images.atlas import regions_on
from ...io.results import names
from ...io.results.null_file import StoredNull
from ...io.results.tsv import write_tsv
from ...io.study import Hypothesis, Study
from ...stats.resampling.families import Family
from ...stats.resampling.robust import RobustPlan, RobustTest, subject_noise
from ...stats.resampling.robust_limits import hidden_skew_warning
from ..base import Inputs, OutputImage
from ..rules import RuledInterface
from ..specs import ModelInputs, VarianceInputs, cluster_settings, study_plan
from .resampling import (
    GroupTestInputs,
    GroupTestOutputs,
    ValuesOutputs,
    draw_share,
    write_group_test,
    write_group_values,
)


class RobustClusterInputs(ModelInputs, VarianceInputs, GroupTestInputs):
    pass


class RobustOutputs(GroupTestOutputs):
    stat_file = OutputImage(desc="the observed t or F, of the whitened images")
    weights_file = File(exists=True, desc="TSV: each image's subject, and its weight (mean 1)")


class RobustClusterOutputs(RobustOutputs, ValuesOutputs):
    pass


def plan_robust(inputs: Inputs, design: Design) -> RobustPlan:
    """Check the settings against the design, with no voxel read."""
    model = design.model(inputs.contrast)
    cluster_settings(inputs).rule(model.statistic)
    grouping = design.grouped(inputs.whole_blocks)
    return RobustPlan.of(model, grouping, inputs.n_permutations, inputs.seed)


def draw_robust(
    study: Study, inputs: Inputs, shard: int = 0, n_shards: int = 1
) -> tuple[StoredNull, Hypothesis]:
    """Run one of `n_shards` equal shares of each null's draws."""
    settings = cluster_settings(inputs)
    plan = plan_robust(inputs, study.design)
    # The noise is pooled over the whole mask, however small the search mask.
    whole = study.hypothesis(inputs.contrast)
    weights = whole.test_weights and whole.test_weights.unscaled()  # The whitening scales them.
    noise = subject_noise(whole.stack.data, whole.model, plan, weights)
    tested = whole.within(inputs.search_mask_file)
    weights = tested.test_weights and tested.test_weights.unscaled()
    model, domain = tested.model, tested.domain(settings.connectivity)
    regions, about_atlas = regions_on(inputs.atlas_file, domain)
    rule = settings.rule(model.statistic, inputs.mass_definition)
    test = RobustTest.of(tested.stack.data, domain, model, plan, noise, rule.tail, weights)
    share = {"shard": shard, "n_shards": n_shards, "num_threads": inputs.num_threads}
    tfce_domain = domain if inputs.tfce else None
    draws = {
        name: draw_share(null.source(tfce_domain), null.count, domain, rule, **share)
        for name, null in test.nulls.items()
    }
    details = {
        "dof": model.dof,
        "small_volume": inputs.search_mask_file is not None,
        "n_permutations": max(null.count for null in test.nulls.values()),
        "seed": inputs.seed,
        "n_subjects": len(plan.flips.units),
        "tfce": inputs.tfce,
        "noise": {
            "subjects": study.design.grouping.names_of(plan.subjects),
            "weights": noise.weights,
            "shrinkage": noise.shrinkage,
            "skew_p": test.skew_p,
            "skew_hidden": test.skew_hidden,
        },
        "excluded_voxels": tested.stack.excluded_voxels,
        "model": tested.record,
    }
    warnings = tested.warnings + plan.warnings + about_atlas + settings.slips(model.statistic)
    if test.skew_hidden:
        warnings += (hidden_skew_warning(len(plan.flips.units)),)
    stored = StoredNull(
        "robust",
        values=test.observed,
        domain=domain,
        rule=rule,
        alpha=settings.alpha,
        draws=draws,
        details=details,
        warnings=warnings,
        inputs_digest=tested.digest(plan.subjects),
        regions=regions,
    )
    return stored, tested


def write_robust_test(
    folder: Path, stored: StoredNull, family: tuple[Family, int] | None = None
) -> dict[str, Any]:
    """Write RobustCluster's outputs from the nulls of a whole test."""
    noise = stored.details["noise"]
    columns = {
        "image": stored.details["model"]["images"],
        "subject": noise["subjects"],
        "weight": noise["weights"],
    }
    weights_file = write_tsv(folder / names.WEIGHTS, columns)
    return write_group_test(folder, stored, family) | {"weights_file": weights_file}


class RobustCluster(RuledInterface):
    """Test a group's clusters under unequal variances, skew or repeated images of a subject.

    It takes n images on one grid and a design of n rows, as PermutationCluster does, and has that
    interface's outputs. `n_permutations` is the number of draws of each null. There is nothing to
    choose: the design and the data decide which nulls are used.

    See Also
    --------
    PermutationCluster : Exact where the errors are exchangeable, and only there.
    CombineClusterPvals : Further tests from `null_file`.

    Notes
    -----
    Each subject's noise is estimated from the whole mask, and the images are weighed by it. Every
    P-value is then the largest of up to three: by sign flips of whole subjects, by sign flips of
    the tested regressor, and by permutations or, for a skewed mean, the bootstrap.

    References
    ----------
    Diedrichsen J, Shadmehr R (2005). Detecting and adjusting for artifacts in fMRI time series
    data. NeuroImage 27, 624–634.

    Hemerik J, Goeman JJ, Finos L (2020). Robust testing in generalized linear models by sign
    flipping score contributions. Journal of the Royal Statistical Society B 82, 841–864.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = RobustCluster(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ...     n_permutations=100,
    ... )
    >>> Path(test.run().outputs.weights_file).name
    'desc-robust_weights.tsv'
    """

    input_spec = RobustClusterInputs
    output_spec = RobustClusterOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        plan = study_plan(inputs)
        plan_robust(inputs, plan.design)  # Wrong settings are refused before any voxel is read.
        stored, tested = draw_robust(plan.fit(), inputs)
        return write_robust_test(folder, stored) | write_group_values(folder, stored, tested)
