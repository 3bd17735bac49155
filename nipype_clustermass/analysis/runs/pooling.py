"""One contrast pooled over a subject's runs, by fixed effects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...io.files import as_list
from ...io.images.maps import BrainMap
from ...io.images.residuals import open_residuals
from ...io.images.series import ImageSeries
from ...io.images.stream import VolumeStream
from ...io.memory import Source, Sources
from ...io.results import names
from ...io.results.contrast_maps import ContrastEstimate
from ...io.results.outputs import Record, StepResult, Summary
from ...io.results.statistic import describe_statistic
from ...stats.arrays import Bools, Floats
from ...stats.distributions import Statistic
from ...stats.models.pooling import (
    Pooled,
    coverage_warnings,
    pool_components,
    pool_runs,
    residual_scales,
)


@dataclass(frozen=True)
class RunMaps:
    """One run's maps of one contrast. Only an F contrast has `components`."""

    effect: Sources
    variance: Sources
    residuals: Sources
    dof: float
    components: Sources | None = None
    summary: Record | None = None


@dataclass(frozen=True)
class PooledRuns:
    """The pooled maps and residuals, with the sum of the runs' dof and each run's weight."""

    result: StepResult
    dof: float
    weights: list[float]


def pool(
    runs: Sequence[RunMaps], meshes: Sequence[Source] | None, warnings: Sequence[str] = ()
) -> PooledRuns:
    """Weigh the runs' estimates together. Given the runs' summaries, the result has one too."""
    records = _summaries_of(runs)
    dofs = [run.dof for run in runs]
    variance_names = [str(as_list(run.variance)[0]) for run in runs]
    # In a workflow the maps lie in its work folder, and only the summaries name the user's runs.
    sources = [record["runs"][0]["image"] for record in records] or variance_names
    n_volumes = sum(len(open_residuals(as_list(run.residuals), run.dof, meshes)) for run in runs)
    effect_maps, variance_maps, residuals, components = _open_on_one_grid(runs, meshes)
    _require_one_contrast(effect_maps + variance_maps, components)

    effects = np.array([list(image.volumes()) for image in effect_maps])
    variances = np.array([list(image.volumes()) for image in variance_maps])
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
        raise no_common_voxel(sources)
    effective_dofs = [
        image.members[0].intent.effective_dof or dof
        for image, dof in zip(variance_maps, dofs, strict=True)
    ]
    rows = [
        pool_runs(
            effect[:, mask].astype(float), variance[:, mask].astype(float), dofs, effective_dofs
        )
        for effect, variance in zip(effects.swapaxes(0, 1), variances.swapaxes(0, 1), strict=True)
    ]
    pooled, squares = rows[0], squares[:, usable]
    estimate = _pooled_estimate(rows, components, mask, squares, dofs)
    scales = residual_scales(squares, dofs)

    def scaled() -> Iterator[Floats]:
        inside = np.asfortranarray(mask)  # As the volumes are stored.
        for run, scale in zip(residuals, scales.tolist(), strict=True):
            yield from (np.where(inside, volume, 0) * scale for volume in run.volumes())

    grid = effect_maps[0].grid
    outputs: dict[str, Any] = {
        **estimate.maps(mask, grid),
        "residual_file": VolumeStream(names.RESIDUALS, scaled, n_volumes, grid),
        "mask_file": BrainMap(names.MASK, mask[mask], mask, grid),
    }
    if records:
        n_partial = int(covered.any(axis=0).sum() - mask.sum())
        warnings = [*warnings, *coverage_warnings(sources, covered.sum(axis=(1, 2, 3)).tolist())]
        summary = describe_statistic(estimate.statistic)
        summary |= _describe(records, warnings, pooled, n_partial)
        outputs["summary_file"] = Summary.of(names.MODEL, "model", summary)
    return PooledRuns(StepResult(outputs), pooled.dof, pooled.weights.tolist())


def no_common_voxel(runs: Sequence[str]) -> InputError:
    return InputError(
        f"The runs have no voxel in common: {listing(runs, 4)}. Check that their masks overlap, or "
        "leave out the run that lies elsewhere."
    )


def _open_on_one_grid(
    runs: Sequence[RunMaps], meshes: Sequence[Source] | None
) -> list[list[ImageSeries]]:
    """Open the runs' effects, variances, residuals and components, all oriented as the first."""
    kinds = [
        [run.effect for run in runs],
        [run.variance for run in runs],
        [run.residuals for run in runs],
        [run.components for run in runs if run.components],
    ]
    series = ImageSeries.open(kinds, meshes=meshes)
    members = iter(series.members)
    return [[ImageSeries(series.grid, (next(members),)) for _ in images] for images in kinds]


def _require_one_contrast(maps: list[ImageSeries], components: list[ImageSeries]) -> None:
    shown = listing((image.members[0].path for image in maps + components), 4)
    if not components and any(len(image) > 1 for image in maps):
        raise InputError(
            f"Each effect and variance must be one volume: {shown}. For an F contrast, give "
            "component_files too."
        )
    if any(len(set(map(len, alike))) > 1 for alike in (maps, components)):
        raise InputError(f"The runs' maps differ in their number of volumes: {shown}.")


def _pooled_estimate(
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


def _summaries_of(runs: Sequence[RunMaps]) -> list[Record]:
    records = [run.summary for run in runs if run.summary]
    if any(len(record.get("runs", ())) != 1 for record in records):
        raise InputError("summary_files must be FirstLevelGLM's, one for each run.")
    contrasts = {record["contrast"] for record in records}
    if len(contrasts) > 1:
        raise InputError(f"The runs test different contrasts: {listing(sorted(contrasts))}.")
    return records


def _describe(
    records: list[Record], warnings: Sequence[str], pooled: Pooled, n_partial: int
) -> Record:
    """Summarise the pooled model. The first run's design and excluded voxels stand for all."""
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
