"""What the resampling tests share: drawing the null images, and the P-values that they give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...io.images.atlas import regions_on
from ...io.images.maps import BrainMap
from ...io.results import names
from ...io.results.null_file import Draws, StoredNull
from ...io.results.outputs import ClusterResult, Record
from ...io.results.tsv import ResultTable
from ...stats.arrays import Floats
from ...stats.geometry import Domain
from ...stats.geometry.tfce import enhance
from ...stats.resampling.engine import NullImages, resample, resample_beside
from ...stats.resampling.families import Family
from ...stats.resampling.null import critical_value, resampling_test, tfce_p_fwe, voxel_p_fwe
from ...stats.resampling.several_nulls import describe_nulls, highest, largest_p, most_cautious
from ...stats.thresholds import ClusterRule
from ..progress import progress_bar
from ..settings import Settings
from .cluster_result import CLUSTER_OUTPUTS, cluster_result

RESAMPLING_OUTPUTS = (*CLUSTER_OUTPUTS, "null_file", "voxel_logp_file")
GROUP_TEST_OUTPUTS = (*RESAMPLING_OUTPUTS, "stat_file", "tfce_file", "tfce_logp_file")


@dataclass(frozen=True)
class NullSource:
    """The `count` images of one null distribution. They are set up only when they are drawn."""

    count: int
    images: Callable[[], NullImages]


@dataclass(frozen=True)
class Resampling:
    """A test that is ready to be drawn.

    Attributes
    ----------
    observed : (V,) float
        The statistic, in the units of `rule`.
    nulls : dict
        By name. A test with only one names it as itself.
    details : dict
        For the summary.
    unit : str
        What the progress bar counts.
    lacks_observed : bool
        Whether the observed image must be put in the place of draw 0.
    digest : str
        Of the data and the design, by which shards know each other.
    """

    observed: Floats
    domain: Domain
    rule: ClusterRule
    nulls: Mapping[str, NullSource]
    details: Record
    warnings: tuple[str, ...]
    unit: str = "shuffles"
    lacks_observed: bool = False
    digest: str = ""


def draw(
    method: str, test: Resampling, settings: Settings, shard: int = 0, n_shards: int = 1
) -> StoredNull:
    """Record every cluster in one of `n_shards` equal shares of each null's images."""
    regions, about_atlas = regions_on(settings.regions.atlas_file, test.domain)
    draws = {}
    for name, source in test.nulls.items():
        share = range(source.count * shard // n_shards, source.count * (shard + 1) // n_shards)
        with progress_bar(len(share), test.unit) as progress:
            engine = (test.domain, test.rule, settings.resampling.num_threads, progress)
            if test.lacks_observed:
                null = resample_beside(test.observed, source.images(), source.count, *engine)
            else:
                null = resample(source.images(), share, *engine)
        draws[name] = Draws(null, source.count, share.start)
    return StoredNull(
        method,
        values=test.observed,
        domain=test.domain,
        rule=test.rule,
        alpha=settings.clusters.alpha,
        draws=draws,
        details=test.details,
        warnings=test.warnings + about_atlas,
        inputs_digest=test.digest,
        regions=regions,
    )


def resampling_result(
    stored: StoredNull, family: tuple[Family, int] | None = None
) -> ClusterResult:
    """Refer the observed clusters, voxels and TFCE to the null distributions of a whole test."""
    observed, method, nulls = stored.observed(), stored.method, stored.nulls
    tests = {name: resampling_test(observed, null, stored.alpha) for name, null in nulls.items()}
    test = most_cautious(list(tests.values()))
    outputs, about_tfce = _tfce(stored)
    details = stored.details | about_tfce
    if method not in nulls or len(nulls) > 1:
        details |= describe_nulls(tests, nulls)
    if family is not None:
        contrasts, place = family
        test = contrasts.corrected(test, place)
        details["n_contrasts"] = len(contrasts.maxima)
        details["across_contrasts_by"] = contrasts.corrections
    active = stored.active_points(observed, stored.alpha)
    result = cluster_result(method, test, details, stored.warnings, stored.regions, active)

    voxel_p = largest_p([voxel_p_fwe(observed, null) for null in nulls.values()])
    outputs["voxel_logp_file"] = _map(stored, "voxellogp", voxel_p.minus_log10)
    outputs["null_file"] = stored
    if "n_permutations" in details:  # A group's test computes a statistic of its own.
        outputs["stat_file"] = result.stat_map
    if "noise" in details:
        outputs["weights_file"] = _weights_table(details)
    return replace(result, outputs={**result.outputs, **outputs}, stored_null=stored)


def _tfce(stored: StoredNull) -> tuple[dict[str, Any], Record]:
    """Return TFCE's maps and what the summary says of them, if the draws have its maxima."""
    nulls = list(stored.nulls.values())
    if not len(nulls[0].max_tfce):
        return {}, {}
    enhanced = enhance(stored.values, stored.domain, stored.rule)
    p = largest_p([tfce_p_fwe(enhanced, null) for null in nulls])
    maps = {
        "tfce_file": _map(stored, "tfce", np.sign(stored.values) * enhanced),
        "tfce_logp_file": _map(stored, "tfcelogp", p.minus_log10),
    }
    return maps, {
        "tfce_critical": highest([critical_value(null.max_tfce, stored.alpha) for null in nulls]),
        "tfce_significant_voxels": p.significant(stored.alpha).sum(),
    }


def _map(stored: StoredNull, stat: str, values: Floats) -> BrainMap:
    return BrainMap.on(stored.domain, names.statmap(stat, stored.method), values)


def _weights_table(details: Record) -> ResultTable:
    noise, images = details["noise"], details["model"]["images"]
    columns = {"image": images, "subject": noise["subjects"], "weight": noise["weights"]}
    return ResultTable(names.WEIGHTS, columns)
