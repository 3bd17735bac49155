"""Voxelwise corrections, and a test for an effect anywhere."""

from dataclasses import asdict

from ...io.images.grid import Grid
from ...io.images.maps import BrainMap
from ...io.results import names
from ...io.results.outputs import StepResult, Summary
from ...io.results.statistic import describe_statistic
from ...setting import settings_of
from ...stats.rft.exceedance import exceedance_test
from ...stats.rft.voxelwise import voxelwise_test
from ...stats.thresholds import alpha_slips
from ..memory import Size
from ..settings import OF_FIELDS, Settings, VoxelwiseSettings, named_settings
from ..stat_map import StatMap

TAKES = (
    *OF_FIELDS,
    *named_settings("tail", "alpha", "search_mask_file"),
    *settings_of(VoxelwiseSettings),
)
_CORRECTIONS = ("uncorrected", "bonferroni", "sidak", "holm", "fdr", "rft")
OUTPUTS = (*(f"{correction}_logp_file" for correction in _CORRECTIONS), "summary_file")


def test(stat_map: StatMap, settings: Settings) -> StepResult:
    """Adjust each voxel's P-value for the search by each rule."""
    searched, alpha = stat_map.searched_field, settings.clusters.alpha
    image, field = searched.image, searched.field
    tail = settings.clusters.rule(image.statistic).tail
    threshold_p = settings.voxelwise.exceedance_threshold_p
    found = voxelwise_test(image.values, field, tail, alpha)
    warnings, omnibus = searched.warnings + alpha_slips(alpha), None
    if image.statistic.signed and isinstance(image.grid, Grid):  # Its law is a lattice's.
        omnibus = exceedance_test(image.values, field, tail, threshold_p)
        warnings += omnibus.warnings
    summary = {
        "method": "voxelwise",
        **describe_statistic(image.statistic),
        "tail": tail,
        "alpha": alpha,
        "exceedance_threshold_p": threshold_p,
        "n_voxels": field.n_voxels,
        **searched.details,
        "thresholds": found.thresholds,
        "n_significant": {rule: p.significant(alpha).sum() for rule, p in found.adjusted.items()},
        "exceedance": asdict(omnibus) if omnibus else None,
        "warnings": warnings,
    }
    maps = {
        f"{rule}_logp_file": BrainMap(
            names.statmap(f"{rule}logp", "voxelwise"), p.minus_log10, image.mask, image.grid
        )
        for rule, p in {"uncorrected": found.p, **found.adjusted}.items()
    }
    stored = Summary.of(names.summary("voxelwise"), "summary", summary)
    return StepResult({**maps, "summary_file": stored})


def memory_gb(size: Size, settings: Settings) -> float:
    return 0.24 + 2 * size.grid_gb + 28 * size.image_gb
