"""The programs that a shuffle of ours is timed against, and the data that all are given."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import brain_noise, write_subjects
from scipy import ndimage, stats

from nipype_clustermass.stats.geometry.masks import bounding_box, unmask

Work = Callable[[int], object]

DATA, MASK_IMAGE = brain_noise()
MASK = np.asarray(MASK_IMAGE.dataobj) > 0
N = DATA.shape[1]
ONE_SAMPLE = np.ones((N, 1))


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


def bare_product(data: np.ndarray = DATA, n_columns: int = 1) -> Work:
    """BLAS's float32 products alone, on tiles that stay in cache."""
    whole, n = len(data) // 512 * 512, data.shape[1]
    tiles = np.ascontiguousarray(data[:whole].reshape(-1, 512, n).transpose(0, 2, 1))
    at_once = 64 if n_columns > 1 else 192
    weights = np.ones((at_once * n_columns, n), np.float32)
    out = np.empty((len(weights), 512), np.float32)

    def work(count: int) -> None:
        for _ in range(count // at_once):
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
