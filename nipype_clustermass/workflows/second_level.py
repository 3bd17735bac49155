"""Group analysis, from contrast images to reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nipype import Node, Workflow

from ..analysis.groups.analysis import GROUP_KEYWORDS, plan_group, plan_study
from ..analysis.groups.contrasts import Contrasts, NamedContrast, conjunction_of, group_contrasts
from ..analysis.groups.study import OpenedStudy
from ..analysis.inputs import GroupInputs
from ..analysis.keywords import from_keywords
from ..analysis.memory import Size
from ..analysis.plan import Plan
from ..analysis.registry import default_methods
from ..analysis.settings import Settings, ShuffleSettings
from ..analysis.signatures import takes_settings
from ..design.contrasts import Contrast
from ..interfaces.steps import group as steps
from ..io.files import PathLike
from ..io.results.names import contrast_prefix
from .graph import resources
from .graph.resources import step
from .graph.wiring import Branch, Port, add_outputs, gather, inputnode, require_files, same, warn_of


@takes_settings(
    GROUP_KEYWORDS, {"methods": default_methods("group"), "n_shards": ShuffleSettings.n_shards}
)
def init_second_level_wf(
    *,
    contrast: Contrast | None = None,
    contrasts: Contrasts | None = None,
    output_dir: PathLike | None = None,
    name: str = "second_level_wf",
    **keywords: Any,
) -> Workflow:
    """Build the group workflow. The images are read and fitted once, for all contrasts and tests.

    An argument that is None keeps its default. With `in_files`, the design is checked at once, and
    the nodes' memory is estimated from the images.

    Parameters
    ----------
    contrast : str, weights or path, optional
        As for GroupGLM, or FSL's or PALM's file of several.
    contrasts : mapping or sequence, optional
        Several contrasts, in place of `contrast`.
    output_dir : path, optional
        Where to copy the results. With several contrasts, names start with `contrast-LABEL_`.
    name : str
        The workflow's name.
    **keywords

    Returns
    -------
    Workflow
        `inputnode` has `in_files`, `mask_file`, `design_file` and `variance_files`. `outputnode`
        has `result_files` and, for the first contrast, the outputs of `init_cluster_inference_wf`
        and GroupGLM's maps.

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
    require_files(keywords)
    group, settings = from_keywords(GroupInputs, keywords), Settings.of(**keywords)
    tested = group_contrasts(contrast, contrasts)
    size = Size(mixed_effects=bool(group.variance_files))
    if group.in_files:
        opened = OpenedStudy.of(group)
        plan = plan_study(settings, tested, opened)
        size = replace(
            Size.of(group.in_files, group.mask_file, group.volume, group.surface_files),
            design_columns=len(opened.design.regressors.names),
            mixed_effects=size.mixed_effects,
        )
    else:
        space = "surface" if group.surface_files else "volume"
        plan = plan_group(settings, tested, None, space, size.mixed_effects)
    warn_of(plan)

    workflow = Workflow(name=name)
    planner = steps.PlanGroup(
        model=group, settings=settings.changed(num_threads=None), contrasts=tested
    )
    planning = step(planner, "plan", resources.PLANNING_GB)
    fields = steps.GROUP_FIELDS
    workflow.connect([(inputnode(fields, keywords), planning, same(*fields))])
    sources = {field: (planning, field) for field in ("group", "plan")}
    nodes = add_group_steps(workflow, sources, plan, tested, size)
    branches = [
        Branch(node, named.name, contrast_prefix(named.label, len(nodes))) for named, node in nodes
    ]
    add_outputs(workflow, plan, branches, output_dir)
    return workflow


def add_group_steps(
    workflow: Workflow,
    sources: Mapping[str, Port],
    plan: Plan,
    contrasts: Sequence[NamedContrast],
    size: Size,
) -> list[tuple[NamedContrast, Node]]:
    """Add the nodes from the fit to the reports, and return the last of each contrast.

    `sources` are the outputs that supply FitGroup's inputs and the "plan" when the workflow runs.
    """
    model = step(steps.FitGroup(), "model", resources.group_fit_gb(size))
    for field in sources.keys() - {"plan"}:
        workflow.connect(*sources[field], model, field)
    shared: dict[str, Port] = {"plan": sources["plan"], "study_file": (model, "out_file")}
    # A default test that the design rules out now may suit the subjects that are left at the end.
    if replace(plan, methods=plan.asked).estimates_smoothness:
        node = step(steps.StudySmoothness(), "smoothness", resources.group_smoothness_gb(size))
        _feed(workflow, shared, node)
        shared["smoothness_file"] = (node, "out_file")
    draws = [_add_draws(workflow, shared["study_file"], plan, named, size) for named in contrasts]
    every_draw = [port for of_contrast in draws for port in of_contrast]
    if plan.settings.family.across_contrasts:
        gathering = steps.GatherFamilies(contrasts=contrasts)
        node = step(gathering, "families", resources.families_gb(size, plan))
        workflow.connect(*gather(workflow, "nulls", every_draw, flatten=False), node, "drawn")
        shared["families_file"] = (node, "out_file")

    finished = [(named, ports, 1) for named, ports in zip(contrasts, draws, strict=True)]
    if plan.settings.family.conjunction:
        finished.append((conjunction_of(contrasts), every_draw, len(contrasts)))
    last_nodes = []
    for place, (named, ports, n_nulls) in enumerate(finished):
        threads = plan.settings.resampling.num_threads
        results = steps.GroupResults(plan, contrasts=contrasts, place=place, num_threads=threads)
        node = step(results, f"contrast_{named.label}", resources.results_gb(size, plan, n_nulls))
        _feed(workflow, shared, node)
        if ports:
            workflow.connect(*gather(workflow, f"nulls_{named.label}", ports, False), node, "drawn")
        last_nodes.append((named, node))
    return last_nodes


def _add_draws(
    workflow: Workflow, study: Port, plan: Plan, named: NamedContrast, size: Size
) -> list[Port]:
    """Add a node for each shard of each of a contrast's resampling tests."""
    settings, ports = plan.settings, []
    n_shards = settings.shuffling.n_shards
    for method in (method for method in plan.tests if method.has_shards):
        for shard in range(n_shards):
            draws = steps.DrawNull(
                method=method.name,
                # So that a change of the others does not draw the null images again.
                settings=settings.only(method.takes).changed(num_threads=None, n_shards=n_shards),
                contrast=named,
                shard=shard,
                num_threads=settings.resampling.num_threads,
            )
            name = f"{method.name}_{named.label}" + (f"_shard_{shard}" if n_shards > 1 else "")
            node = step(draws, name, method.memory_gb(size, settings))
            workflow.connect(*study, node, "study_file")
            ports.append((node, "drawn"))
    return ports


def _feed(workflow: Workflow, ports: Mapping[str, Port], node: Node) -> None:
    for field, port in ports.items():
        workflow.connect(*port, node, field)
