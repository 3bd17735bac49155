"""A subject's analysis from its plan to each contrast's results, in the steps of a workflow."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ...design.runs.run_design import is_f_contrast
from ...errors import InputError
from ...io.files import as_list
from ...io.memory import InMemory
from ...io.results import names
from ...io.results.outputs import ContrastResults, StepResult
from ...setting import settings_of
from ...stats.distributions import Statistic
from ..inference import UNKNOWN_STATISTIC, with_steps
from ..inputs import MapInputs, RunModel, SubjectInputs
from ..maps import infer_map
from ..methods.method import Preview
from ..plan import Plan, make_plan
from ..progress import progress_bar
from ..registry import settings_at
from ..settings import Settings
from ..stat_map import as_source
from .pooling import RunMaps, pool
from .run_fit import RunResults, fit_planned_run
from .subject_plan import SubjectPlan, labels_of

#: Every keyword of this analysis, but for its contrasts and sessions.
SUBJECT_KEYWORDS = (*settings_of(SubjectInputs), *settings_of(RunModel), *settings_at("subject"))

#: Each run's maps by the labels of its contrasts, under the run's place among the subject's.
FittedRuns = Mapping[int, Mapping[str, RunMaps]]

_MANY_DOF = 1e6


@dataclass(frozen=True)
class SubjectContrast:
    """A contrast of all of a subject's runs, or of the `runs` of one session."""

    label: str
    name: str
    session: str | None = None
    runs: Sequence[int] | None = None

    def uses(self, place: int, estimated: Collection[str]) -> bool:
        """Say whether the run at this place, which estimates the contrasts so labelled, counts."""
        return self.label in estimated and (self.runs is None or place in self.runs)

    def prefix(self, n_contrasts: int) -> str:
        if self.session is None:
            return names.contrast_prefix(self.label, n_contrasts)
        return f"ses-{self.session}_contrast-{self.label}_"


def plan_subject_tests(settings: Settings, model: RunModel, contrasts: Mapping[str, str]) -> Plan:
    """Plan the tests of a subject's contrasts, whose degrees of freedom are not known yet."""
    previews = []
    for expression in contrasts.values():
        statistic = UNKNOWN_STATISTIC
        if is_f_contrast(expression, model.fir_delays):
            statistic = Statistic("F", _MANY_DOF, count_rows(expression, model))
        previews.append(Preview(statistic, space="surface" if model.surface_files else "volume"))
    return make_plan("subject", settings, previews)


def count_rows(expression: str, model: RunModel) -> int:
    """Return the most rows of weights that a contrast's expression can stand for."""
    return (expression.count(";") + 1) * len(model.fir_delays or [0])


def subject_contrasts(
    contrasts: Mapping[str, str], sessions: Sequence[str | None] | None, subject: SubjectPlan | None
) -> list[SubjectContrast]:
    """List each contrast for all the runs, and for each session that can estimate it."""
    found, runs_of = [], _runs_of_sessions(sessions, subject)
    for name, label in labels_of(contrasts).items():
        found.append(SubjectContrast(label, name))
        # The result of all runs names each run that was left out.
        for session, runs in runs_of.items():
            contrast = SubjectContrast(label, f"{name}, session {session}", session, runs)
            if not subject or any(contrast.uses(run.place, run.contrasts) for run in subject.runs):
                found.append(contrast)
    return found


def infer_subject(
    subject: SubjectPlan, plan: Plan, contrasts: Sequence[SubjectContrast]
) -> Iterator[tuple[SubjectContrast, ContrastResults]]:
    """Fit every run in this process, and yield the results of each contrast."""
    runs = {}
    with progress_bar(len(subject.runs), "runs") as progress:
        for run in subject.runs:
            runs[run.place] = _maps_in_memory(fit_planned_run(run), run.place)
            progress(1)
    for contrast in contrasts:
        first = next(run.plan for run in subject.runs if contrast.uses(run.place, run.contrasts))
        results = infer_subject_contrast(runs, subject.left_out, first.model, plan, contrast)
        yield contrast, replace(results, scan=as_list(first.images)[0])


def infer_subject_contrast(
    runs: FittedRuns,
    left_out: Mapping[str, Sequence[str]],
    model: RunModel,
    plan: Plan,
    contrast: SubjectContrast,
) -> ContrastResults:
    """Pool one contrast over the runs that estimate it, and test its clusters."""
    able = [maps[contrast.label] for place, maps in runs.items() if contrast.uses(place, maps)]
    if not able:
        raise InputError(f"No run can estimate {contrast.name}. {left_out[contrast.label][0]}")
    pooled = pool(able, model.surface_files, left_out[contrast.label])
    maps = pooled.result
    inputs = MapInputs(
        stat_file=as_source(maps, "stat_file"),
        mask_file=as_source(maps, "mask_file"),
        dof=pooled.dof,
        residual_files=[as_source(maps, "residual_file")],
        component_file=as_source(maps, "component_file") if able[0].components else None,
    )
    for_tests_only = ("residual_file", "component_file")
    kept = {key: output for key, output in maps.outputs.items() if key not in for_tests_only}
    return with_steps(infer_map(inputs, plan, contrast.name), model=StepResult(kept))


def _maps_in_memory(run: RunResults, place: int) -> dict[str, RunMaps]:
    residuals = InMemory(f"the residuals of run {place + 1}", run.shared["residual_file"])
    return {
        label: RunMaps(
            as_source(maps, "effect_file"),
            as_source(maps, "variance_file"),
            residuals,
            run.dof,
            as_source(maps, "component_file") if "component_file" in maps.outputs else None,
            maps.summary,
        )
        for label, maps in run.contrasts.items()
    }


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
