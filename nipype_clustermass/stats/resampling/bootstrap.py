"""The bootstrap-t of whole subjects, and the test for the skew that calls for it.

Both work on scores: each subject's errors, weighed as the tested effect weighs them. A voxel's
scores add up to 0, and their skew is that of the effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..geometry import Domain
from ..models.glm import float64_chunks, squared_lengths
from .draws.shuffles import seeded_draws
from .engine import NullImages, WholeImages

#: The bootstrap is very conservative where one subject is odd, so it needs this much evidence.
SKEW_P = 0.01

_N_FLIPS = 999
_PARTS_AN_AXIS = (1, 2, 3)
_BLOCK_VALUES = 1 << 22


def skew_p(scores: Floats, domain: Domain, tail: str, seed: int) -> float:
    """The P-value of a skew that would lengthen the tested tail of t, in the mask or a part of it.

    t has its long tail on the side where the errors have their short one.
    `scores` is (tested, V, subjects).
    """
    tiles = _tiles(domain)
    sums = np.hstack([_skew_terms(direction, tiles) for direction in scores])
    lengths = np.linalg.norm(sums, axis=0)
    sums = sums[:, lengths > 0] / lengths[lengths > 0]
    harms = {"positive": -sums, "negative": sums, "both": np.hstack([sums, -sums])}[tail]
    if not harms.size:
        return 1.0
    # The bootstrap's own streams are numbered from 0, and never reach this one.
    signs = np.random.default_rng([seed, 2**31]).choice([-1.0, 1.0], (_N_FLIPS, len(harms)))
    as_large = (signs @ harms).max(axis=1) >= harms.sum(axis=0).max() - 1e-9
    return (1 + int(as_large.sum())) / (1 + _N_FLIPS)


def can_show_skew(n_subjects: int, tail: str) -> bool:
    """Whether so many subjects have enough sign flips for `skew_p` to reach SKEW_P."""
    return (2 if tail == "both" else 1) * 0.5**n_subjects <= SKEW_P


def _skew_terms(scores: Floats, tiles: sparse.csr_array) -> Floats:
    """Each subject's sum over each tile of r³ - 3 c r, for its standardised scores r.

    The second term adds up to 0 over subjects. It takes out of the flips what estimating the effect
    took out of the skew. c is 1 where all subjects weigh alike.
    """
    n_subjects = scores.shape[1]
    cubes, firsts = np.zeros((2, tiles.shape[1], n_subjects))
    variances = np.zeros(n_subjects)
    for rows, chunk in float64_chunks(scores):
        spread = np.sqrt(squared_lengths(chunk) / n_subjects)
        standard = chunk / np.where(spread > 0, spread, 1)[:, None]
        squares = standard * standard
        members = tiles[rows].T
        cubes += members @ (squares * standard)
        firsts += members @ standard
        variances += squares.sum(axis=0) / len(scores)
    c = variances @ variances / max(variances.sum(), 1e-300)
    return (cubes - 3 * c * firsts).T


def _tiles(domain: Domain) -> sparse.csr_array:
    """Which points lie in the domain's box, in its halves and in its thirds along each axis."""
    places = domain.coordinates_mm(np.arange(len(domain)))
    shares = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-6)
    columns = []
    n_tiles = 0
    for parts in _PARTS_AN_AXIS:
        # A point on a boundary falls on one side, whatever the rounding.
        cells = np.minimum((shares * parts + 1e-4).astype(int), parts - 1)
        columns.append(n_tiles + cells @ [parts * parts, parts, 1])
        n_tiles += parts**3
    rows = np.tile(np.arange(len(domain)), len(columns))
    shape = (len(domain), n_tiles)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(columns))), shape=shape)


@dataclass(frozen=True)
class Bootstrap:
    """t or F images of subjects drawn with replacement. Draw 0 is the observed image.

    `scores` is (tested, V, subjects), and `observed` (V,).
    """

    scores: Floats
    observed: Floats
    signed: bool
    seed: int

    def source(self, tfce_domain: Domain | None) -> NullImages:
        at_once = int(np.clip(_BLOCK_VALUES // len(self.observed), 1, 64))
        return WholeImages(self.images, at_once, tfce_domain)

    def images(self, start: int, stop: int) -> Floats:
        """The (draws, V) images of draws `start` to `stop`."""
        n = self.scores.shape[2]
        picks = (seeded_draws(self.seed, start, stop, (n,)) * n).astype(int)
        counts = np.array([np.bincount(drawn, minlength=n) for drawn in picks], dtype=np.float64)
        images = np.empty((stop - start, len(self.observed)))
        for rows, _ in float64_chunks(self.scores[0]):
            scores = self.scores[:, rows].astype(np.float64).transpose(0, 2, 1)
            totals = counts @ scores
            squares = counts @ np.square(scores).sum(axis=0)
            tested = np.square(totals).sum(axis=0)
            variance = np.maximum(n * squares - tested, 1e-12 * squares + 1e-300) / (n - 1)
            if self.signed:
                images[:, rows] = totals[0] / np.sqrt(variance)
            else:
                images[:, rows] = tested / variance
        if start == 0:
            images[0] = self.observed
        return images
