"""Every kind of test on a real mesh: the left cortex of fsaverage5, which nilearn ships."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...analysis.registry import METHODS
from ...io.images.surfaces.grid import SurfaceGrid
from ...io.images.surfaces.meshes import read_meshes
from ...stats.arrays import Floats
from ...stats.geometry.grayordinates import Grayordinates
from ...stats.geometry.surface_kernel import SurfaceSmoother
from ...stats.geometry.surface_smoothness import surface_smoothness
from ...stats.rft.inference import Laws
from ...stats.rft.on_surfaces import surface_field_test
from ...stats.thresholds import ClusterSettings
from ..resampled import least_p, seeded
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_FINE_MM, _COARSE_MM = 10.0, 20.0
_LIMIT = 0.06


def surface_outcomes(rng: np.random.Generator, sample: Sample) -> list[Outcome]:
    """Return each test's least FWE P-value for a sample on a surface."""
    outcomes = []
    for method in ("permutation", "robust"):
        result = METHODS[method].run(sample.hypothesis, seeded(rng))
        outcomes.append(Outcome(f"{method} mass", least_p(result), 0.001, limit=_LIMIT))
    # The core's random field test would rebuild the mesh's graph for each threshold, which is
    # slow. These are its steps, and a test checks that the two agree.
    surface = result.outputs["null_file"].domain
    model = sample.model
    residuals = np.zeros((sample.data.shape[1], len(surface.whole)))
    residuals[:, surface.mask] = list(sample.study.residual_images())
    smoothness = surface_smoothness(residuals, surface.whole, surface.mask, model.dof)
    values = sample.hypothesis.fit.stat
    for threshold_p in (0.01, 0.001):
        settings = ClusterSettings(threshold_p)
        found = surface_field_test(values, surface, model.statistic, smoothness, settings, Laws())
        for name, p_fwe in found.test.p_fwe.items():
            outcomes.append(Outcome(f"rft {name}", p_fwe.value.min(initial=1), threshold_p))
    return outcomes


@cache
def _cortex() -> Grayordinates:
    from nilearn.datasets import fetch_surf_fsaverage

    (white,) = read_meshes([fetch_surf_fsaverage("fsaverage5")["white_left"]])
    whole = Grayordinates.of_meshes(CORTEX_LEFT=white.mesh)
    return replace(whole, storage={"format": "gifti"})


@cache
def _smoother(fwhm_mm: float) -> SurfaceSmoother:
    return SurfaceSmoother(_cortex(), np.ones(len(_cortex()), dtype=bool), fwhm_mm)


def _noise(rng: np.random.Generator, n_images: int, fwhm_mm: float) -> Floats:
    """Draw (V, n) noise of about unit variance."""
    smooth = _smoother(fwhm_mm).smooth(rng.standard_normal((n_images, len(_cortex())))).T
    return np.ascontiguousarray(smooth / smooth.std())


def _mean(data: Floats) -> Sample:
    grid = SurfaceGrid(_cortex())
    mask = np.ones(grid.shape, dtype=bool)
    return replace(Sample.one_group(data, mask), grid=grid)


def _stationary(rng: np.random.Generator) -> list[Outcome]:
    return surface_outcomes(rng, _mean(_noise(rng, 20, _FINE_MM)))


def _uneven(rng: np.random.Generator, n_images: int) -> list[Outcome]:
    # The smoother field's share of the variance rises from 0 at the back to 1 at the front.
    forward = _cortex().coordinates[:, 1:2]
    share = (forward - forward.min()) / np.ptp(forward)
    fine, coarse = (_noise(rng, n_images, fwhm) for fwhm in (_FINE_MM, _COARSE_MM))
    return surface_outcomes(rng, _mean(np.sqrt(1 - share) * fine + np.sqrt(share) * coarse))


SURFACES = ValidationStudy(
    "surfaces",
    "Error rates on a mesh",
    (
        Case("20 stationary images", _stationary, 600),
        Case("20 non-stationary images", partial(_uneven, n_images=20), 600),
        Case("10 non-stationary images", partial(_uneven, n_images=10), 600),
    ),
)
