"""Every kind of test on a real mesh: the left cortex of fsaverage5, which nilearn ships."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...analysis.registry import METHODS
from ...analysis.settings import Settings
from ...io.images.surfaces.grid import SurfaceGrid
from ...io.images.surfaces.meshes import read_meshes
from ...stats.arrays import Floats
from ...stats.geometry.grayordinates import Grayordinates
from ...stats.geometry.surface_kernel import SurfaceSmoother
from ..resampled import least_p, mass_p
from ..sample import Sample
from ..study import Case, Outcome, Study

_FINE_MM, _COARSE_MM = 10.0, 20.0
_LIMIT = 0.06


def surface_outcomes(rng: np.random.Generator, sample: Sample) -> list[Outcome]:
    """Return each test's least FWE P-value for a sample on a surface."""
    outcomes = [
        Outcome(f"{method} mass", mass_p(rng, method, sample), 0.001, limit=_LIMIT)
        for method in ("permutation", "robust")
    ]
    stat_map = sample.stat_map()
    for threshold_p in (0.01, 0.001):
        rft = METHODS["rft"].run(stat_map, Settings.of(threshold_p=threshold_p))
        for statistic in ("mass", "extent", "peak"):
            outcomes.append(Outcome(f"rft {statistic}", least_p(rft, statistic), threshold_p))
    return outcomes


@cache
def _cortex() -> Grayordinates:
    from nilearn.datasets import fetch_surf_fsaverage

    (white,) = read_meshes([fetch_surf_fsaverage("fsaverage5")["white_left"]])
    return replace(Grayordinates.of_meshes(CORTEX_LEFT=white.mesh), storage={"format": "gifti"})


@cache
def _smoother(fwhm_mm: float) -> SurfaceSmoother:
    return SurfaceSmoother(_cortex(), np.ones(len(_cortex()), dtype=bool), fwhm_mm)


def _noise(rng: np.random.Generator, n_images: int, fwhm_mm: float) -> Floats:
    """Draw (V, n) noise of about unit variance."""
    smooth = _smoother(fwhm_mm).smooth(rng.standard_normal((n_images, len(_cortex())))).T
    return np.ascontiguousarray(smooth / smooth.std())


def _mean(data: Floats) -> Sample:
    grid = SurfaceGrid(_cortex())
    return Sample(data, [np.ones(data.shape[1])], mask=np.ones(grid.shape, dtype=bool), grid=grid)


def _stationary(rng: np.random.Generator) -> list[Outcome]:
    return surface_outcomes(rng, _mean(_noise(rng, 20, _FINE_MM)))


def _uneven(rng: np.random.Generator, n_images: int) -> list[Outcome]:
    # The smoother field's share of the variance rises from 0 at the back to 1 at the front.
    forward = _cortex().coordinates[:, 1:2]
    share = (forward - forward.min()) / np.ptp(forward)
    fine, coarse = (_noise(rng, n_images, fwhm) for fwhm in (_FINE_MM, _COARSE_MM))
    return surface_outcomes(rng, _mean(np.sqrt(1 - share) * fine + np.sqrt(share) * coarse))


SURFACES = Study(
    "surfaces",
    "Error rates on a mesh",
    (
        Case("20 stationary images", _stationary, 600),
        Case("20 non-stationary images", partial(_uneven, n_images=20), 600),
        Case("10 non-stationary images", partial(_uneven, n_images=10), 600),
    ),
)
