"""The cost of one more shuffle, for us and for our peers, in one run and on one thread each."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import peers
from common import cost_of_one_more, describe_machine
from peers import DATA, MASK, ONE_SAMPLE, N, Work, bare_product, nilearn
from threadpoolctl import threadpool_limits

from nipype_clustermass.stats.fields import gaussian_field
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.geometry.clusters import find_clusters
from nipype_clustermass.stats.models.glm import LinearModel, fit
from nipype_clustermass.stats.models.mixed import MixedFit
from nipype_clustermass.stats.resampling.draws.repeats import Grouping
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.engine import NullImages, resample
from nipype_clustermass.stats.resampling.null import resampling_test
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.resampling.robust import RobustPlan, RobustTest, subject_noise
from nipype_clustermass.stats.resampling.weighted import VoxelwiseDesigns
from nipype_clustermass.stats.thresholds import ClusterSettings

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",  # NumPy sorts for TFCE.
}
LATTICE = Lattice(MASK, affine=np.diag([2.0, 2, 2, 1]))
MOST_DRAWS = 10**6

Runs = dict[str, Any]


def groups(n: int, n_covariates: int) -> np.ndarray:
    """A group's column, an intercept and covariates."""
    covariates = np.random.default_rng(1).standard_normal((n, n_covariates))
    return np.column_stack([np.arange(n) % 2, np.ones(n), covariates])


def first_column(design: np.ndarray) -> LinearModel:
    return LinearModel.of(design, np.eye(design.shape[1])[0])


def drawing(
    source: NullImages,
    observed: np.ndarray,
    statistic: Any,
    p: float = 0.001,
    threads: int = 1,
) -> Work:
    """All that a shuffle costs: every cluster is recorded, at 18-connectivity, and ranked."""
    rule = ClusterSettings(threshold_p=p).rule(statistic)
    clusters = find_clusters(observed, LATTICE, rule)
    return lambda count: resampling_test(
        clusters, resample(source, range(count), LATTICE, rule, threads), 0.05
    )


def ours(
    design: np.ndarray,
    p: float = 0.001,
    fwhm_mm: float = 0,
    tfce: bool = False,
    threads: int = 1,
    data: np.ndarray = DATA,
) -> Work:
    model = first_column(design)
    shuffles = Shuffles.plan(model, MOST_DRAWS)
    images = ShuffledImages.of(data, LATTICE, model, shuffles, fwhm_mm, fit(data, model))
    return drawing(images.source(tfce), images.observed, images.statistic, p, threads)


def more_subjects(n: int) -> np.ndarray:
    rng, data = np.random.default_rng(2), np.empty((len(DATA), n), dtype=np.float32)
    for column in data.T:
        column[:] = gaussian_field(rng, MASK.shape, 4)[MASK]
    return data


def uneven(folder: Path | None) -> Runs:
    """The voxels of pain21, whose studies differ thirtyfold in scale, tiled over the brain."""
    if folder is None:
        print("uneven: left out; it needs --pain21")
        return {}
    maps = np.stack([nib.load(path).get_fdata() for path in sorted(folder.glob("contrast_*"))], -1)
    voxels = maps[np.all(np.isfinite(maps) & (maps != 0), axis=-1)].astype(np.float32)
    ones = np.ones((voxels.shape[1], 1))
    return {
        "ours, even noise": (ours(ones, data=DATA[:, : len(ones)].copy()), 1024, 11264),
        "ours, pain21": (ours(ones, data=voxels[np.arange(len(DATA)) % len(voxels)]), 1024, 11264),
    }


def cohort() -> Runs:
    data = more_subjects(200)
    return {
        "bare products": (bare_product(data, 7), 64, 192),
        "ours": (ours(groups(200, 5), data=data), 256, 768),
    }


def robust_nulls(data: np.ndarray, design: np.ndarray) -> dict[str, Work]:
    model = first_column(design)
    plan = RobustPlan.of(model, Grouping(np.arange(N)), MOST_DRAWS, 0)
    test = RobustTest.of(data, LATTICE, model, plan, subject_noise(data, model, plan), "positive")
    return {
        name: drawing(null.source(None), test.observed, model.statistic)
        for name, null in test.nulls.items()
    }


