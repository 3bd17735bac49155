"""The inputs that describe a first-level model, and the reading of one run's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import InputMultiObject, traits

from ...design.runs.confounds import STRATEGIES
from ...design.runs.drifts import plan_drifts, without_repeated_cosines
from ...design.runs.events import Events, read_session_info
from ...design.runs.responses import DRIFT_MODELS, HRF_MODELS, check_response, task_regressors
from ...design.runs.run_design import Columns, NamedWeights, RunDesign, named_weights, names_in
from ...errors import InputError, about, listing
from ...io.images.bold import SCALINGS, require_repetition_time, scan_times
from ...io.images.series import ImageSeries
from ...io.tables.confounds import confounds_sidecar, read_confounds
from ...io.tables.events import read_bids_events, read_three_column_files
from ...stats.arrays import Floats
from ...stats.models.first_level import DEFAULT_AR_ORDER, require_enough_dof
from ..base import Inputs
from ..specs import SurfaceInputs

EVENTS_ONE_WAY = "Give the events one way: as BIDS events, condition_files or session_info."
NEEDS_CONFOUNDS = "`confounds` and censor_fd_mm need a confounds file."

_WIDEST_KERNEL_MM = 100
_MOST_DRIFT_ORDER = 20
_RECORDED = (
    "repetition_time_s",
    "start_time_s",
    "hrf_model",
    "fir_delays",
    "drift_order",
    "smoothing_fwhm_mm",
    "scaling",
    "ar_order",
)


class SessionInfo(traits.TraitType):
    """SpecifyModel's list of runs, as plain lists: Nipype's hash confuses large arrays."""

    def validate(self, objekt: Any, name: str, value: Any) -> Any:
        runs = _plain([value] if isinstance(value, dict) else value)
        if not (isinstance(runs, list) and runs and all(isinstance(run, dict) for run in runs)):
            self.error(objekt, name, value)
        for run in runs:
            if run.get("scans"):  # A node runs in another folder, and hashes only absolute paths.
                run["scans"] = _absolute(run["scans"])
        return runs

    def info(self) -> str:
        return "the session_info of Nipype's SpecifyModel"


def session_info_input(**metadata: Any) -> Any:
    """The trait `session_info`."""
    return SessionInfo(desc="events, regressors and filter from Nipype's SpecifyModel", **metadata)


def censor_input(**metadata: Any) -> Any:
    """The trait `censor_fd_mm`."""
    return traits.Float(desc="censor volumes whose framewise displacement exceeds this", **metadata)


class RunModelInputs(SurfaceInputs):
    """What is the same for one run and for all of a subject's."""

    contrasts = traits.Either(
        InputMultiObject(traits.Str),
        traits.Dict(traits.Str, traits.Str),
        mandatory=True,
        desc="expressions such as 'house - face', with rows split by ';' for an F test: a list, or "
        "a dict by name",
    )
    session_info = session_info_input()
    condition_column = traits.Str(
        desc="column of the events that names the conditions (default: trial_type)"
    )
    modulators = InputMultiObject(
        traits.Str, desc="columns of the events; each adds centred regressors 'condition:column'"
    )
    hrf_model = traits.Enum(*HRF_MODELS, usedefault=True, desc="haemodynamic response")
    fir_delays = InputMultiObject(traits.Int, desc="for hrf_model 'fir': the delays, in scans")
    drift_model = traits.Enum(*DRIFT_MODELS, usedefault=True, desc="regressors for slow drift")
    high_pass_s = traits.Float(desc="shortest period of the cosine drifts (default: 128)")
    drift_order = traits.Int(3, usedefault=True, desc="degree of the polynomial drifts")
    confounds = InputMultiObject(
        traits.Str,
        desc=f"columns, patterns with *, or strategies: {', '.join(STRATEGIES)} (default: motion6)",
    )
    censor_fd_mm = censor_input()
    smoothing_fwhm_mm = traits.Float(0.0, usedefault=True, desc="kernel that smooths the images")
    scaling = traits.Enum(*SCALINGS, usedefault=True, desc="what the effects are a percentage of")
    ar_order = traits.Int(
        DEFAULT_AR_ORDER, usedefault=True, desc="order of the noise model; 0 for white noise"
    )

    def _files_read_beside(self, named: list[Path]) -> list[Path]:
        """The confounds' sidecars say which columns a strategy means."""
        given = self.get_traitsfree()
        tables = [*given.get("confounds_files", []), given.get("confounds_file")]
        return super()._files_read_beside(named) + [confounds_sidecar(t) for t in tables if t]


