"""What a group's model gives before any test: each contrast's maps, and the images' means."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...io.images.intent import Intent
from ...io.images.maps import BrainMap, domain_on
from ...io.images.stream import VolumeStream
from ...io.results import names
from ...io.results.outputs import ClusterResult, StepResult, Summary
from ...io.results.statistic import describe_statistic
from ...io.results.tsv import Column, ResultTable
from ...stats.distributions import Statistic
from ...stats.geometry.masks import unmask_each
from ...stats.models import glm
from ...stats.variance.pseudo_t import KernelSetting, VarianceKernel
from .study import Hypothesis, Study

_PSEUDO_T = "smoothedvariance"


def contrast_maps(tested: Hypothesis) -> StepResult:
    """Compute a contrast's effect, variance and statistic, with the mask and the design."""
    model, fit, stack, mixed = tested.model, tested.fit, tested.stack, tested.mixed
    statistic = model.statistic

    def image(name: str, values: np.ndarray, intent: Intent | None = None) -> BrainMap:
        return BrainMap(name, values, stack.mask, stack.grid, intent)

    def statistic_image(kind: Statistic, values: np.ndarray) -> BrainMap:
        intent = replace(Intent.of(kind), estimated_weights=mixed is not None)
        return image(names.statmap(kind.kind), values, intent)

    summary = {
        **describe_statistic(statistic),
        **tested.record,
        "n_voxels": len(stack.data),
        "excluded_voxels": stack.excluded_voxels,
        "warnings": tested.warnings + tested.design.dependence_warnings(tested.contrast),
    }
    outputs = {
        "stat_file": statistic_image(statistic, fit.stat),
        "z_file": statistic_image(Statistic("z"), statistic.to_z(fit.stat)),
        "effect_file": image(names.statmap("effect"), fit.effect),
        "variance_file": image(names.statmap("variance"), fit.variance),
        "mask_file": image(names.MASK, np.ones(len(stack.data), dtype=bool)),
        "design_table": _pairing_table(tested),
        "summary_file": Summary.of(names.MODEL, "model", summary),
    }
    if mixed is not None and tested.test_weights is not None:
        values = tested.test_weights.contrast(stack.data, model).stat
        name = names.statmap(statistic.kind, "tested")
        outputs["tested_file"] = image(name, values, Intent.of(statistic))
        outputs["tau2_file"] = image(names.statmap("tau2"), mixed.tau2)
    return StepResult(outputs)


def tested_output(model: StepResult) -> str:
    """Name the map that parametric tests take: of mixed effects, that with fixed weights."""
    return "tested_file" if "tested_file" in model.outputs else "stat_file"


def _pairing_table(tested: Hypothesis) -> ResultTable:
    record = tested.record
    columns = {"image": record["images"], "table_row": [row or None for row in record["rows"]]}
    if "mixed_effects" in record:
        columns["variance_file"] = record["mixed_effects"]["variance_files"]
    for name, values in zip(record["columns"], tested.model.design.T, strict=True):
        columns[f"{name} (regressor)" if name in columns else name] = values
    return ResultTable(names.DESIGN, columns)


def residual_images(study: Study) -> VolumeStream:
    """Return a study's residuals as a 4D image. Those of mixed effects are whitened."""
    stack = study.stack
    return VolumeStream(
        names.RESIDUALS,
        lambda: unmask_each(study.residual_images(), stack.mask),
        stack.data.shape[1],
        stack.grid,
    )


def with_cluster_means(result: ClusterResult, study: Study) -> ClusterResult:
    """Add the table of each image's mean in each cluster, in the images' own units."""
    stack = study.stack
    labels = result.outputs["cluster_index_file"].on_grid()[stack.mask].astype(np.int64)
    inside, sizes = np.flatnonzero(labels), domain_on(stack.grid, stack.mask).sizes
    weights = np.ones(len(inside)) if sizes is None else sizes[inside]
    shape = (labels.max(initial=0), len(inside))
    members = sparse.csr_array((weights, (labels[inside] - 1, np.arange(len(inside)))), shape=shape)
    means = members @ stack.data[inside] / members.sum(axis=1)[:, None] + study.record["null_value"]
    columns: dict[str, Column] = {"image": study.record["images"]}
    columns |= {f"cluster_{number}": column for number, column in enumerate(means, start=1)}
    table = ResultTable(names.values(result.method), columns)
    return replace(result, outputs={**result.outputs, "values_file": table})


def require_t_contrast(statistic: Statistic) -> None:
    if statistic.kind != "t":
        raise InputError("SmoothedVarianceT needs a t contrast: one row of weights.")


def pseudo_t_maps(tested: Hypothesis, kernel_mm: KernelSetting) -> StepResult:
    """Compute the pseudo-t of a t contrast, with its z, its smoothed variance and the kernel."""
    stack, model, fit = tested.stack, tested.model, tested.fit
    kernel = VarianceKernel.fit(kernel_mm, stack.data, model.basis, model.dof, tested.domain())
    variance = glm.effect_variance(kernel.smoother.smooth(fit.error_variance), model)[:, 0]
    pseudo_t = fit.effect[:, 0] / np.sqrt(variance)
    statistic, is_smoothed = Statistic("t", kernel.edf), bool(kernel.fwhm_mm.any())

    def image(stat: str, values: np.ndarray, intent: Intent | None = None) -> BrainMap:
        return BrainMap(names.statmap(stat, _PSEUDO_T), values, stack.mask, stack.grid, intent)

    summary = {
        "method": _PSEUDO_T,
        **describe_statistic(model.statistic),
        **kernel.describe(),
        "edf": kernel.edf,
        "n_voxels": len(pseudo_t),
        "excluded_voxels": stack.excluded_voxels,
        "model": tested.record,
        "warnings": tested.warnings + tested.design.dependence_warnings(tested.contrast),
    }
    return StepResult(
        {
            "stat_file": image("pseudot", pseudo_t, Intent.of(statistic, is_smoothed)),
            "z_file": image("z", statistic.to_z(pseudo_t), Intent.of(Statistic("z"), is_smoothed)),
            "variance_file": image("variance", variance),
            "summary_file": Summary.of(names.summary(_PSEUDO_T), "summary", summary),
        }
    )
