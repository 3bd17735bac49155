"""Group analysis, from contrast images to reports."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from nipype import Workflow

from ..design.contrasts import Contrast
from ..design.groups.blocks import Blocks
from ..design.groups.group_design import Design
from ..errors import InputError
from ..interfaces.base import resolved_inputs
from ..interfaces.inference.estimate_smoothness import StudySmoothness
from ..interfaces.inference.sign_flip_check import SignFlipCheck
from ..interfaces.models.fit_group import FitGroup
from ..interfaces.models.group_glm import ContrastMaps
from ..interfaces.models.smoothed_variance_t import SmoothStudy
from ..interfaces.specs import study_plan
from ..io.files import Files, PathLike
from ..io.foreign.design_files import named_contrasts
from ..io.results import names
from ..stats.variance.pseudo_t import KernelSetting
from .analysis import MAPS, Analysis, needs_smoothness
from .arguments import Arguments, builder, checked_methods, interface, node
from .group_checks import (
    check_contrast,
    check_family,
    check_methods_fit,
    is_t_contrast,
    smooths_variance,
)
from .group_tests import GROUP_TESTS, Draws, add_conjunction
from .resources import Size, set_resources
from .several import add_branch_outputs
from .wiring import add_outputnode, inputnode, port_node, same

METHODS = ("rft", "permutation", "robust", "combined", "voxelwise")
MOST_SHARDS = 1000

_TITLE = "Group cluster inference"
_INPUTS = ("in_files", "mask_file", "design_file", "variance_files")
_MODEL = ("volume", "null_value", "formula", "drop_missing", "blocks", "subjects", "surface_files")
_SMOOTHNESS = ("smoothness_file", "rpv_file")


@builder
def init_second_level_wf(
    *,
    methods: Sequence[str] = ("rft", "permutation"),
    in_files: Files | None = None,
    mask_file: Files | None = None,
    design_file: PathLike | None = None,
    variance_files: Files | None = None,
    volume: int | str | None = None,
    null_value: float | None = None,
    formula: str | None = None,
    drop_missing: bool | None = None,
    blocks: Blocks | None = None,
    subjects: Blocks | None = None,
    contrast: Contrast | None = None,
    contrasts: Mapping[str, Contrast] | Sequence[str] | None = None,
    across_contrasts: bool | None = None,
    conjunction: bool | None = None,
    n_permutations: int | None = None,
    shuffle: str | None = None,
    whole_blocks: bool | None = None,
    variance_fwhm_mm: KernelSetting | None = None,
    tfce: bool | None = None,
    n_shards: int = 1,
    fwhm_mm: float | Sequence[float] | None = None,
    smoothness_file: PathLike | None = None,
    stat_type: str | None = None,
    numerator_dof: float | None = None,
    surface_files: Files | None = None,
    threshold_p: float | None = None,
    threshold_stat: float | None = None,
    tail: str | None = None,
    connectivity: int | None = None,
    alpha: float | None = None,
    search_mask_file: Files | None = None,
    atlas_file: Files | None = None,
    smoothness_method: str | None = None,
    mass_model: str | None = None,
    extent_model: str | None = None,
    set_level_extent_voxels: int | None = None,
    exceedance_threshold_p: float | None = None,
    mass_definition: str | None = None,
    seed: int | None = None,
    num_threads: int | None = None,
    combine_method: str | None = None,
    intensity: str | None = None,
    p_source: str | None = None,
    weight: float | None = None,
    title: str | None = None,
    notes: Sequence[str] | None = None,
    background_file: PathLike | None = None,
    output_dir: PathLike | None = None,
    name: str = "second_level_wf",
) -> Workflow:
    """Build the group workflow. The images are read and fitted once, for all contrasts and tests.

    An argument that is None keeps its interface's default. One that no step takes is refused.

    Parameters
    ----------
    methods : sequence of {"rft", "permutation", "robust", "combined", "voxelwise"}
        The tests to run (default: "rft" and "permutation").
    in_files, mask_file, design_file : optional
        Values for `inputnode`: n 3D images or one 4D, a mask, and a table of n rows. With
        `in_files`, the design is checked at once and memory is estimated from the images.
    variance_files : optional
        For mixed effects, n variance maps. It is a value for `inputnode` too.
    volume, null_value, formula, drop_missing, blocks, subjects, contrast : optional
        The model, as for GroupGLM. `contrast` may also be FSL's or PALM's file of several.
    contrasts : mapping or sequence, optional
        Several contrasts, in place of `contrast`.
    across_contrasts : bool, optional
        Judge the clusters of the resampling tests by FWE over all the contrasts.
    conjunction : bool, optional
        Also test where all the contrasts hold, under the label `conjunction`.
    n_permutations, shuffle, whole_blocks, variance_fwhm_mm, tfce : optional
        As for PermutationCluster and RobustCluster.
    n_shards : int
        How many jobs share the shuffles. The result does not depend on it.
    fwhm_mm, smoothness_file, stat_type, numerator_dof : optional
        As for ClusterMassRFT, in place of what the model gives.
    surface_files : path or pair of paths, optional
        For surface images: the mesh, or the left and the right.
    threshold_p, threshold_stat, tail, connectivity, alpha, search_mask_file, atlas_file : optional
        How clusters are formed, judged and named, as for ClusterMassRFT.
    smoothness_method : {"kiebel", "spm", "fsl"}, optional
        EstimateSmoothness's `method`.
    mass_model, extent_model, set_level_extent_voxels, exceedance_threshold_p : optional
        As for ClusterMassRFT and VoxelInference.
    mass_definition, seed, num_threads : optional
        As for every resampling test.
    combine_method, intensity, p_source, weight : optional
        As for CombineClusterPvals, which calls the first `method`.
    title, notes, background_file : optional
        As for ClusterReport.
    output_dir : path, optional
        Where to copy the results. With several contrasts, names start with `contrast-LABEL_`.
    name : str
        The workflow's name.

    Returns
    -------
    Workflow
        `inputnode` has the four inputs above. `outputnode` has `result_files` and, for the first
        contrast, the outputs of `init_cluster_inference_wf` and GroupGLM's maps.

    Examples
    --------
    >>> workflow = init_second_level_wf(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrasts=["patient - control", "age"],
    ...     n_permutations=100,
    ...     output_dir="out",
    ... )
    >>> _ = workflow.run()
    """
    given = Arguments(locals(), besides=("methods", "contrasts", "n_shards", "output_dir", "name"))
    methods = checked_methods(methods, METHODS, nulls=list(GROUP_TESTS))
    if not 1 <= n_shards <= MOST_SHARDS:
        raise InputError(f"n_shards must be between 1 and {MOST_SHARDS}; got {n_shards}.")
    check_methods_fit(given, methods)
    tested = _contrasts_by_label(given.get("contrast"), contrasts)
    design = _known_design(given)
    check_family(given, design, [contrast for _, contrast in tested.values()], methods)
    draws = [Draws(given, method, n_shards) for method in methods if method in GROUP_TESTS]
    heading = given.get("title", _TITLE)

    workflow = Workflow(name=name)
    inputs = inputnode(_INPUTS, given.pick(*_INPUTS))
    model = node(FitGroup, "model", **given.pick(*_MODEL))
    workflow.connect([(inputs, model, same(*_INPUTS))])
    smoothness = None
    if needs_smoothness(methods, given):
        smoothness = node(StudySmoothness, "smoothness", method=given.get("smoothness_method"))
        workflow.connect(model, "study_file", smoothness, "study_file")
    branches = {}
    for place, (label, (title, contrast)) in enumerate(tested.items()):
        check_contrast(given, design, contrast, methods, n_shards)
        branch = _init_contrast_wf(
            given,
            methods,
            contrast=contrast,
            is_t=is_t_contrast(design, contrast),
            draws=draws,
            place=place if across_contrasts else None,
            title=f"{heading}: {title}" if title else heading,
            name=f"contrast_{label}",
        )
        workflow.connect(model, "study_file", branch, "inputnode.study_file")
        if smoothness is not None:
            for field in _SMOOTHNESS:
                workflow.connect(smoothness, field, branch, f"inputnode.{field}")
        branches[label] = (title, branch)
    members = list(branches.values())
    if across_contrasts:
        weights = {f"draws_{label}": contrast for label, (_, contrast) in tested.items()}
        for own in draws:
            own.add_family(workflow, (model, "study_file"), weights, [b for _, b in members])
    if conjunction:
        label = conjunction_label(tested)
        fwhm = None if smoothness is None else (smoothness, "smoothness_file")
        branch = add_conjunction(
            workflow, given, methods, members, fwhm, heading=heading, name=f"contrast_{label}"
        )
        workflow.connect(model, "study_file", branch, "inputnode.study_file")
        branches[label] = ("conjunction", branch)
    add_branch_outputs(workflow, branches, heading, output_dir)

    given.require_all_used(methods)
    size = Size.of(given.get("in_files"), given.get("mask_file"), volume, surface_files)
    if design is not None:
        size = replace(size, design_columns=design.regressors.matrix.shape[1])
    set_resources(workflow, replace(size, mixed_effects=variance_files is not None))
    return workflow


def conjunction_label(contrasts: Iterable[str]) -> str:
    """The label of the conjunction's results, which differs from all the contrasts' labels."""
    return names.distinct_labels([*contrasts, "conjunction"])[-1]


def _contrasts_by_label(
    contrast: Contrast | None, contrasts: Mapping[str, Contrast] | Sequence[str] | None
) -> dict[str, tuple[str, Contrast | None]]:
    if contrasts is not None and contrast is not None:
        raise InputError("Set either `contrast` or `contrasts`, not both.")
    if contrasts is not None and not isinstance(contrasts, Mapping):
        texts = [contrasts] if isinstance(contrasts, str) else contrasts
        contrasts = {str(text): text for text in texts}
    return named_contrasts(contrasts or {"": contrast})


def _known_design(given: Arguments) -> Design | None:
    """None if the images will come from another node."""
    inputs = resolved_inputs(interface(FitGroup, **given.pick(*_INPUTS, *_MODEL)))
    return None if inputs.in_files is None else study_plan(inputs).design


def _init_contrast_wf(
    given: Arguments,
    methods: Sequence[str],
    *,
    contrast: Contrast | None,
    is_t: bool,
    draws: Sequence[Draws],
    place: int | None,
    title: str,
    name: str,
) -> Workflow:
    """`place` is the contrast's among those that are corrected together, if they are."""
    workflow = Workflow(name=name)
    from_outside = [field for own in draws for field in own.fields]
    inputs = port_node("inputnode", ["study_file", *_SMOOTHNESS, *from_outside])
    analysis = Analysis(workflow, given, {"study_file": (inputs, "study_file")})
    glm = analysis.add(ContrastMaps, "glm", ["study_file"], contrast=contrast)
    analysis.sources |= {field: (glm, field) for field in ("mask_file", "dof")}
    analysis.sources["stat_file"] = (glm, "tested_file")
    if needs_smoothness(methods, given):
        analysis.sources["smoothness_file"] = (inputs, "smoothness_file")
        analysis.files += [(inputs, field) for field in _SMOOTHNESS]
    analysis.add_image_tests(methods)
    if "rft" in methods:
        analysis.sources["rft_summary_file"] = (analysis.tests["rft"], "summary_file")
        analysis.add(
            SignFlipCheck,
            "sign_flip_check",
            ["study_file", "rft_summary_file"],
            contrast=contrast,
            **given.pick("search_mask_file", "whole_blocks", "seed", "num_threads"),
        )
    for own in draws:
        if place is None:
            own.add_test(analysis, contrast)
        else:
            own.add_member(analysis, inputs, place)
    if is_t and smooths_variance(given):
        kernel = given.pick("variance_fwhm_mm")
        analysis.add(SmoothStudy, "smoothed_variance", ["study_file"], contrast=contrast, **kernel)
    outputs = analysis.finish(methods, title)
    maps = {field: (glm, field) for field in (*MAPS, "tested_file", "tau2_file")}
    add_outputnode(workflow, outputs | maps)
    return workflow