@dataclass(frozen=True)
class RunPlan:
    """A run whose headers and tables have been checked, and whose voxels are still unread.

    `record` describes its model for summaries.
    """

    series: ImageSeries
    design: RunDesign
    inputs: Inputs
    record: dict[str, Any]
    warnings: tuple[str, ...]
    has_events: bool

    def weights(self, contrast: NamedWeights) -> Floats:
        """A contrast's weight for each column, if this run can estimate it."""
        if not self.has_events and set(names_in(contrast)) - set(self.design.names):
            raise InputError(_no_events(self.record["events"]))
        return self.design.weights(contrast)


class EmptyRunError(InputError):
    """A run with no events that cannot be modelled at all, such as one that was broken off."""


def contrast_in(expression: str, plans: Sequence[RunPlan]) -> NamedWeights:
    """A contrast's weights by name. Runs without events can still test one of their confounds."""
    try:
        return named_weights(
            expression, [plan.design for plan in plans], plans[0].inputs.fir_delays
        )
    except InputError as error:
        if any(plan.has_events for plan in plans):
            raise
        sources = listing(dict.fromkeys(plan.record["events"] for plan in plans), 4)
        raise InputError(
            f"No run has any events to test {expression!r} with: there are none in {sources}. Give "
            "the task's events, with an onset, a duration and a condition each."
        ) from error


def contrasts_by_name(contrasts: Any) -> dict[str, str]:
    """Expressions by name. One that was given no name stands for its own."""
    if not contrasts:
        raise InputError("Give at least one contrast, such as contrasts=['house - face'].")
    if isinstance(contrasts, Mapping):
        return dict(contrasts)
    expressions = [contrasts] if isinstance(contrasts, str) else contrasts
    return {text: text for text in expressions}


def check_model_settings(inputs: Inputs) -> None:
    """Check all that is the same for every run."""
    require_enough_dof(math.inf, inputs.ar_order)
    check_response(inputs.hrf_model, inputs.fir_delays)
    if not 0 <= inputs.smoothing_fwhm_mm <= _WIDEST_KERNEL_MM:
        raise InputError(f"smoothing_fwhm_mm must be between 0 and {_WIDEST_KERNEL_MM}.")
    if not 0 <= inputs.drift_order <= _MOST_DRIFT_ORDER:
        raise InputError(f"drift_order must be between 0 and {_MOST_DRIFT_ORDER}.")
    if inputs.high_pass_s is not None and not inputs.high_pass_s > 1:
        raise InputError(
            f"high_pass_s is a period in seconds, such as 128; got {inputs.high_pass_s:g}."
        )


def plan_run(inputs: Inputs) -> RunPlan:
    """`inputs` are those of FirstLevelGLM."""
    check_model_settings(inputs)
    info = _only_session(inputs.session_info)
    images = inputs.in_files or info.get("scans")
    if not images:
        raise InputError("Give the run's images as in_files.")
    source = str(images[0] if isinstance(images, list) else images)
    require_repetition_time(source, inputs.repetition_time_s)
    events = _read_events(inputs, info, source)
    try:
        return _plan_model(
            inputs, info, ImageSeries.open(images, meshes=inputs.surface_files), events
        )
    except InputError as error:
        if not events.is_empty:
            raise
        raise EmptyRunError(
            f"{source} cannot be fitted. {_no_events(events.source)} Besides: {error}"
        ) from None


def _no_events(source: str) -> str:
    return f"There are no events in {source}."


def _plan_model(
    inputs: Inputs, info: dict[str, Any], series: ImageSeries, events: Events
) -> RunPlan:
    source = str(series.members[0].path)
    times, warnings = scan_times(series, inputs.repetition_time_s, inputs.start_time_s)
    conditions, event_warnings = events.until(times[-1])
    confounds, confound_warnings = _read_confounds(inputs, info, source, len(series))
    task = task_regressors(conditions, times, inputs.hrf_model, inputs.fir_delays)
    warnings += event_warnings + confound_warnings
    period_s = inputs.high_pass_s or info.get("hpf")
    return plan_columns(inputs, series, times, task, confounds, period_s, events.source, warnings)


