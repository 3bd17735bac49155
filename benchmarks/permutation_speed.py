"""The cost of one more shuffle, for us and for our peers, in one run and on one thread each."""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import brain_noise, cost_of_one_more, describe_machine, write_subjects
from scipy import ndimage, stats
from threadpoolctl import threadpool_limits

from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.geometry.clusters import find_clusters
from nipype_clustermass.stats.geometry.masks import bounding_box, unmask
from nipype_clustermass.stats.models.glm import LinearModel, fit
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.engine import resample
from nipype_clustermass.stats.resampling.null import resampling_test
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.thresholds import ClusterSettings

Work = Callable[[int], object]

DATA, MASK_IMAGE = brain_noise()
MASK = np.asarray(MASK_IMAGE.dataobj) > 0
N = DATA.shape[1]
ONE_SAMPLE = np.ones((N, 1))
GROUPS_AND_COVARIATES = np.column_stack(
    [np.arange(N) % 2, np.ones(N), np.random.default_rng(1).standard_normal((N, 3))]
)


def ours(
    design: np.ndarray,
    p: float = 0.001,
    fwhm_mm: float = 0,
    tfce: bool = False,
    threads: int = 1,
    data: np.ndarray = DATA,
) -> Work:
    """All that a shuffle costs: every cluster is recorded, at 18-connectivity, and ranked."""
    model = LinearModel.of(design, np.eye(design.shape[1])[0])
    lattice = Lattice(MASK, affine=np.diag([2.0, 2, 2, 1]))
    fitted = fit(data, model)

    def work(count: int) -> object:
        shuffles = Shuffles.plan(model, count)
        images = ShuffledImages.of(data, lattice, model, shuffles, fwhm_mm, fitted)
        rule = ClusterSettings(threshold_p=p).rule(images.statistic)
        null = resample(images.source(tfce), range(count), lattice, rule, threads)
        return resampling_test(find_clusters(images.observed, lattice, rule), null, 0.05)

    return work


def nilearn(design: np.ndarray, p: float | None = 0.001, tfce: bool = False) -> Work:
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    masker = NiftiMasker(MASK_IMAGE).fit()
    has_covariates = design.shape[1] > 1
    return lambda count: permuted_ols(
        design[:, :1],
        DATA.T,
        design[:, 2:] if has_covariates else None,
        model_intercept=has_covariates,
        n_perm=count,
        two_sided_test=False,
        random_state=0,
        masker=masker,
        threshold=p,
        tfce=tfce,
        output_type="dict",
    )


def mne() -> Work:
    """MNE on whole volumes, cropped to the mask's bounding box."""
    from mne.stats import permutation_cluster_1samp_test

    box = bounding_box(MASK)
    volumes = np.array([unmask(column, MASK)[box] for column in DATA.T])
    return lambda count: permutation_cluster_1samp_test(
        volumes,
        threshold=stats.t.isf(0.001, N - 1),
        n_permutations=count,
        tail=1,
        buffer_size=None,
        verbose="error",
    )


def mne_masked() -> Work:
    """MNE on the mask's voxels alone, joined by a sparse adjacency matrix."""
    from mne.stats import permutation_cluster_1samp_test
    from sklearn.feature_extraction.image import grid_to_graph

    adjacency = grid_to_graph(*MASK.shape, mask=MASK)
    data = np.ascontiguousarray(DATA.T)
    return lambda count: permutation_cluster_1samp_test(
        data,
        threshold=stats.t.isf(0.001, N - 1),
        n_permutations=count,
        tail=1,
        adjacency=adjacency,
        buffer_size=None,
        verbose="error",
    )


