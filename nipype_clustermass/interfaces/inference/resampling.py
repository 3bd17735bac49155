"""What the resampling interfaces share: running the draws, and the outputs of a finished null."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits
from tqdm import tqdm

from ...io.images.intent import Intent
from ...io.images.maps import write_map
from ...io.images.surfaces.grid import ImagePaths
from ...io.results import names
from ...io.results.cluster_test import write_cluster_test
from ...io.results.cluster_values import write_values
from ...io.results.null_file import Draws, StoredNull, write_null
from ...io.study import Hypothesis
from ...stats.geometry import Domain
from ...stats.geometry.tfce import enhance
from ...stats.resampling.engine import NullImages, Progress, resample
from ...stats.resampling.families import Family
from ...stats.resampling.null import critical_value, resampling_test, tfce_p_fwe, voxel_p_fwe
from ...stats.resampling.several_nulls import describe_nulls, highest, largest_p, most_cautious
from ...stats.thresholds import ClusterRule
from ..base import OutputImage
from ..specs import ResamplingInputs, ResamplingOutputs


class GroupTestInputs(ResamplingInputs):
    n_permutations = traits.Int(
        10000, usedefault=True, desc="shuffles, the observed data included; all, if no more exist"
    )
    whole_blocks = traits.Bool(
        False, usedefault=True, desc="shuffle the blocks as wholes, not the images within them"
    )
    tfce = traits.Bool(False, usedefault=True, desc="also do threshold-free cluster enhancement")


class GroupTestOutputs(ResamplingOutputs):
    stat_file = OutputImage(desc="the observed t, F or pseudo-t")
    tfce_file = OutputImage(desc="with tfce: the enhanced statistic, with its sign")
    tfce_logp_file = OutputImage(desc="with tfce: its -log10 FWE P")


class ValuesOutputs(TraitedSpec):
    values_file = File(exists=True, desc="TSV: each image's mean in each cluster")


@contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Progress]:
    """Shown only on a terminal, and only once the work has taken a second."""
    with tqdm(total=total, unit=f" {unit}", delay=1, disable=None, leave=False) as bar:
        yield bar.update


def draw_share(
    source: NullImages,
    count: int,
    domain: Domain,
    rule: ClusterRule,
    *,
    shard: int,
    n_shards: int,
    num_threads: int,
) -> Draws:
    """Run one of `n_shards` equal shares of `count` draws."""
    share = range(count * shard // n_shards, count * (shard + 1) // n_shards)
    with progress_bar(len(share), "shuffles") as progress:
        null = resample(source, share, domain, rule, num_threads, progress)
    return Draws(null, count, share.start)


def write_resampling_test(
    folder: Path, stored: StoredNull, family: tuple[Family, int] | None = None, **extras: Any
) -> dict[str, Any]:
    """Write the outputs that all resampling tests have. `extras` join the summary.

    `family` is that of several contrasts, with this one's place among them.
    """
    observed, method, nulls = stored.observed(), stored.method, stored.nulls
    tests = {name: resampling_test(observed, null, stored.alpha) for name, null in nulls.items()}
    test = most_cautious(list(tests.values()))
    details = stored.details | extras
    if method == "robust" or len(nulls) > 1:
        details |= describe_nulls(tests, nulls)
    if family is not None:
        contrasts, place = family
        test = contrasts.corrected(test, place)
        details["n_contrasts"] = len(contrasts.maxima)
        details["across_contrasts_by"] = contrasts.corrections
    voxel_p = largest_p([voxel_p_fwe(observed, null) for null in nulls.values()])
    active = stored.active_points(observed, stored.alpha)
    return {
        **write_cluster_test(
            folder, method, test, details, stored.warnings, stored.regions, active
        ),
        "null_file": write_null(folder / names.null(method), stored),
        "voxel_logp_file": write_map(
            folder / names.statmap("voxellogp", method), voxel_p.minus_log10, stored.domain
        ),
    }


def write_group_test(
    folder: Path, stored: StoredNull, family: tuple[Family, int] | None = None
) -> dict[str, Any]:
    """Write GroupTestOutputs from the null of a whole test."""
    rule, nulls = stored.rule, list(stored.nulls.values())

    def write(stat: str, values: np.ndarray, intent: Intent | None = None) -> ImagePaths:
        path = folder / names.statmap(stat, stored.method)
        return write_map(path, values, stored.domain, intent)

    smoothed = bool(stored.details.get("edf"))
    name = f"pseudo{rule.statistic.kind}" if smoothed else rule.statistic.kind
    outputs = {"stat_file": write(name, stored.values, Intent.of(rule.statistic, smoothed))}
    extras: dict[str, Any] = {}
    if len(nulls[0].max_tfce):
        enhanced = enhance(stored.values, stored.domain, rule)
        p = largest_p([tfce_p_fwe(enhanced, null) for null in nulls])
        outputs["tfce_file"] = write("tfce", np.sign(stored.values) * enhanced)
        outputs["tfce_logp_file"] = write("tfcelogp", p.minus_log10)
        extras = {
            "tfce_critical": highest([critical_value(n.max_tfce, stored.alpha) for n in nulls]),
            "tfce_significant_voxels": p.significant(stored.alpha).sum(),
        }
    return outputs | write_resampling_test(folder, stored, family, **extras)


def write_group_values(folder: Path, stored: StoredNull, tested: Hypothesis) -> dict[str, Any]:
    """Write ValuesOutputs, for a test that holds the images itself."""
    labels = stored.observed().labels
    return {"values_file": write_values(folder, stored.method, tested.stack, tested.record, labels)}