def plan_columns(
    inputs: Inputs,
    series: ImageSeries,
    times: Floats,
    task: Columns,
    confounds: Columns,
    period_s: float | None,
    events_source: str,
    warnings: tuple[str, ...],
) -> RunPlan:
    """Add the drifts to a run's regressors, whether settings or a Stats Model gave those."""
    source = str(series.members[0].path)
    confounds = without_repeated_cosines(confounds)
    drifts = plan_drifts(source, times, confounds, inputs.drift_model, period_s, inputs.drift_order)
    warnings += drifts.warnings
    if inputs.high_pass_s not in (None, math.inf) and inputs.drift_model != "cosine":
        warnings += (
            f"high_pass_s ({inputs.high_pass_s:g} s) was not applied, since drift_model is "
            f"{inputs.drift_model!r}. To filter at that period, set drift_model to 'cosine'.",
        )
    design = RunDesign.of(source, task, confounds, drifts.columns)
    with about(source):
        require_enough_dof(design.dof, inputs.ar_order)
    record = {
        "image": source,
        "events": events_source,
        "n_scans": len(series),
        "n_censored": int((~design.steady).sum()),
        "confounds": [name for name, values in confounds if np.count_nonzero(values) > 1],
        "drift_model": drifts.model,
        "high_pass_s": drifts.period_s,
        "given_cosines": list(drifts.given),
        **{name: getattr(inputs, name) for name in _RECORDED},
    }
    if inputs.surface_files:
        record["on_surface"] = True
    return RunPlan(series, design, inputs, record, warnings, has_events=bool(task))


def _only_session(sessions: list[dict[str, Any]] | None) -> dict[str, Any]:
    if sessions is not None and len(sessions) > 1:
        raise InputError(
            f"session_info holds {len(sessions)} runs, and FirstLevelGLM fits one. Give it one "
            "entry, or give them all to init_first_level_wf."
        )
    return sessions[0] if sessions else {}


def _read_events(inputs: Inputs, info: dict[str, Any], image: str) -> Events:
    n_ways = sum(map(bool, (inputs.events_file, inputs.condition_files, info)))
    if n_ways == 0 and inputs.condition_files is not None:
        return Events(f"the condition_files of {image}", [])
    if n_ways > 1 or (n_ways == 0 and inputs.session_info is None):
        raise InputError(EVENTS_ONE_WAY)
    if inputs.events_file:
        return read_bids_events(
            inputs.events_file, inputs.condition_column, inputs.modulators or ()
        )
    if inputs.modulators or inputs.condition_column:
        raise InputError("`modulators` and condition_column name columns of a BIDS events file.")
    if inputs.condition_files:
        return read_three_column_files(inputs.condition_files)
    return read_session_info(info, image, inputs.repetition_time_s)


def _read_confounds(
    inputs: Inputs, info: dict[str, Any], image: str, n_scans: int
) -> tuple[Columns, tuple[str, ...]]:
    given = [(r["name"], np.array(r["val"], dtype=float)) for r in info.get("regress") or []]
    for name, values in given:
        if values.shape != (n_scans,) or not np.isfinite(values).all():
            raise InputError(
                f"The regressor {name!r} of session_info needs a finite value for each of the "
                f"{n_scans} volumes of {image}; it has {np.isfinite(values).sum()}."
            )
    if inputs.confounds_file is None:
        if set(inputs.confounds or ()) - {"none"} or inputs.censor_fd_mm is not None:
            raise InputError(NEEDS_CONFOUNDS)
        return given, ()
    read, warnings = read_confounds(
        inputs.confounds_file, n_scans, inputs.confounds, inputs.censor_fd_mm
    )
    return given + read, warnings


def _absolute(scans: Any) -> Any:
    if isinstance(scans, list):
        return [_absolute(scan) for scan in scans]
    return str(Path(scans).absolute()) if isinstance(scans, str | Path) else scans


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
