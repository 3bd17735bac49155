"""What can be decided about a group analysis before any voxel is read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..design.contrasts import Contrast
from ..design.groups.group_design import Design
from ..errors import InputError, input_name
from ..interfaces.base import resolved_inputs
from ..interfaces.inference.family_steps import require_one_statistic
from ..interfaces.inference.group_steps import PermuteStudy
from ..interfaces.inference.permutation_cluster import plan_shuffles
from ..interfaces.inference.robust_cluster import plan_robust
from ..interfaces.specs import cluster_settings
from ..stats.rft.inference import random_field_rule
from ..stats.variance.pseudo_t import fixed_kernel_mm
from .arguments import Arguments, interface, with_combined
from .group_tests import GROUP_TESTS

FEWEST_SUBJECTS = 4

_CORRELATED = "it takes the images of a block as independent"


def usable_methods(
    design: Design, contrasts: Iterable[Contrast | None], whole_blocks: bool
) -> tuple[list[str], list[str]]:
    """The default methods that apply to all contrasts, and a note on any that does not."""
    models = [design.model(contrast) for contrast in contrasts]
    grouping = design.grouped(whole_blocks)
    dof = models[0].dof
    if grouping.whole_blocks:
        reason = _CORRELATED
    elif any(grouping.dependent_images(model) is not None for model in models):
        reason = "it takes a subject's repeated images as independent"
    elif dof <= 4:
        reason = f"it needs more than 4 degrees of freedom, and there are {dof:g}"
    else:
        return ["rft", "permutation"], []
    return ["permutation"], [f"Random field theory was left out: {reason}."]


def given_or_usable_methods(
    settings: Mapping[str, Any], design: Design, contrasts: Iterable[Contrast | None]
) -> tuple[list[str], list[str]]:
    """The methods that the settings name, or else the usable ones and the note on any other."""
    methods, notes = usable_methods(design, contrasts, bool(settings.get("whole_blocks")))
    if "methods" in settings:
        return settings["methods"], []
    return with_combined(methods, settings), notes


def check_methods_fit(given: Arguments, methods: Sequence[str]) -> None:
    """Refuse a parametric test that would quietly ignore what the user said of the data."""
    if given.values.get("whole_blocks") and {"rft", "voxelwise"}.intersection(methods):
        raise InputError(
            f"Random field theory cannot be used with whole_blocks: {_CORRELATED}. Set `methods` "
            "to 'robust' or 'permutation', or average each block's images first."
        )
    if "permutation" not in methods and smooths_variance(given):
        raise InputError(
            "variance_fwhm_mm gives a pseudo-t, which random field theory cannot test. Add "
            "'permutation' to `methods`."
        )


def smooths_variance(given: Arguments) -> bool:
    kernel = fixed_kernel_mm(given.get("variance_fwhm_mm", 0.0))
    return kernel is None or bool(kernel.any())


def check_contrast(
    given: Arguments,
    design: Design | None,
    contrast: Contrast | None,
    methods: Sequence[str],
    n_shards: int,
) -> None:
    """Check the tests' settings, and if the design is known yet, that they can test it."""
    shuffling = {name: given.values.get(name) for name in GROUP_TESTS["permutation"].arguments}
    inputs = resolved_inputs(interface(PermuteStudy, contrast=contrast, **shuffling))
    settings = cluster_settings(inputs)
    if design is None:
        return
    statistic = design.model(inputs.contrast).statistic
    if "rft" in methods:
        random_field_rule(settings, statistic)
    counts = []
    if "permutation" in methods:
        shuffles, _ = plan_shuffles(inputs, design, mixed="variance_files" in given.values)
        counts.append(shuffles.count)
    if "robust" in methods:
        plan = plan_robust(inputs, design)
        counts += [own.count for own in (plan.flips, plan.permutations) if own is not None]
    if min(counts, default=n_shards) < n_shards:
        raise InputError(f"{min(counts)} shuffles cannot be split into {n_shards} shards.")


def check_family(
    given: Arguments,
    design: Design | None,
    contrasts: Sequence[Contrast | None],
    methods: Sequence[str],
) -> None:
    """Check what takes several contrasts together."""
    for name in ("across_contrasts", "conjunction"):
        if given.get(name) and len(contrasts) < 2:
            raise InputError(f"{input_name(name)} needs at least two contrasts of one design.")
    if given.get("across_contrasts") and not GROUP_TESTS.keys() & set(methods):
        raise InputError(
            "across_contrasts needs the draws of a resampling test. Add 'robust' or 'permutation' "
            "to `methods`."
        )
    if given.get("conjunction") and smooths_variance(given):
        raise InputError(
            "`conjunction` cannot be used with variance_fwhm_mm, whose pseudo-t has another null "
            "for each contrast. Leave out one."
        )
    if given.get("conjunction") and design is not None:
        require_one_statistic([design.model(contrast).statistic for contrast in contrasts])


def is_t_contrast(design: Design | None, contrast: Contrast | None) -> bool:
    if design is not None:
        return design.weights(contrast).ndim == 1
    if isinstance(contrast, str):
        return ";" not in contrast
    return contrast is None or not isinstance(contrast[0], Sequence)
