"""FixedEffects: one contrast pooled over a subject's runs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...errors import InputError, listing
from ...io.files import read_record, write_record
from ...io.foreign.fsl import read_dof
from ...io.images.residuals import open_residuals
from ...io.images.series import ImageSeries, whole_images
from ...io.results import names
from ...io.results.cluster_test import describe_statistic
from ...io.results.contrast_maps import ContrastEstimate
from ...stats.arrays import Bools, Floats
from ...stats.distributions import Statistic
from ...stats.models.pooling import (
    Pooled,
    coverage_warnings,
    pool_components,
    pool_runs,
    residual_scales,
)
from ..base import InputFile, Inputs, Interface, OutputImage, input_images
from ..specs import SurfaceInputs, dof_input

_IMAGES = ("effect_files", "variance_files", "residual_files", "component_files")


class FixedEffectsInputs(SurfaceInputs):
    effect_files = input_images(mandatory=True, desc="each run's estimate")
    variance_files = input_images(mandatory=True, desc="their variances")
    residual_files = input_images(
        mandatory=True, desc="each run's whitened residuals, as one 4D image"
    )
    component_files = input_images(desc="for an F contrast: each run's component file")
    dofs = InputMultiObject(dof_input("a run's"), mandatory=True, desc="each run's error dof")
    summary_files = InputMultiObject(
        InputFile(), desc="FirstLevelGLM's summary of each run, which the report's design needs"
    )
    warnings = traits.List(traits.Str, usedefault=True, desc="more warnings for the summary")


class FixedEffectsOutputs(TraitedSpec):
    effect_file = OutputImage(desc="weighted mean of the runs' effects")
    variance_file = OutputImage(desc="variance of that mean")
    stat_file = OutputImage(desc="t or F image")
    z_file = OutputImage(desc="that image as z values")
    component_file = OutputImage(desc="for an F contrast, t images whose mean square is F")
    residual_file = OutputImage(desc="all runs' residuals, scaled to a typical variance of 1")
    mask_file = OutputImage(desc="voxels that every run has")
    summary_file = File(exists=True, desc="JSON: runs, weights, warnings (given summary_files)")
    dof = traits.Float(desc="sum of the runs' degrees of freedom")
    weights = traits.List(traits.Float, desc="each run's weight")


def pool(inputs: Inputs, folder: Path) -> dict[str, Any]:
    meshes = inputs.surface_files
    named = {name: getattr(inputs, name) for name in _IMAGES if getattr(inputs, name)}
    images = {name: whole_images(files, meshes) for name, files in named.items()}
    n_runs = len(images["effect_files"])
    for name, given in (
        images | {"dofs": inputs.dofs, "summary_files": inputs.summary_files}
    ).items():
        if given is not None and len(given) != n_runs:
            raise InputError(f"There are {n_runs} effect_files, but {len(given)} {name}.")
    dofs = [read_dof(dof) for dof in inputs.dofs]
    variance_names = [files[0] for files in images["variance_files"]]
    records = _read_summaries(inputs.summary_files or [])
    # In a workflow the maps lie in its work folder, and only the summaries name the user's runs.
    sources = [record["runs"][0]["image"] for record in records] or variance_names
    runs = zip(images["residual_files"], dofs, strict=True)
    lengths = [len(open_residuals(files, dof, meshes)) for files, dof in runs]
    series = ImageSeries.open([file for files in named.values() for file in files], meshes=meshes)
    each = [ImageSeries(series.grid, (member,)) for member in series.members]
    maps, residuals, components = (
        each[: 2 * n_runs],
        each[2 * n_runs : 3 * n_runs],
        each[3 * n_runs :],
    )
    _require_one_contrast(maps, components)

    effects, variances = np.split(np.array([list(own.volumes()) for own in maps]), 2)
    negative = (variances < 0).any(axis=(1, 2, 3, 4))
    if negative.any():
        raise InputError(
            f"{variance_names[negative.argmax()]} has negative values, so it is no variance."
        )
    covered = (np.isfinite(effects) & np.isfinite(variances) & (variances > 0)).all(axis=1)
    mask = np.ascontiguousarray(covered.all(axis=0))
    squares = np.array([_sum_of_squares(run, mask) for run in residuals])
    usable = (np.isfinite(squares) & (squares > 0)).all(axis=0)
    mask[mask] = usable
    if not mask.any():
        raise InputError(
            f"The runs have no voxel in common: {listing(sources, 4)}. Check that their masks "
            "overlap, or leave out the run that lies elsewhere."
        )
    effective_dofs = [
        own.members[0].intent.effective_dof or dof
        for own, dof in zip(maps[n_runs:], dofs, strict=True)
    ]
    rows = [
        pool_runs(
            effect[:, mask].astype(float), variance[:, mask].astype(float), dofs, effective_dofs
        )
        for effect, variance in zip(effects.swapaxes(0, 1), variances.swapaxes(0, 1), strict=True)
    ]
    pooled, squares = rows[0], squares[:, usable]
    estimate = _estimate(rows, components, mask, squares, dofs)
    scales = residual_scales(squares, dofs)

    def scaled() -> Iterator[Floats]:
        inside = np.asfortranarray(mask)  # As the volumes are stored.
        for run, scale in zip(residuals, scales.tolist(), strict=True):
            yield from (np.where(inside, volume, 0) * scale for volume in run.volumes())

    grid, statistic = series.grid, estimate.statistic
    outputs: dict[str, Any] = {
        **estimate.write(folder, mask, grid),
        "residual_file": grid.write_series(folder / "residuals.nii", scaled(), sum(lengths)),
        "mask_file": grid.write_map(folder / names.MASK, mask[mask], mask),
        "dof": pooled.dof,
        "weights": pooled.weights.tolist(),
    }
    if records:
        n_partial = int(covered.any(axis=0).sum() - mask.sum())
        warnings = inputs.warnings + coverage_warnings(
            sources, covered.sum(axis=(1, 2, 3)).tolist()
        )
        summary = describe_statistic(statistic) | _describe(records, warnings, pooled, n_partial)
        outputs["summary_file"] = write_record(folder / names.MODEL, "model", summary)
    return outputs


def _require_one_contrast(maps: list[ImageSeries], components: list[ImageSeries]) -> None:
    shown = listing((own.members[0].path for own in maps + components), 4)
    if not components and any(len(own) > 1 for own in maps):
        raise InputError(
            f"Each effect and variance must be one volume: {shown}. For an F contrast, give "
            "component_files too."
        )
    if any(len(set(map(len, alike))) > 1 for alike in (maps, components)):
        raise InputError(f"The runs' maps differ in their number of volumes: {shown}.")


def _estimate(
    rows: list[Pooled],
    components: list[ImageSeries],
    mask: Bools,
    squares: Floats,
    dofs: list[float],
) -> ContrastEstimate:
    first = rows[0]
    effect, variance = np.array([[row.effect, row.variance] for row in rows]).swapaxes(0, 1)
    if not components:
        statistic = Statistic("t", first.dof)
        return ContrastEstimate(effect, variance, first.t, statistic, first.effective_dof)
    of_runs = np.array([[volume[mask] for volume in run.volumes()] for run in components])
    pooled = pool_components(of_runs, squares, dofs)
    return ContrastEstimate.of_f_test(effect, variance, pooled, first.dof, first.effective_dof)


def _sum_of_squares(series: ImageSeries, mask: Bools) -> Floats:
    total = np.zeros(mask.shape, order="F")
    for volume in series.volumes():
        total += np.square(volume, dtype=np.float64)
    return total[mask]


def _read_summaries(summary_files: list[str]) -> list[dict[str, Any]]:
    records = [read_record(name, "model") for name in summary_files]
    if any(len(record.get("runs", ())) != 1 for record in records):
        raise InputError("summary_files must be FirstLevelGLM's, one for each run.")
    contrasts = {record["contrast"] for record in records}
    if len(contrasts) > 1:
        raise InputError(f"The runs test different contrasts: {listing(sorted(contrasts))}.")
    return records


def _describe(
    records: list[dict[str, Any]], warnings: list[str], pooled: Pooled, n_partial: int
) -> dict[str, Any]:
    """The first run's design and excluded voxels stand for all."""
    runs = zip(records, pooled.weights, strict=True)
    warnings = [*warnings, *(text for record in records for text in record["warnings"])]
    return {
        "n_images": sum(record["n_images"] for record in records),
        "runs": [{**record["runs"][0], "weight": weight} for record, weight in runs],
        **{key: records[0][key] for key in ("columns", "design", "contrast", "weights")},
        "n_voxels": len(pooled.effect),
        "excluded_voxels": {**records[0]["excluded_voxels"], "not_in_every_run": n_partial},
        "warnings": list(dict.fromkeys(warnings)),
    }


class FixedEffects(Interface):
    """Pool one contrast over runs, into a t or F image with residuals that are fit for inference.

    Each of R runs gives a 3D effect, its 3D variance and its 4D residuals, all on one grid. The
    pooled effect keeps the runs' units. The residuals have the volumes of all runs, one run after
    another. An F contrast has a volume for each row, and needs `component_files` too.

    See Also
    --------
    FirstLevelGLM : Gives each run's inputs.

    Notes
    -----
    A run has one weight for all voxels: √(dof / the geometric mean of its variance map). Weights
    estimated at each voxel would inflate t by their own error.

    Examples
    --------
    >>> pool = FixedEffects(
    ...     effect_files=["run-1_effect.nii.gz", "run-2_effect.nii.gz"],
    ...     variance_files=["run-1_variance.nii.gz", "run-2_variance.nii.gz"],
    ...     residual_files=["run-1_residuals.nii.gz", "run-2_residuals.nii.gz"],
    ...     dofs=[56, 56],
    ... )
    >>> pool.run().outputs.dof
    112.0
    """

    input_spec = FixedEffectsInputs
    output_spec = FixedEffectsOutputs
    _compute = staticmethod(pool)
