"""The design of one BOLD run, built from its headers and tables before any voxel is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...design.runs.drifts import plan_drifts, without_repeated_cosines
from ...design.runs.events import Events, read_session_info
from ...design.runs.responses import task_regressors
from ...design.runs.run_design import Columns, NamedWeights, RunDesign, named_weights, names_in
from ...errors import InputError, about, listing
from ...io.files import as_list
from ...io.images.bold import require_repetition_time, scan_times
from ...io.images.series import ImageSeries
from ...io.memory import Sources
from ...io.results.outputs import Record
from ...io.tables.confounds import read_confounds
from ...io.tables.events import read_bids_events, read_three_column_files
from ...stats.arrays import Floats
from ...stats.models.first_level import require_enough_dof
from ..inputs import RunInputs, RunModel

_RECORDED = ("hrf_model", "fir_delays", "drift_order", "smoothing_fwhm_mm", "scaling", "ar_order")


@dataclass(frozen=True)
class RunRegressors:
    """A run's regressors but for the drifts, at the times of its volumes."""

    times: Floats
    task: Columns
    confounds: Columns
    events_source: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class RunPlan:
    """A run whose headers and tables have been checked, and whose voxels are still unread.

    `record` describes its model for summaries.
    """

    series: ImageSeries
    design: RunDesign
    inputs: RunInputs
    model: RunModel
    record: Record
    warnings: tuple[str, ...]
    has_events: bool

    @property
    def images(self) -> Sources:
        return self.inputs.in_files or _only_session(self.inputs.session_info)["scans"]

    def weights(self, contrast: NamedWeights) -> Floats:
        """Return a contrast's weight for each column, or refuse one that cannot be estimated."""
        if not self.has_events and set(names_in(contrast)) - set(self.design.names):
            raise InputError(_no_events(self.record["events"]))
        return self.design.weights(contrast)


class EmptyRunError(InputError):
    """A run with no events that cannot be modelled at all, such as one that was broken off."""


def contrast_in(expression: str, plans: Sequence[RunPlan]) -> NamedWeights:
    """Return a contrast's weights by the names of the runs' regressors.

    A run with no events can still be used to test a confound regressor.
    """
    try:
        return named_weights(expression, [plan.design for plan in plans], plans[0].model.fir_delays)
    except InputError as error:
        if any(plan.has_events for plan in plans):
            raise
        sources = listing(dict.fromkeys(plan.record["events"] for plan in plans), 4)
        raise InputError(
            f"No run has any events to test {expression!r} with: there are none in {sources}. Give "
            "the task's events, with an onset, a duration and a condition each."
        ) from error


def plan_run(run: RunInputs, model: RunModel) -> RunPlan:
    """Build and check one run's design."""
    session = _only_session(run.session_info)
    images = run.in_files or session.get("scans")
    if not images:
        raise InputError("Give the run's images as in_files.")
    source = str(as_list(images)[0])
    require_repetition_time(source, run.repetition_time_s)
    events = _read_events(run, model, session, source)
    try:
        series = ImageSeries.open(images, meshes=model.surface_files)
        return _plan_design(run, model, session, series, events)
    except InputError as error:
        if not events.is_empty:
            raise
        raise EmptyRunError(
            f"{source} cannot be fitted. {_no_events(events.source)} Besides: {error}"
        ) from None


def _no_events(source: str) -> str:
    return f"There are no events in {source}."


def _plan_design(
    run: RunInputs, model: RunModel, session: Mapping[str, Any], series: ImageSeries, events: Events
) -> RunPlan:
    source = str(series.members[0].path)
    times, warnings = scan_times(series, run.repetition_time_s, run.start_time_s)
    conditions, event_warnings = events.until(times[-1])
    confounds, confound_warnings = _read_confounds(run, model, session, source, len(series))
    task = task_regressors(conditions, times, model.hrf_model, model.fir_delays)
    warnings += event_warnings + confound_warnings
    regressors = RunRegressors(times, task, confounds, events.source, warnings)
    return plan_regressors(run, model, series, regressors, model.high_pass_s or session.get("hpf"))


