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
from ..base import Inputs
from ..models.fit_runs import inputs_of_each_run
from ..models.run_specs import RunPlan, check_model_settings, plan_columns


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
        """What it hands on."""
        return [
            Estimate(
                self.node,
                self.entities | {"contrast": own.name},
                self.prefix(own),
                frozenset([(self.place, own.name)]),
            )
            for own in self.contrasts
            if own.test != "F"
        ]

    def with_first(self, correlated: set[str]) -> "ModelRun":
        order = sorted(
            self.contrasts, key=lambda own: (own.name not in correlated, own.test == "F")
        )
        return replace(self, contrasts=order, n_correlated=len(correlated))


@dataclass(frozen=True)
class ModelPlan:
    """A subject's runs, the designs of the nodes above them in turn, and all that these hand on."""

    runs: list[ModelRun]
    designs: list[NodeDesign]
    estimates: list[Estimate]


def plan_model(
    model: StatsModel, inputs: Inputs, covariates: Covariates, remarks: Remarks
) -> ModelPlan:
    """`inputs` are those of PlanRuns."""
    check_model_settings(inputs)
    first, *later = model.within_subjects
    each = list(inputs_of_each_run(inputs))
    entities = [dict(acquisition_of(Path(as_list(own.in_files)[0]))) for own in each]
    shows_task = "task" in first.group_by or len(model.selection.get("task", ())) > 1
    _remark_on_groups(first, entities, covariates, remarks)
    runs = []
    for place, (own, named) in enumerate(zip(each, entities, strict=True)):
        labels = {name: label for name, label in named.items() if name != "task" or shows_task}
        if planned := _plan_run(first, own, remarks):
            runs.append(ModelRun(first.name, place, named, labels, *planned))
    if runs:  # Refuses a run that lies on another grid.
        paths = [own.file.paths for run in runs for own in run.plan.series.members]
        ImageSeries.open([path for own in paths for path in own], meshes=inputs.surface_files)

    estimates = [own for run in runs for own in run.estimates()]
    designs = []
    for node in later:
        for design in design_node(node, estimates, covariates, remarks):
            designs.append(design)
            estimates += design.estimates()
    steps: list[ModelRun | NodeDesign] = [*runs, *designs]
    require_distinct((step.prefix(own), repr(own.name)) for step in steps for own in step.contrasts)
    return ModelPlan(
        [run.with_first(_correlated(run, designs)) for run in runs], designs, estimates
    )


def _plan_run(
    node: ModelNode, inputs: Inputs, remarks: Remarks
) -> tuple[RunPlan, list[NodeContrast]] | None:
    """None if the run gives no contrast."""
    series = ImageSeries.open(inputs.in_files, meshes=inputs.surface_files)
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
    period_s = inputs.high_pass_s or node.high_pass_s
    try:
        plan = plan_columns(
            inputs,
            series,
            times,
            columns.task,
            columns.others,
            period_s,
            str(events.path),
            warnings,
        )
    except InputError as error:
        sizes = [f"{own!r} gives {len(names)} columns" for own, names in columns.patterns.items()]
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
        key: own for key, own in plan.record.items() if key not in ("hrf_model", "fir_delays")
    }
    plan = replace(plan, design=design, record=record | {"patterns": columns.patterns})
    contrasts = contrasts_of(node, design.names, design.matrix, variables, columns.asked)
    return (plan, contrasts) if contrasts else None


def _remark_on_groups(
    node: ModelNode, runs: Sequence[dict[str, str]], covariates: Covariates, remarks: Remarks
) -> None:
    where = f"GroupBy of node {node.name!r}"
    known = [*dict.fromkeys(name for own in runs for name in own), *OPTIONAL_ENTITIES]
    for name in node.group_by:
        remarks.doubts.look_up(name, known + covariates.names, where, "entities and columns")
    groups = {tuple(own.get(name) for name in node.group_by) for own in runs}
    if len(groups) < len(runs):
        omitted = [name for name in varying(runs) if name not in node.group_by]
        remarks.notes.append(
            f"{where} omits {listing(omitted)}. The runs were not joined: each was fitted alone, "
            "and has its own maps."
        )


def _correlated(run: ModelRun, designs: Sequence[NodeDesign]) -> set[str]:
    """The run's contrasts that some design has together."""
    found: set[str] = set()
    for design in designs:
        names = {name for own in design.inputs for place, name in own.sources if place == run.place}
        found |= names if len(names) > 1 else set()
    return found
