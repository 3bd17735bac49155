"""Every screen finds what a plain float64 loop does, on data that are hard to round."""

import os
import subprocess
import sys

import numpy as np
import plain
import pytest
from numba.core.codegen import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.geometry.clusters import Excursions
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.fast.processor import HANDLES_BYTES
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.thresholds import ClusterSettings

V = 4500
NOISES = {
    "heavy tails": lambda rng, n: rng.standard_t(1.5, (V, n)),
    "smooth": lambda rng, n: ndimage.gaussian_filter1d(rng.standard_t(3, (V, n)), 2, axis=0),
    "ties": lambda rng, n: rng.integers(-2, 3, (V, n)) + 0.5 * (np.arange(n) == 1),
    "scales": lambda rng, n: (
        rng.standard_normal((V, n)) * np.geomspace(1, 1000, n) * rng.lognormal(0, 3, (V, 1))
    ),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kind", ["mean", "groups", "covariates", "F"])
@pytest.mark.parametrize(
    ("seed", "n", "tail"),
    [(0, 21, "positive"), (1, 10, "both"), (2, 95, "negative"), (3, 130, "both")],
)
def test_the_voxels_that_pass_and_each_maximum(noise, kind, seed, n, tail):
    rng = np.random.default_rng(seed)
    data, covariates = NOISES[noise](rng, n).astype("f4"), rng.standard_normal((n, 2))
    groups = np.column_stack([np.arange(n) % 3 == 0, np.ones(n)])
    design, contrast = {
        "mean": (np.ones((n, 1)), [1]),
        "groups": (groups, [1, 0]),
        "covariates": (np.hstack([groups, covariates]), [1, 0, 0, 0]),
        "F": (np.hstack([covariates, groups]), [[1, 0, 0, 0], [0, 1, 0, 0]]),
    }[kind]
    model = LinearModel.of(design, contrast)
    shuffles = Shuffles.plan(model, 100, seed)
    rule = ClusterSettings(tail="positive" if kind == "F" else tail).rule(model.statistic)
    source = ShuffledImages.of(data, Lattice(np.ones((V, 1, 1), bool)), model, shuffles).source()
    y = data.T.astype(float)
    y -= model.nuisance @ (model.nuisance.T @ y)
    # The second block takes another way to the maxima, if the first had many under the threshold.
    for start, stop in ((0, 70), (70, 100)):
        draws = zip(*shuffles.draw(start, stop), strict=True)
        images = np.array(
            [plain.statistic(y, signs[:, None] * design[order], contrast) for order, signs in draws]
        )
        found, expected = source.block(start, stop, rule), Excursions.of_images(images, rule)
        assert_array_equal(found.excursions.image, expected.image)
        assert_array_equal(found.excursions.voxel, expected.voxel)
        assert_allclose(found.max_stat, rule.heights(images).max(axis=1), rtol=1e-7)
    assert (source._sign_screen is not None) == (
        HANDLES_BYTES and kind in ("mean", "groups") and n < 100
    )


def test_maxima_under_the_threshold_need_no_whole_image(monkeypatch):
    data, model = NOISES["scales"](np.random.default_rng(0), 21), LinearModel.one_sample(21)
    lattice, rule = Lattice(np.ones((V, 1, 1), bool)), ClusterSettings().rule(model.statistic)
    data[:, -1] *= 0.5
    source = ShuffledImages.of(data, lattice, model, Shuffles.plan(model)).source()
    monkeypatch.delattr(type(source), "images")
    assert np.mean(source.block(0, 256, rule).max_stat < rule.threshold) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "features", ["", "+avx2,+fma", "+avx2,+fma,+avxvnni", "+avx2,+fma,+avx512f,+avx512bw"]
)
def test_each_instruction_set(tmp_path, features):
    if not set(features.split(",")) <= {"", *get_host_cpu_features().split(",")}:
        pytest.skip(f"the processor lacks one of {features}")
    environment = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": features,
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    folder = __file__.removesuffix("test_uneven_data.py")
    files = [__file__, f"{folder}test_screening.py"]
    words = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-m",
        "not slow",
        *files,
    ]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