def plan_regressors(
    run: RunInputs,
    model: RunModel,
    series: ImageSeries,
    regressors: RunRegressors,
    period_s: float | None,
) -> RunPlan:
    """Add the drifts to a run's regressors, whether settings or a Stats Model gave those."""
    source = str(series.members[0].path)
    times, confounds = regressors.times, without_repeated_cosines(regressors.confounds)
    drifts = plan_drifts(source, times, confounds, model.drift_model, period_s, model.drift_order)
    warnings = regressors.warnings + drifts.warnings
    if model.high_pass_s not in (None, math.inf) and model.drift_model != "cosine":
        warnings += (
            f"high_pass_s ({model.high_pass_s:g} s) was not applied, since drift_model is "
            f"{model.drift_model!r}. To filter at that period, set drift_model to 'cosine'.",
        )
    design = RunDesign.of(source, regressors.task, confounds, drifts.columns)
    with about(source):
        require_enough_dof(design.dof, model.ar_order)
    record = {
        "image": source,
        "events": regressors.events_source,
        "n_scans": len(series),
        "n_censored": int((~design.steady).sum()),
        "confounds": [name for name, values in confounds if np.count_nonzero(values) > 1],
        "drift_model": drifts.model,
        "high_pass_s": drifts.period_s,
        "given_cosines": list(drifts.given),
        "repetition_time_s": run.repetition_time_s,
        "start_time_s": run.start_time_s,
        **{name: getattr(model, name) for name in _RECORDED},
    }
    if model.surface_files:
        record["on_surface"] = True
    return RunPlan(series, design, run, model, record, warnings, bool(regressors.task))


def _only_session(sessions: Sequence[Mapping[str, Any]] | None) -> Mapping[str, Any]:
    if sessions is not None and len(sessions) > 1:
        raise InputError(
            f"session_info holds {len(sessions)} runs, and FirstLevelGLM fits one. Give it one "
            "entry, or give them all to init_first_level_wf."
        )
    return sessions[0] if sessions else {}


def _read_events(run: RunInputs, model: RunModel, session: Mapping[str, Any], image: str) -> Events:
    n_ways = sum(map(bool, (run.events_file, run.condition_files, session)))
    if n_ways == 0 and run.condition_files is not None:
        return Events(f"the condition_files of {image}", [])
    if n_ways > 1 or (n_ways == 0 and run.session_info is None):
        raise InputError(
            "Give the events one way: as BIDS events, condition_files or session_info."
        )
    if run.events_file:
        return read_bids_events(run.events_file, model.condition_column, model.modulators or ())
    if model.modulators or model.condition_column:
        raise InputError("`modulators` and condition_column name columns of a BIDS events file.")
    if run.condition_files:
        return read_three_column_files(run.condition_files)
    return read_session_info(dict(session), image, run.repetition_time_s)


def _read_confounds(
    run: RunInputs, model: RunModel, session: Mapping[str, Any], image: str, n_scans: int
) -> tuple[Columns, tuple[str, ...]]:
    given = [(r["name"], np.array(r["val"], dtype=float)) for r in session.get("regress") or []]
    for name, values in given:
        if values.shape != (n_scans,) or not np.isfinite(values).all():
            raise InputError(
                f"The regressor {name!r} of session_info needs a finite value for each of the "
                f"{n_scans} volumes of {image}; it has {np.isfinite(values).sum()}."
            )
    if run.confounds_file is None:
        if set(model.confounds or ()) - {"none"} or model.censor_fd_mm is not None:
            raise InputError("`confounds` and censor_fd_mm need a confounds file.")
        return given, ()
    read, warnings = read_confounds(
        run.confounds_file, n_scans, model.confounds, model.censor_fd_mm
    )
    return given + read, warnings
