"""Running a plan's tests on one contrast."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..io.images.grid import Grid
from ..io.images.maps import AnyGrid
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.results.null_file import StoredNull
from ..io.results.outputs import ClusterResult, ContrastResults, StepResult
from ..stats.distributions import Statistic
from ..stats.resampling.families import Family
from .groups.study import Hypothesis
from .plan import Plan
from .stat_map import StatMap

#: The most lenient statistic, which stands for one that is not known yet.
UNKNOWN_STATISTIC = Statistic("z")


@dataclass(frozen=True)
class GroupEvidence:
    """What a group's tests have besides the statistic image.

    Attributes
    ----------
    hypothesis : Hypothesis, optional
        A conjunction has none.
    nulls : dict
        By method, the null distributions that were drawn beforehand.
    families : dict
        By method, the maxima of all contrasts with this one's place, for FWE across them.
    """

    hypothesis: Hypothesis | None = None
    nulls: Mapping[str, StoredNull] = field(default_factory=dict)
    families: Mapping[str, tuple[Family, int]] = field(default_factory=dict)


def run_tests(
    plan: Plan, name: str, stat_map: StatMap, group: GroupEvidence | None = None
) -> ContrastResults:
    """Run each of the plan's tests on the contrast of this name."""
    group = group or GroupEvidence()
    tests: dict[str, ClusterResult] = {}
    steps: dict[str, StepResult] = {}
    for method in plan.tests:
        if method.name in group.nulls:
            result = method.judge(group.nulls[method.name], group.families.get(method.name))
        else:
            stored = next((test.stored_null for test in tests.values() if test.stored_null), None)
            data = {"images": group.hypothesis, "null": stored}.get(method.needs, stat_map)
            result = method.run(data, plan.settings)
        if isinstance(result, ClusterResult):
            tests[method.name] = _with_context(result, name, plan)
        else:
            steps[method.name] = result
    return ContrastResults(tests, steps)


def _with_context(result: ClusterResult, name: str, plan: Plan) -> ClusterResult:
    """Add the contrast's name and the plan's warnings to a test's summary."""
    record = {**result.summary, "warnings": [*plan.warnings, *result.summary["warnings"]]}
    if name:
        record["contrast_name"] = name
    summary = replace(result.outputs["summary_file"], record=record)
    return replace(result, outputs={**result.outputs, "summary_file": summary})


def space_of(grid: AnyGrid) -> str:
    """Name the kind of space that values lie in, for a Preview."""
    if isinstance(grid, Grid):
        return "volume"
    return "surface" if isinstance(grid, SurfaceGrid) else "array"


def with_steps(results: ContrastResults, **steps: StepResult | None) -> ContrastResults:
    """Put those of the steps that ran before the others of a contrast's results."""
    ran = {name: step for name, step in steps.items() if step is not None}
    return replace(results, steps={**ran, **results.steps})
