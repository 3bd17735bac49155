"""Inference on a statistic image from any package."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nipype import Node, Workflow

from ..analysis.inputs import MapInputs
from ..analysis.keywords import from_keywords
from ..analysis.maps import MAP_KEYWORDS, MapAnalysis, plan_unseen_map
from ..analysis.memory import Size
from ..analysis.registry import default_methods
from ..analysis.settings import Settings
from ..analysis.signatures import takes_settings
from ..interfaces.steps.maps import MAP_FIELDS, MapResults
from ..io.files import PathLike
from ..io.results.names import contrast_prefix
from .graph.resources import results_gb, step
from .graph.wiring import Branch, add_outputs, inputnode, require_files, same, warn_of


@takes_settings(MAP_KEYWORDS, {"methods": default_methods("map")})
def init_cluster_inference_wf(
    *, output_dir: PathLike | None = None, name: str = "cluster_inference_wf", **keywords: Any
) -> Workflow:
    """Build the workflow from a statistic image and its residuals to cluster P-values.

    An argument that is None keeps its default. "rotation" needs residuals, and "combined" needs
    "rotation" or "montecarlo". A `smoothness_file` that another node supplies beside residuals is
    used only with `smoothness_from="file"`.

    Parameters
    ----------
    output_dir : path, optional
        Where to copy the results.
    name : str
        The workflow's name.
    **keywords

    Returns
    -------
    Workflow
        `inputnode` has `stat_file`, `dof`, `residual_files`, `mask_file` and `smoothness_file`.
        `outputnode` has `report_file`, `result_files`, each test's files as `<method>_<output>`,
        and the first test's under their own names, such as `cluster_table`.

    Examples
    --------
    >>> workflow = init_cluster_inference_wf(
    ...     stat_file="tstat.nii.gz", residual_files="residuals.nii.gz", dof=11, output_dir="out"
    ... )
    >>> _ = workflow.run()
    """
    require_files(keywords)
    inputs = from_keywords(MapInputs, keywords)
    plan = plan_unseen_map(inputs, Settings.of(**keywords))
    warn_of(plan)
    workflow = Workflow(name=name)
    results = _results_node(MapAnalysis("", "", inputs, plan), "results")
    workflow.connect([(inputnode(MAP_FIELDS, keywords), results, same(*MAP_FIELDS))])
    add_outputs(workflow, plan, [Branch(results, "", "")], output_dir)
    return workflow


def init_maps_wf(analyses: Sequence[MapAnalysis], output_dir: PathLike) -> Workflow:
    """Build the workflow of statistic images whose inputs are all known, such as a folder's."""
    workflow = Workflow(name="images_wf")
    branches = [
        Branch(
            _results_node(analysis, f"contrast_{analysis.label}"),
            analysis.name,
            contrast_prefix(analysis.label, len(analyses)),
        )
        for analysis in analyses
    ]
    add_outputs(workflow, analyses[0].plan, branches, output_dir)
    return workflow


def _results_node(analysis: MapAnalysis, name: str) -> Node:
    inputs, plan = analysis.inputs, analysis.plan
    results = MapResults(
        plan,
        settings=plan.settings.changed(num_threads=None),
        contrast_name=analysis.name,
        num_threads=plan.settings.resampling.num_threads,
        **{field: value for field, value in vars(inputs).items() if value is not None},
    )
    images, mask = inputs.residual_files or inputs.stat_file, inputs.mask_file or inputs.stat_file
    size = Size.of(images, mask, meshes=inputs.surface_files)
    size = replace(size, dof=inputs.dof if isinstance(inputs.dof, float) else None)
    return step(results, name, results_gb(size, plan))
