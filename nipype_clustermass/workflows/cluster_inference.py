"""Inference on a statistic image from any package."""

from collections.abc import Sequence
from dataclasses import replace

from nipype import Workflow

from ..errors import InputError, require_choice
from ..io.files import Files, PathLike
from .analysis import Analysis, needs_smoothness
from .arguments import Arguments, builder, checked_methods
from .resources import Size, set_resources
from .wiring import Port, add_outputnode, add_publisher, inputnode

METHODS = ("rft", "rotation", "montecarlo", "combined", "voxelwise")

_INPUTS = ("stat_file", "dof", "residual_files", "mask_file", "smoothness_file")


@builder
def init_cluster_inference_wf(
    *,
    methods: Sequence[str] = ("rft",),
    smoothness_from: str | None = None,
    stat_file: Files | None = None,
    dof: float | PathLike | None = None,
    residual_files: Files | None = None,
    mask_file: Files | None = None,
    smoothness_file: PathLike | None = None,
    volume: int | str | None = None,
    stat_type: str | None = None,
    numerator_dof: float | None = None,
    fwhm_mm: float | Sequence[float] | None = None,
    n_rotations: int | None = None,
    n_simulations: int | None = None,
    surface_files: Files | None = None,
    threshold_p: float | None = None,
    threshold_stat: float | None = None,
    tail: str | None = None,
    connectivity: int | None = None,
    alpha: float | None = None,
    search_mask_file: Files | None = None,
    atlas_file: Files | None = None,
    smoothness_method: str | None = None,
    mass_model: str | None = None,
    extent_model: str | None = None,
    set_level_extent_voxels: int | None = None,
    exceedance_threshold_p: float | None = None,
    mass_definition: str | None = None,
    seed: int | None = None,
    num_threads: int | None = None,
    combine_method: str | None = None,
    intensity: str | None = None,
    p_source: str | None = None,
    weight: float | None = None,
    title: str | None = None,
    notes: Sequence[str] | None = None,
    background_file: PathLike | None = None,
    output_dir: PathLike | None = None,
    name: str = "cluster_inference_wf",
) -> Workflow:
    """Build the workflow from a statistic image and its residuals to cluster P-values.

    An argument that is None keeps its interface's default. One that no step takes is refused.

    Parameters
    ----------
    methods : sequence of {"rft", "rotation", "montecarlo", "combined", "voxelwise"}
        "rotation" needs residuals; "combined" needs "rotation" or "montecarlo".
    smoothness_from : {"residuals", "image", "file"}, optional
        Where the smoothness comes from unless `fwhm_mm` is set: `inputnode.residual_files` (the
        default), the statistic image itself, or `inputnode.smoothness_file`.
    stat_file, dof, residual_files, mask_file, smoothness_file : optional
        Values for `inputnode`: a 3D image, its degrees of freedom, and 4D or many 3D residuals.
    volume, stat_type, numerator_dof, fwhm_mm : optional
        What the statistic image holds, and the FWHM of its noise in mm, as for ClusterMassRFT.
    n_rotations, n_simulations : int, optional
        As for RotationCluster and MonteCarloCluster.
    surface_files : path or pair of paths, optional
        For surface images: the mesh, or the left and the right.
    threshold_p, threshold_stat, tail, connectivity, alpha, search_mask_file, atlas_file : optional
        How clusters are formed, judged and named, as for ClusterMassRFT.
    smoothness_method : {"kiebel", "spm", "fsl"}, optional
        EstimateSmoothness's `method`.
    mass_model, extent_model, set_level_extent_voxels, exceedance_threshold_p : optional
        As for ClusterMassRFT and VoxelInference.
    mass_definition, seed, num_threads : optional
        As for every resampling test.
    combine_method, intensity, p_source, weight : optional
        As for CombineClusterPvals, which calls the first `method`.
    title, notes, background_file : optional
        As for ClusterReport.
    output_dir : path, optional
        Where to copy the results.
    name : str
        The workflow's name.

    Returns
    -------
    Workflow
        `inputnode` has the five inputs above. `outputnode` has `report_file`, `result_files`, each
        test's files as `<method>_<output>`, and the first test's under their own names, such as
        `cluster_table`.

    Examples
    --------
    >>> workflow = init_cluster_inference_wf(
    ...     stat_file="tstat.nii.gz", residual_files="residuals.nii.gz", dof=11, output_dir="out"
    ... )
    >>> _ = workflow.run()
    """
    given = Arguments(locals(), besides=("methods", "smoothness_from", "output_dir", "name"))
    methods = checked_methods(methods, METHODS, nulls=("rotation", "montecarlo"))
    if smoothness_from is None:
        smoothness_from = "residuals" if smoothness_file is None else "file"
    require_choice("smoothness_from", smoothness_from, ("residuals", "image", "file"))
    if smoothness_from == "image" and "rotation" in methods:
        raise InputError("The rotation test needs residuals, which also give a better smoothness.")

    workflow = Workflow(name=name)
    inputs = inputnode(_INPUTS, given.pick(*_INPUTS))
    sources: dict[str, Port] = {field: (inputs, field) for field in _INPUTS}
    if smoothness_from == "image":
        del sources["residual_files"]
    if smoothness_from != "file":
        del sources["smoothness_file"]
        given.values.pop("smoothness_file", None)
    analysis = Analysis(workflow, given, sources, given.get("volume"))
    if smoothness_from != "file" and needs_smoothness(methods, given):
        analysis.add_smoothness()
    analysis.add_image_tests(methods)
    outputs = analysis.finish(methods, given.get("title"))
    if output_dir is not None:
        outputs["result_files"] = add_publisher(workflow, {"": outputs["result_files"]}, output_dir)
    add_outputnode(workflow, outputs)

    given.require_all_used(methods)
    images = given.get("residual_files") or given.get("stat_file")
    mask, dof = given.get("mask_file") or given.get("stat_file"), given.get("dof")
    size = Size.of(images, mask, meshes=surface_files)
    set_resources(workflow, replace(size, dof=dof if isinstance(dof, int | float) else None))
    return workflow
