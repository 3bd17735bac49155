"""The cluster test by random field theory."""

from dataclasses import asdict, replace

from ...errors import InputError
from ...io.images.atlas import regions_on
from ...io.images.maps import domain_on
from ...io.results.outputs import ClusterResult
from ...setting import settings_of
from ...stats.geometry import Lattice, Surface
from ...stats.geometry.surface_smoothness import SurfaceSmoothness
from ...stats.rft.advice import edges_are_counted, recommendation
from ...stats.rft.inference import FEWEST_DOF, Laws, random_field_rule, random_field_test
from ...stats.rft.on_surfaces import is_liberal, surface_field_test
from ..memory import Size
from ..settings import OF_CLUSTERS, OF_FIELDS, Settings
from ..stat_map import StatMap
from .cluster_result import cluster_result
from .method import Preview

TAKES = (*OF_CLUSTERS, *OF_FIELDS, *settings_of(Laws))

_IGNORES_BLOCKS = "it takes the images of a block as independent"


def objection(preview: Preview, settings: Settings) -> str | None:
    """Say why random field theory does not suit a group's design, if it does not."""
    if preview.design is None or preview.model is None:
        reason = _IGNORES_BLOCKS if settings.shuffling.whole_blocks else None
    elif (grouping := preview.design.grouped(settings.shuffling.whole_blocks)).whole_blocks:
        reason = _IGNORES_BLOCKS
    elif grouping.dependent_images(preview.model) is not None:
        reason = "it takes a subject's repeated images as independent"
    elif (dof := preview.model.dof) <= FEWEST_DOF:
        reason = f"it needs more than {FEWEST_DOF} degrees of freedom, and there are {dof:g}"
    else:
        reason = None
    return reason and f"Random field theory was left out: {reason}."


def check(preview: Preview, settings: Settings) -> None:
    require_independent_images(preview, settings)
    random_field_rule(settings.clusters, preview.statistic)


def require_independent_images(preview: Preview, settings: Settings) -> None:
    """Refuse a parametric test that would quietly ignore what the user said of the data."""
    if settings.shuffling.whole_blocks:
        raise InputError(
            f"Random field theory cannot be used with whole_blocks: {_IGNORES_BLOCKS}. Set "
            "`methods` to 'robust' or 'permutation', or average each block's images first."
        )


def test(stat_map: StatMap, settings: Settings) -> ClusterResult:
    """Test the mass, extent and peak of a statistic image's clusters."""
    searched, clusters, laws = stat_map.searched_field, settings.clusters, settings.laws
    image, smoothness = searched.image, searched.smoothness
    domain = domain_on(image.grid, image.mask, clusters.connectivity)
    regions, about_atlas = regions_on(settings.regions.atlas_file, domain)
    if isinstance(smoothness, SurfaceSmoothness):
        assert isinstance(domain, Surface)
        found = surface_field_test(
            image.values, domain, image.statistic, smoothness, clusters, laws
        )
    else:
        assert isinstance(domain, Lattice)
        if settings.regions.search_mask_file is None:
            laws = replace(laws, fsl_volume=smoothness.fsl_volume)
        found = random_field_test(
            image.values, domain, image.statistic, smoothness.fwhm_voxels, clusters, laws
        )
    rule = found.test.observed.rule
    details = {
        "mass_model": laws.mass_model,
        "extent_model": laws.extent_model,
        **searched.details,
        "fsl_volume": laws.fsl_volume if laws.extent_model == "fsl" else None,
        "expected_clusters": found.expected_clusters,
        "expected_extent_voxels": found.expected_extent,
        "edge_corrected": edges_are_counted(found.field, rule),
        "set_level": asdict(found.set_level),
        "recommendation": recommendation(found.field, rule),
    }
    if isinstance(smoothness, SurfaceSmoothness) and is_liberal(smoothness, image.statistic):
        reason = "on a surface the law is too lenient with so few degrees of freedom"
        details["recommendation"] = {"method": "permutation", "reason": reason}
    warnings = searched.warnings + about_atlas + clusters.slips(image.statistic)
    peaks = found.peaks
    peak_p = {"p_peak": peaks.p, "p_fwe_peak": peaks.p_fwe, "q_fdr_peak": peaks.q_fdr}
    return cluster_result(
        "rft", found.test, details, warnings, regions, peaks=(peaks.voxels, peak_p)
    )


def memory_gb(size: Size, settings: Settings) -> float:
    return 0.28 + 2 * size.grid_gb + 6 * size.image_gb