def bare_product() -> Work:
    """BLAS's float32 product alone, on tiles that stay in cache."""
    whole = len(DATA) // 512 * 512
    tiles = np.ascontiguousarray(DATA[:whole].reshape(-1, 512, N).transpose(0, 2, 1))
    weights, out = np.ones((192, N), np.float32), np.empty((192, 512), np.float32)

    def work(count: int) -> None:
        for _ in range(count // 192):
            for tile in tiles:
                np.dot(weights, tile, out)

    return work


def plain_pseudo_t(fwhm_mm: float) -> Work:
    """What one would write first, with NumPy and SciPy."""
    sigma = fwhm_mm / 2 / np.sqrt(8 * np.log(2))
    weight = ndimage.gaussian_filter(MASK * 1.0, sigma, mode="constant")[MASK]
    data, rng = DATA.astype(np.float64), np.random.default_rng(0)
    squares = (data**2).sum(axis=1)

    def work(count: int) -> None:
        for _ in range(count):
            mean = data @ rng.choice([-1.0, 1.0], N) / N
            variance = unmask((squares - N * mean**2) / (N - 1), MASK)
            smooth = ndimage.gaussian_filter(variance, sigma, mode="constant")[MASK] / weight
            t = unmask(mean / np.sqrt(smooth / N), MASK)
            labels, _ = ndimage.label(t > 3.15, ndimage.generate_binary_structure(3, 2))
            np.bincount(labels[labels > 0], t[labels > 0] - 3.15)

    return work


def tfce_package() -> Work:
    """The transform alone, of one ready t image in the mask's bounding box."""
    from tfce import tfce

    t = unmask(stats.ttest_1samp(DATA, 0, axis=1).statistic, MASK)[bounding_box(MASK)]
    return lambda count: [tfce(t, connectivity=18, two_sided=False) for _ in range(count)]


def mrtrix() -> dict[str, Any]:
    """mrclusterstats tests extent only. It is left out where it is not installed."""
    if shutil.which("mrclusterstats") is None:
        return {}
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name)
    (folder / "images").write_text("\n".join(path.name for path in write_subjects(folder)))
    np.savetxt(folder / "design", ONE_SAMPLE)
    np.savetxt(folder / "contrast", [1])
    MASK_IMAGE.to_filename(folder / "mask.nii")
    words = "mrclusterstats images design contrast mask.nii out -errors ise -threshold 3.0902"

    def work(count: int) -> None:
        command = f"{words} -nthreads 0 -quiet -force -nshuffles {count}".split()
        subprocess.run(command, cwd=scratch.name, check=True, stderr=subprocess.DEVNULL)

    return {"mrclusterstats": (work, 4, 34)}


def rows() -> dict[str, Callable[[], dict[str, Any]]]:
    """For each row, its contenders with the lengths of their short and long runs. We come first."""
    return {
        "one-sample": lambda: {
            "ours": (ours(ONE_SAMPLE), 512, 40960),
            "nilearn": (nilearn(ONE_SAMPLE), 4, 34),
            "MNE, volumes": (mne(), 4, 44),
            "MNE, adjacency": (mne_masked(), 4, 104),
            "bare product": (bare_product(), 192, 192 * 30),
            **mrtrix(),
        },
        "threshold-0.01": lambda: {
            "ours": (ours(ONE_SAMPLE, 0.01), 512, 8192),
            "nilearn": (nilearn(ONE_SAMPLE, 0.01), 4, 24),
        },
        "covariates": lambda: {
            "ours": (ours(GROUPS_AND_COVARIATES), 512, 12288),
            "nilearn": (nilearn(GROUPS_AND_COVARIATES), 4, 24),
        },
        "pseudo-t": lambda: {
            "ours": (ours(ONE_SAMPLE, fwhm_mm=8), 20, 320),
            "plain loop": (plain_pseudo_t(8), 2, 22),
        },
        "tfce": lambda: {
            "ours": (ours(ONE_SAMPLE, tfce=True), 20, 170),
            "tfce package": (tfce_package(), 2, 32),
            "nilearn": (nilearn(ONE_SAMPLE, None, tfce=True), 1, 3),
        },
        "threads": lambda: {
            "ours, two threads": (ours(ONE_SAMPLE, threads=2), 512, 61440),
            "ours, one thread": (ours(ONE_SAMPLE), 512, 61440),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(rows()), default=list(rows()))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine("nilearn", "mne", "tfce"))
    print(f"{N} subjects, {len(DATA):,} voxels")
    for row in options.rows:
        runs = rows()[row]()
        with threadpool_limits(1):
            costs = cost_of_one_more(runs, options.repeats)
        own = next(iter(costs.values()))
        for name, cost in costs.items():
            print(f"{row:15} {name:18} {cost * 1000:9.3f} ms {cost / own:8.2f} x ours", flush=True)


if __name__ == "__main__":
    main()
