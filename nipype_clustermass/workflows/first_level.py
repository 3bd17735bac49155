"""One subject's analysis, from BOLD runs to reports."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nipype import MapNode, Workflow

from ..design.runs.run_design import is_f_contrast
from ..errors import InputError
from ..interfaces.base import resolved_inputs
from ..interfaces.models.fit_runs import RUN_INPUTS, FitRun, PlanRuns, SubjectPlan, plan_subject
from ..interfaces.models.fixed_effects import FixedEffects
from ..interfaces.models.run_specs import check_model_settings, contrasts_by_name
from ..io.files import Files, PathLike
from ..io.results import names
from .analysis import MAPS, Analysis, needs_smoothness
from .arguments import Arguments, builder, checked_methods, interface, node
from .cluster_inference import METHODS
from .resources import Size, set_resources
from .several import add_branch_outputs
from .wiring import Port, add_outputnode, file_ports, inputnode, same

_TITLE = "Single-subject cluster inference"
_USUAL_SIZE = Size(n_images=600, longest_run=300)
_ESTIMATES = (
    *("effect_files", "variance_files", "residual_files", "component_files"),
    *("dofs", "summary_files"),
)
_TASK = ("condition_column", "modulators", "hrf_model", "fir_delays")
_NUISANCE = ("drift_model", "high_pass_s", "drift_order", "confounds", "censor_fd_mm")
_MODEL = (*_TASK, *_NUISANCE, "smoothing_fwhm_mm", "scaling", "ar_order", "surface_files")

DEFAULT_METHODS = ("rft", "rotation")


@builder
def init_first_level_wf(
    *,
    contrasts: Mapping[str, str] | Sequence[str],
    methods: Sequence[str] = DEFAULT_METHODS,
    bold_files: Files | None = None,
    events_files: Files | None = None,
    condition_files: Sequence[Mapping[str, PathLike]] | None = None,
    session_info: Sequence[Mapping[str, Any]] | None = None,
    confounds_files: Files | None = None,
    mask_files: Files | None = None,
    repetition_time_s: float | Sequence[float] | None = None,
    start_time_s: float | Sequence[float] | None = None,
    sessions: Sequence[str | None] | None = None,
    condition_column: str | None = None,
    modulators: Sequence[str] | None = None,
    hrf_model: str | None = None,
    fir_delays: Sequence[int] | None = None,
    drift_model: str | None = None,
    high_pass_s: float | None = None,
    drift_order: int | None = None,
    confounds: Sequence[str] | None = None,
    censor_fd_mm: float | None = None,
    smoothing_fwhm_mm: float | None = None,
    scaling: str | None = None,
    ar_order: int | None = None,
    n_rotations: int | None = None,
    n_simulations: int | None = None,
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
    name: str = "first_level_wf",
) -> Workflow:
    """Build the workflow that fits a subject's runs, pools them and tests the clusters.

    An argument that is None keeps its interface's default. One that no step takes is refused.

    Parameters
    ----------
    contrasts : mapping or sequence
        Expressions in the conditions' names, such as "house - face", optionally by name. Rows
        split by ";" make an F test.
    methods : sequence of {"rft", "rotation", "montecarlo", "combined", "voxelwise"}
        The tests to run (default: "rft" and "rotation").
    bold_files : sequence of path, optional
        A 4D image for each run, or its left and right. Given here, they also set the memory.
    events_files, condition_files, session_info : sequence, optional
        Each run's events in one of three forms, with times in seconds.
    confounds_files, mask_files : sequence of path, optional
        Each run's table with a row for each volume, and its 3D mask.
    repetition_time_s, start_time_s : float or sequence of float, optional
        Each run's timing in seconds. These, the masks and `events_files` may be one for all runs.
    sessions : sequence of str, optional
        Each run's session. Every session then has results too, named `ses-LABEL_contrast-`.
    condition_column, modulators, hrf_model, fir_delays : optional
        The task's regressors, as for FirstLevelGLM.
    drift_model, high_pass_s, drift_order, confounds, censor_fd_mm : optional
        Its nuisance regressors.
    smoothing_fwhm_mm, scaling, ar_order : optional
        Its treatment of the images and their noise.
    n_rotations, n_simulations : int, optional
        As for RotationCluster and MonteCarloCluster.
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
        `inputnode` has the arguments from `bold_files` to `start_time_s`. `outputnode` has
        `result_files` and, for the first contrast, the outputs of `init_cluster_inference_wf` and
        the maps of FixedEffects.

    Examples
    --------
    >>> workflow = init_first_level_wf(
    ...     bold_files=["run-1_bold.nii.gz", "run-2_bold.nii.gz"],
    ...     events_files=["run-1_events.tsv", "run-2_events.tsv"],
    ...     repetition_time_s=2.0,
    ...     contrasts=["house - face"],
    ...     n_rotations=100,
    ...     output_dir="out",
    ... )
    >>> _ = workflow.run()
    """
    given = Arguments(locals(), besides=("contrasts", "methods", "sessions", "output_dir", "name"))
    methods = checked_methods(methods, METHODS, nulls=("rotation", "montecarlo"))
    tested = contrasts_by_name(contrasts)
    size, subject = _check_runs(given, tested)
    runs_of = _runs_of_sessions(sessions, subject)
    heading = given.get("title", _TITLE)

    workflow = Workflow(name=name)
    inputs = inputnode(list(RUN_INPUTS), given.pick(*RUN_INPUTS))
    plan = node(PlanRuns, "plan", contrasts=tested, **given.pick(*_MODEL))
    glm = MapNode(FitRun(), iterfield="run_file", name="glm")
    workflow.connect([(inputs, plan, same(*RUN_INPUTS)), (plan, glm, [("run_files", "run_file")])])
    branches, prefixes = {}, {}
    for label, contrast in zip(names.distinct_labels(list(tested)), tested, strict=True):
        is_f = is_f_contrast(tested[contrast], fir_delays)
        own = given.for_f_test() if is_f else given
        for session, runs in [(None, None), *runs_of.items()]:
            if runs and subject and not subject.estimates(label, runs):
                continue  # The pooled result names each run that was left out.
            key = session_branch(label, session)
            shown = contrast if session is None else f"{contrast}, session {session}"
            branch = _init_contrast_wf(own, methods, is_f, f"{heading}: {shown}", f"contrast_{key}")
            for field in _ESTIMATES:
                of_runs = ("estimates", _of_runs, label, field, runs)
                workflow.connect(glm, of_runs, branch, f"pool.{field}")
            workflow.connect(plan, ("left_out", _of_contrast, label), branch, "pool.warnings")
            branches[key] = (shown, branch)
            if session is not None:
                prefixes[key] = f"ses-{session}_contrast-{label}_"
    add_branch_outputs(workflow, branches, heading, output_dir, prefixes)

    given.require_all_used(methods)
    set_resources(
        workflow,
        replace(
            size,
            contrast_rows=sum(text.count(";") + 1 for text in tested.values())
            * len(fir_delays or [0]),
        ),
    )
    return workflow


def session_branch(label: str, session: str | None) -> str:
    """What follows `contrast_` in the name of a contrast's workflow, for one session or for all."""
    return label if session is None else f"{label}_ses_{session}"