def robust() -> Runs:
    """The bootstrap is drawn only for a skewed mean, so it has data of its own."""
    runs = {"permutation test": ours(groups(N, 3))} | robust_nulls(DATA, groups(N, 3))
    bootstrap = robust_nulls(1.13 - np.exp(DATA / 2), ONE_SAMPLE)["bootstrap"]
    return {name: (work, 256, 2304) for name, work in runs.items()} | {
        "bootstrap": (bootstrap, 32, 224)
    }


def mixed_effects() -> Runs:
    model = first_column(ONE_SAMPLE)
    variances = np.random.default_rng(3).lognormal(-1, 1, DATA.shape).astype(np.float32)
    design = VoxelwiseDesigns.of(DATA, MixedFit.for_testing(DATA, variances, model), model)
    source = design.shuffled(Shuffles.plan(model, MOST_DRAWS, weighted=True), None)
    return {
        "least squares": (ours(ONE_SAMPLE), 1024, 11264),
        "mixed effects": (drawing(source, design.observed, model.statistic), 32, 288),
    }


def rows(pain21: Path | None = None) -> dict[str, Callable[[], Runs]]:
    """For each row, its contenders with the lengths of their short and long runs."""
    return {
        "one-sample": lambda: {
            "ours": (ours(ONE_SAMPLE), 1024, 21504),
            "nilearn": (nilearn(ONE_SAMPLE), 2, 17),
        },
        "other-peers": lambda: {
            "ours": (ours(ONE_SAMPLE), 1024, 21504),
            "MNE, volumes": (peers.mne(), 4, 24),
            "MNE, adjacency": (peers.mne_masked(), 4, 44),
            **peers.mrtrix(),
        },
        "threshold-0.01": lambda: {
            "ours": (ours(ONE_SAMPLE, 0.01), 512, 4608),
            "nilearn": (nilearn(ONE_SAMPLE, 0.01), 2, 12),
        },
        "covariates": lambda: {
            "ours": (ours(groups(N, 3)), 256, 2304),
            "nilearn": (nilearn(groups(N, 3)), 2, 12),
        },
        "uneven": lambda: uneven(pain21),
        "subjects": lambda: {
            "30 subjects": (ours(ONE_SAMPLE), 1024, 11264),
            "300 subjects": (ours(np.ones((300, 1)), data=more_subjects(300)), 1024, 3072),
        },
        "cohort": cohort,
        "robust": robust,
        "mixed-effects": mixed_effects,
        "pseudo-t": lambda: {
            "ours": (ours(ONE_SAMPLE, fwhm_mm=8), 32, 160),
            "plain loop": (peers.plain_pseudo_t(8), 2, 12),
        },
        "tfce": lambda: {
            "ours": (ours(ONE_SAMPLE, tfce=True), 32, 160),
            "tfce package": (peers.tfce_package(), 2, 16),
        },
        "threads": lambda: {
            "ours, two threads": (ours(ONE_SAMPLE, threads=2), 2048, 34816),
            "ours, one thread": (ours(ONE_SAMPLE), 2048, 34816),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(rows()), default=list(rows()))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--avx2", action="store_true", help="hold our kernels and BLAS to AVX2")
    parser.add_argument("--pain21", type=Path, help="folder of that data set's contrast maps")
    options = parser.parse_args()
    if options.avx2 and not AVX2.items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | AVX2)
    warnings.simplefilter("ignore")
    print(describe_machine("nilearn", "tfce"))
    print(f"{N} subjects, {len(DATA):,} voxels{', AVX2 only' * options.avx2}")
    for row in options.rows:
        with threadpool_limits(1):
            costs = cost_of_one_more(rows(options.pain21)[row](), options.repeats)
        for name, cost in costs.items():
            ratio = cost / next(iter(costs.values()))
            print(f"{row:15} {name:18} {cost * 1000:9.3f} ms {ratio:8.2f} x the first", flush=True)


if __name__ == "__main__":
    main()
