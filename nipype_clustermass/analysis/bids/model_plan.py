"""What a Stats Model does with one subject, worked out from its headers and tables alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...design.groups.regressors import INTERCEPT
from ...design.runs.confounds import require_row_for_each_scan
from ...design.stats_model.columns import NodeContrast, contrasts_of
from ...design.stats_model.covariates import Covariates
from ...design.stats_model.grouping import OPTIONAL_ENTITIES, Estimate, varying
from ...design.stats_model.names import prefix_of, require_distinct
from ...design.stats_model.nodes import NodeDesign, design_node
from ...design.stats_model.remarks import Remarks
from ...design.stats_model.runs import run_columns, run_variables
from ...design.stats_model.spec import ModelNode, StatsModel
from ...errors import InputError, about, listing
from ...io.bids.entities import acquisition_of
from ...io.files import as_list
from ...io.images.bold import scan_times
from ...io.images.series import ImageSeries
from ...io.tables.events import read_events_table
from ...io.tables.reading import read_table
from ..inputs import RunInputs, RunModel
from ..runs.run_plan import RunPlan, RunRegressors, plan_regressors


@dataclass(frozen=True)
class ModelRun:
    """One run of the Run node.

    Attributes
    ----------
    place : int
        Among the subject's runs.
    labels : dict
        The entities in the names of its results.
    contrasts : list of NodeContrast
        The first `n_correlated` are summed with each other by a later node. F tests come last.
    """

    node: str
    place: int
    entities: dict[str, str]
    labels: dict[str, str]
    plan: RunPlan
    contrasts: list[NodeContrast]
    n_correlated: int = 0

    def prefix(self, contrast: NodeContrast) -> str:
        return prefix_of(self.node, self.labels | {"contrast": contrast.name})

    def estimates(self) -> list[Estimate]:
        """List the contrasts that the run hands on to later nodes."""
        return [
            Estimate(
                self.node,
                self.entities | {"contrast": contrast.name},
                self.prefix(contrast),
                frozenset([(self.place, contrast.name)]),
            )
            for contrast in self.contrasts
            if contrast.test != "F"
        ]

    def with_first(self, correlated: set[str]) -> "ModelRun":
        """Put the contrasts whose correlations are needed first, and the F tests last."""
        order = sorted(
            self.contrasts,
            key=lambda contrast: (contrast.name not in correlated, contrast.test == "F"),
        )
        return replace(self, contrasts=order, n_correlated=len(correlated))


@dataclass(frozen=True)
class ModelPlan:
    """A subject's runs, the designs of the nodes above them in turn, and all that these hand on."""

    runs: list[ModelRun]
    designs: list[NodeDesign]
    estimates: list[Estimate]


def plan_model(
    model: StatsModel,
    run_inputs: Sequence[RunInputs],
    run_model: RunModel,
    covariates: Covariates,
    remarks: Remarks,
) -> ModelPlan:
    """Build and check every design of one subject."""
    first, *later = model.within_subjects
    bold_files = [Path(str(as_list(run.in_files or [])[0])) for run in run_inputs]
    entities = [dict(acquisition_of(path)) for path in bold_files]
    shows_task = "task" in first.group_by or len(model.selection.get("task", ())) > 1
    _remark_on_groups(first, entities, covariates, remarks)
    runs = []
    for place, (inputs, named) in enumerate(zip(run_inputs, entities, strict=True)):
        labels = {name: label for name, label in named.items() if name != "task" or shows_task}
        if planned := _plan_run(first, inputs, run_model, remarks):
            runs.append(ModelRun(first.name, place, named, labels, *planned))
    if runs:  # Refuses a run that lies on another grid.
        ImageSeries.open([run.plan.images for run in runs], meshes=run_model.surface_files)

    estimates = [estimate for run in runs for estimate in run.estimates()]
    designs = []
    for node in later:
        for design in design_node(node, estimates, covariates, remarks):
            designs.append(design)
            estimates += design.estimates()
    steps: list[ModelRun | NodeDesign] = [*runs, *designs]
    require_distinct(
        (step.prefix(contrast), repr(contrast.name))
        for step in steps
        for contrast in step.contrasts
    )
    return ModelPlan(
        [run.with_first(_correlated(run, designs)) for run in runs], designs, estimates
    )


def _plan_run(
    node: ModelNode, inputs: RunInputs, run_model: RunModel, remarks: Remarks
) -> tuple[RunPlan, list[NodeContrast]] | None:
    """Return a run's design and contrasts, or None if it gives no contrast."""
    assert inputs.in_files and inputs.events_file
    series = ImageSeries.open(inputs.in_files, meshes=run_model.surface_files)
    name = series.members[0].path.name
    events = read_events_table(inputs.events_file)
    if events is None:
        remarks.warnings.append(
            f"{name} was left out: there are no events in {inputs.events_file}."
        )
        return None
    times, warnings = scan_times(series, inputs.repetition_time_s, inputs.start_time_s)
    confounds = read_table(inputs.confounds_file) if inputs.confounds_file else None
    if confounds is not None:
        require_row_for_each_scan(confounds, len(series))
        warnings += confounds.warnings
    variables = run_variables(events, confounds, times, name, remarks)
    with about(name):
        columns = run_columns(node, variables, confounds)
    regressors = RunRegressors(times, columns.task, columns.others, str(events.path), warnings)
    period_s = run_model.high_pass_s or node.high_pass_s
    try:
        plan = plan_regressors(inputs, run_model, series, regressors, period_s)
    except InputError as error:
        sizes = [
            f"{pattern!r} gives {len(names)} columns" for pattern, names in columns.patterns.items()
        ]
        raise InputError(
            f"{error} In Model.X, {listing(sizes)}." if sizes else str(error)
        ) from None
    remarks.warnings += plan.warnings
    if plan.record["drift_model"] == "none":
        remarks.notes.append(
            f"Node {node.name!r} has no high-pass filter, so slow drifts stay in the noise. Add "
            "'cosine*' to its X, or HighPassFilterCutoffHz to its Options."
        )
    design = replace(plan.design, names=[*plan.design.names[:-1], INTERCEPT])
    record = {
        key: value for key, value in plan.record.items() if key not in ("hrf_model", "fir_delays")
    }
    plan = replace(plan, design=design, record=record | {"patterns": columns.patterns})
    contrasts = contrasts_of(node, design.names, design.matrix, variables, columns.asked)
    return (plan, contrasts) if contrasts else None


def _remark_on_groups(
    node: ModelNode, runs: Sequence[dict[str, str]], covariates: Covariates, remarks: Remarks
) -> None:
    where = f"GroupBy of node {node.name!r}"
    known = [*dict.fromkeys(name for run in runs for name in run), *OPTIONAL_ENTITIES]
    for name in node.group_by:
        remarks.doubts.look_up(name, known + covariates.names, where, "entities and columns")
    groups = {tuple(run.get(name) for name in node.group_by) for run in runs}
    if len(groups) < len(runs):
        omitted = [name for name in varying(runs) if name not in node.group_by]
        remarks.notes.append(
            f"{where} omits {listing(omitted)}. The runs were not joined: each was fitted alone, "
            "and has its own maps."
        )


def _correlated(run: ModelRun, designs: Sequence[NodeDesign]) -> set[str]:
    """Name the run's contrasts that some later design combines with each other."""
    found: set[str] = set()
    for design in designs:
        sources = [source for estimate in design.inputs for source in estimate.sources]
        names = {name for place, name in sources if place == run.place}
        found |= names if len(names) > 1 else set()
    return found
