"""A group's analysis from its plan to each contrast's results, in the steps that a workflow has."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ...design.groups.group_design import Design
from ...errors import InputError
from ...io.results.null_file import StoredNull
from ...io.results.outputs import ContrastResults, StepResult
from ...setting import settings_of
from ...stats.distributions import Statistic
from ...stats.resampling.families import Family
from ..inference import UNKNOWN_STATISTIC, GroupEvidence, run_tests, space_of, with_steps
from ..inputs import GroupInputs, MapInputs
from ..methods.method import Preview
from ..plan import Plan, make_plan, require_enough_subjects
from ..registry import settings_at
from ..settings import Settings, StatisticSettings
from ..smoothness import smoothness_of_study
from ..stat_map import StatMap, as_source
from .conjunction import conjoined_null, minimum_map
from .contrasts import NamedContrast, conjunction_of
from .maps import contrast_maps, pseudo_t_maps, tested_output, with_cluster_means
from .sign_flip_check import check_by_sign_flips
from .study import OpenedStudy, Study

#: Every keyword of this analysis, but for its contrasts.
GROUP_KEYWORDS = (*settings_of(GroupInputs), *settings_at("group"))

#: One contrast's null distributions, by method.
Nulls = Mapping[str, StoredNull]


def plan_group(
    settings: Settings,
    contrasts: Sequence[NamedContrast],
    design: Design | None,
    space: str,
    mixed_effects: bool,
) -> Plan:
    """Plan the tests of a design's contrasts. Without the design, only the settings are checked."""
    if design is not None:
        require_enough_subjects(len(design.used), settings)
    previews = []
    for named in contrasts:
        model = design.model(named.contrast) if design else None
        statistic = model.statistic if model else UNKNOWN_STATISTIC
        if model:
            _require_same_statistic(settings.statistic, statistic)
        previews.append(Preview(statistic, design, model, space, mixed_effects))
    return make_plan("group", settings, previews)


def _require_same_statistic(stated: StatisticSettings, found: Statistic) -> None:
    rank = stated.numerator_dof if found.kind == "F" else None
    if stated.stat_type not in (None, found.kind) or rank not in (None, found.numerator_dof):
        raise InputError(
            f"The model gives {found.kind} values, and stat_type or numerator_dof says otherwise. "
            "Leave them out."
        )


def plan_study(settings: Settings, contrasts: Sequence[NamedContrast], study: OpenedStudy) -> Plan:
    """Plan the tests of a study whose headers have been read."""
    space, mixed_effects = space_of(study.images.grid), study.variances is not None
    return plan_group(settings, contrasts, study.design, space, mixed_effects)


def infer_group(
    study: Study, plan: Plan, contrasts: Sequence[NamedContrast]
) -> Iterator[tuple[NamedContrast, ContrastResults]]:
    """Run the whole plan in this process, and yield the results of each contrast."""
    settings = plan.settings
    smoothness = smoothness_of_study(study, settings) if plan.estimates_smoothness else None
    drawn = [method for method in plan.tests if method.has_shards]
    nulls = []
    for named in contrasts:
        hypothesis = study.hypothesis(named.contrast)
        nulls.append({method.name: method.draw(hypothesis, settings) for method in drawn})
    families = {}
    if settings.family.across_contrasts:
        for method in drawn:
            families[method.name] = family_of(of_contrast[method.name] for of_contrast in nulls)
    for place, named in enumerate(contrasts):
        yield named, infer_contrast(study, plan, named, smoothness, nulls[place], families, place)
    if settings.family.conjunction:
        results = infer_conjunction(study, plan, contrasts, smoothness, nulls)
        yield conjunction_of(contrasts), results


def family_of(tests: Iterator[StoredNull]) -> Family:
    """Collect what FWE across contrasts needs from one test of each."""
    return Family([Family.largest_masses(test.nulls) for test in tests])


def infer_contrast(
    study: Study,
    plan: Plan,
    named: NamedContrast,
    smoothness: StepResult | None,
    nulls: Nulls,
    families: Mapping[str, Family],
    place: int,
) -> ContrastResults:
    """Compute one contrast's maps and tests. `place` is its place in the `families`, if any."""
    settings, hypothesis = plan.settings, study.hypothesis(named.contrast)
    model = contrast_maps(hypothesis)
    stat_map = _stat_map(model, tested_output(model), model, plan, smoothness)
    members = {method: (family, place) for method, family in families.items()}
    results = run_tests(plan, named.name, stat_map, GroupEvidence(hypothesis, nulls, members))
    check = variance = None
    if "rft" in results.tests:
        check = check_by_sign_flips(hypothesis, results.tests["rft"], settings)
    if settings.shuffling.smooths_variance and hypothesis.model.statistic.kind == "t":
        variance = pseudo_t_maps(hypothesis, settings.shuffling.variance_fwhm_mm)
    results = with_steps(
        results, model=model, smoothness=smoothness, variance=variance, check=check
    )
    return _with_means(results, study)


def infer_conjunction(
    study: Study,
    plan: Plan,
    contrasts: Sequence[NamedContrast],
    smoothness: StepResult | None,
    nulls: Sequence[Nulls],
) -> ContrastResults:
    """Test where all the contrasts hold, given the null distributions of each."""
    titles = [named.name for named in contrasts]
    models = [contrast_maps(study.hypothesis(named.contrast)) for named in contrasts]
    statistic = study.design.model(contrasts[0].contrast).statistic
    minimum = minimum_map(models, titles, plan.settings.clusters.rule(statistic).tail)
    conjoined = {
        method: conjoined_null([of_contrast[method] for of_contrast in nulls], titles)
        for method in nulls[0]
    }
    stat_map = _stat_map(minimum, "stat_file", models[0], plan, smoothness)
    results = run_tests(plan, "conjunction", stat_map, GroupEvidence(nulls=conjoined))
    results = replace(results, mask=models[0].outputs["mask_file"])
    return _with_means(with_steps(results, conjunction=minimum), study)


def _stat_map(
    step: StepResult, output: str, model: StepResult, plan: Plan, smoothness: StepResult | None
) -> StatMap:
    inputs = MapInputs(
        stat_file=as_source(step, output),
        mask_file=as_source(model, "mask_file"),
        dof=float(model.summary["dof"]),
    )
    return StatMap(inputs, plan.settings, smoothness)


def _with_means(results: ContrastResults, study: Study) -> ContrastResults:
    tests = {method: with_cluster_means(test, study) for method, test in results.tests.items()}
    return replace(results, tests=tests)
