"""One subject's analysis, from BOLD runs to reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nipype import Node, Workflow

from ..analysis.inputs import RunModel, SubjectInputs
from ..analysis.keywords import from_keywords
from ..analysis.memory import Size
from ..analysis.plan import Plan
from ..analysis.registry import default_methods
from ..analysis.runs.analysis import (
    SUBJECT_KEYWORDS,
    SubjectContrast,
    count_rows,
    plan_subject_tests,
    subject_contrasts,
)
from ..analysis.runs.subject_plan import contrasts_by_name, plan_runs
from ..analysis.settings import Settings
from ..analysis.signatures import takes_settings
from ..interfaces.steps.subject import SUBJECT_FIELDS, FitRun, PlanRuns, SubjectResults
from ..io.files import PathLike
from ..io.memory import Sources
from .graph import resources
from .graph.resources import step
from .graph.wiring import Branch, add_outputs, inputnode, require_files, same, warn_of

USUAL_SIZE = Size(n_images=600, longest_run=300)


@takes_settings(SUBJECT_KEYWORDS, {"methods": default_methods("subject")})
def init_first_level_wf(
    *,
    contrasts: Mapping[str, str] | Sequence[str],
    sessions: Sequence[str | None] | None = None,
    output_dir: PathLike | None = None,
    name: str = "first_level_wf",
    **keywords: Any,
) -> Workflow:
    """Build the workflow that fits a subject's runs, pools them and tests the clusters.

    An argument that is None keeps its default. With `bold_files`, the nodes' memory is estimated
    from the images.

    Parameters
    ----------
    contrasts : mapping or sequence
        Expressions in the conditions' names, such as "house - face", optionally by name. Rows
        split by ";" make an F test.
    sessions : sequence of str, optional
        Each run's session. Every session then has results too, named `ses-LABEL_contrast-`.
    output_dir : path, optional
        Where to copy the results. With several contrasts, names start with `contrast-LABEL_`.
    name : str
        The workflow's name.
    **keywords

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
    require_files(keywords)
    inputs, model = from_keywords(SubjectInputs, keywords), from_keywords(RunModel, keywords)
    expressions = contrasts_by_name(contrasts)
    plan = plan_subject_tests(Settings.of(**keywords), model, expressions)
    warn_of(plan)
    # The designs are checked now, unless another node has yet to supply something.
    awaits_confounds = (model.confounds or model.censor_fd_mm) and not inputs.confounds_files
    subject = None
    if inputs.bold_files and inputs.events_files and inputs.repetition_time_s:
        subject = None if awaits_confounds else plan_runs(inputs, model, expressions)
    size = size_of_runs(subject.images if subject else inputs.bold_files, inputs, model)
    tested = subject_contrasts(expressions, sessions, subject)

    workflow = Workflow(name=name)
    planning, nodes = add_subject_steps(workflow, model, expressions, plan, tested, size)
    workflow.connect([(inputnode(SUBJECT_FIELDS, keywords), planning, same(*SUBJECT_FIELDS))])
    branches = [
        Branch(node, contrast.name, contrast.prefix(len(tested)))
        for contrast, node in zip(tested, nodes, strict=True)
    ]
    add_outputs(workflow, plan, branches, output_dir)
    return workflow


def size_of_runs(images: Sources | None, inputs: SubjectInputs, model: RunModel) -> Size:
    """Measure a subject's runs, or return a usual size if they are not known yet."""
    if not images:
        return USUAL_SIZE
    mask = inputs.mask_files[0] if inputs.mask_files else None
    return Size.of(images, mask, meshes=model.surface_files)


def add_subject_steps(
    workflow: Workflow,
    model: RunModel,
    expressions: Mapping[str, str],
    plan: Plan,
    contrasts: Sequence[SubjectContrast],
    size: Size,
) -> tuple[Node, list[Node]]:
    """Add a subject's nodes. Return the first, which takes the runs, and each contrast's last."""
    size = replace(
        size, contrast_rows=sum(count_rows(text, model) for text in expressions.values())
    )
    planning = step(PlanRuns(model=model, contrasts=expressions), "plan", resources.PLANNING_GB)
    glm = step(FitRun(), "glm", resources.run_fit_gb(size), iterfield="run_file")
    workflow.connect(planning, "run_files", glm, "run_file")
    tests = replace(plan, settings=plan.settings.changed(num_threads=None))
    threads, last_nodes = plan.settings.resampling.num_threads, []
    for contrast in contrasts:
        results = SubjectResults(
            plan, model=model, tests=tests, contrast=contrast, num_threads=threads
        )
        session = "" if contrast.session is None else f"_ses_{contrast.session}"
        node = step(
            results, f"contrast_{contrast.label}{session}", resources.results_gb(size, plan)
        )
        workflow.connect([(glm, node, same("fitted")), (planning, node, same("left_out"))])
        last_nodes.append(node)
    return planning, last_nodes
