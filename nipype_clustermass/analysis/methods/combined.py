"""The test that combines each cluster's P-values for extent and intensity, with no new draws."""

from dataclasses import asdict, replace

from ...io.images.atlas import regions_on
from ...io.results.null_file import StoredNull
from ...io.results.outputs import ClusterResult
from ...setting import settings_of
from ...stats.resampling.combining import Combination, combined_test
from ...stats.resampling.several_nulls import describe_nulls, most_cautious
from ...stats.thresholds import alpha_slips
from ..memory import Size
from ..settings import Settings, named_settings
from .cluster_result import cluster_result

TAKES = (*settings_of(Combination), *named_settings("alpha", "atlas_file"))


def test(stored: StoredNull, settings: Settings) -> ClusterResult:
    """Test a resampling test's clusters again. Its alpha and atlas hold, unless others are set."""
    alpha, combination = settings.given.get("alpha", stored.alpha), settings.combination
    observed = stored.observed()
    tests = {
        name: combined_test(observed, null, combination, alpha)
        for name, null in stored.nulls.items()
    }
    details = {"combination": asdict(combination), "null_method": stored.method, **stored.details}
    if len(tests) > 1:
        details |= describe_nulls(tests, stored.nulls)
    regions, about_atlas = regions_on(settings.regions.atlas_file, stored.domain)
    result = cluster_result(
        "combined",
        most_cautious(list(tests.values())),
        details,
        stored.warnings + about_atlas + alpha_slips(alpha),
        regions or stored.regions,
        stored.active_points(observed, alpha),
    )
    return replace(result, stored_null=stored)


def memory_gb(size: Size, settings: Settings) -> float:
    null = size.null_gb(settings.resampling.n_permutations, settings)
    return 0.31 + 2 * size.grid_gb + 9 * size.image_gb + null
