"""Inference on a statistic image from any package."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nipype import Workflow

from ..errors import InputError, require_choice
from ..io.files import PathLike
from .analysis import Analysis
from .resources import Size, set_resources
from .wiring import Settings, add_outputnode, add_publisher, checked_methods

METHODS = ("rft", "rotation", "montecarlo", "combined", "voxelwise")


def init_cluster_inference_wf(
    *,
    methods: Sequence[str] = ("rft",),
    smoothness_from: str | None = None,
    output_dir: PathLike | None = None,
    name: str = "cluster_inference_wf",
    **settings: Any,
) -> Workflow:
    """Build the workflow from a statistic image and its residuals to cluster P-values.

    Parameters
    ----------
    methods : sequence of {"rft", "rotation", "montecarlo", "combined", "voxelwise"}
        "rotation" needs residuals; "combined" needs "rotation" or "montecarlo".
    smoothness_from : {"residuals", "image", "file"}, optional
        Where the smoothness comes from unless `fwhm_mm` is set: `inputnode.residual_files` (the
        default), the statistic image itself, or `inputnode.smoothness_file`.
    output_dir : path, optional
        Where to copy the results.
    **settings
        Values for `inputnode`, and any input of the interfaces used, such as `threshold_p`. The
        two inputs called `method` are `smoothness_method` and `combine_method`.

    Notes
    -----
    `inputnode` has `stat_file`, `dof`, `residual_files`, `mask_file` and `smoothness_file`.
    `outputnode` has `report_file`, `result_files`, each test's files as `<method>_<output>`, and
    the first test's under their own names, such as `cluster_table`.
    """
    methods = checked_methods(methods, METHODS, nulls=("rotation", "montecarlo"))
    given = Settings(settings)
    if smoothness_from is None:
        smoothness_from = "residuals" if given.get("smoothness_file") is None else "file"
    require_choice("smoothness_from", smoothness_from, ("residuals", "image", "file"))
    if smoothness_from == "image" and "rotation" in methods:
        raise InputError("The rotation test needs residuals, which also give a better smoothness.")

    workflow = Workflow(name=name)
    inputnode = given.inputnode(
        ["stat_file", "dof", "residual_files", "mask_file", "smoothness_file"]
    )
    fields = ["stat_file", "dof", "mask_file"]
    fields += ["residual_files"] * (smoothness_from != "image")
    fields += ["smoothness_file"] * (smoothness_from == "file")
    analysis = Analysis(workflow, given, {field: (inputnode, field) for field in fields})
    analysis.add_image_tests(methods, smoothness_from == "file" or bool(settings.get("fwhm_mm")))
    outputs = analysis.finish(methods)
    if output_dir is not None:
        outputs["result_files"] = add_publisher(workflow, {"": outputs["result_files"]}, output_dir)
    add_outputnode(workflow, outputs)

    given.require_all_used(methods)
    images = given.get("residual_files") or given.get("stat_file")
    size, dof = Size.of(images, given.get("mask_file") or given.get("stat_file")), given.get("dof")
    set_resources(workflow, replace(size, dof=dof if isinstance(dof, int | float) else None))
    return workflow