def _runs_of_sessions(
    sessions: Sequence[str | None] | None, subject: SubjectPlan | None
) -> dict[str, list[int]]:
    if sessions is None:
        return {}
    if isinstance(sessions, str) or (subject and subject.n_runs != len(sessions)):
        raise InputError(f"`sessions` needs a label for each run; got {sessions!r}.")
    runs: dict[str, list[int]] = {}
    for place, session in enumerate(sessions):
        if session is None:
            continue
        if not re.fullmatch(r"[A-Za-z0-9-]+", str(session)):
            raise InputError(f"A label of `sessions` has only letters and digits; got {session!r}.")
        runs.setdefault(str(session).removeprefix("ses-"), []).append(place)
    return runs


def _check_runs(given: Arguments, contrasts: Mapping[str, str]) -> tuple[Size, SubjectPlan | None]:
    """Check all that no other node has yet to supply, and find how large the runs are."""
    known = interface(PlanRuns, contrasts=contrasts, **given.pick(*RUN_INPUTS, *_MODEL))
    inputs = resolved_inputs(known)
    check_model_settings(inputs)
    images, subject = inputs.bold_files, None
    if not images:
        return _USUAL_SIZE, None
    awaits_confounds = (inputs.confounds or inputs.censor_fd_mm) and not inputs.confounds_files
    if inputs.events_files and inputs.repetition_time_s and not awaits_confounds:
        subject = plan_subject(inputs)
        images = subject.images
    mask = inputs.mask_files[0] if inputs.mask_files else None
    return Size.of(images, mask, meshes=inputs.surface_files), subject


def _init_contrast_wf(
    given: Arguments, methods: Sequence[str], is_f: bool, title: str, name: str
) -> Workflow:
    workflow = Workflow(name=name)
    pool = node(FixedEffects, "pool", **given.pick("surface_files"))
    sources: dict[str, Port] = {field: (pool, field) for field in ("stat_file", "mask_file", "dof")}
    sources["residual_files"] = (pool, "residual_file")
    if is_f:
        sources["component_file"] = (pool, "component_file")
    results = file_ports(pool, skip=["residual_file", "component_file"])
    analysis = Analysis(workflow, given, sources, files=results)
    if needs_smoothness(methods, given):
        analysis.add_smoothness()
    analysis.add_image_tests(methods)
    outputs = analysis.finish(methods, title)
    add_outputnode(workflow, outputs | {field: (pool, field) for field in MAPS})
    return workflow


# Nipype runs these two from their source text, where no name of this module is known.
def _of_runs(estimates: list, label: str, field: str, runs: list | None) -> list:
    able = [run[label] for run in estimates if label in run]
    return [item for own in able if runs is None or own["run"] in runs for item in own[field]]


def _of_contrast(reasons: dict, label: str) -> list:
    return reasons[label]
