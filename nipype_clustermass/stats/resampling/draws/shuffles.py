"""Which shuffles a permutation test uses: sign flips, permutations or both, within blocks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError
from ...arrays import Floats, Ints
from ...models.glm import LinearModel
from .schemes import block_means, block_numbers, choose_scheme, members_of

MOST_SHUFFLES = 10_000_000

# Random shuffles come in runs of this length, each from its own stream, so that shuffle k is the
# same however the work is split. Changing it changes every seeded result.
_STREAM_LENGTH = 256


@dataclass(frozen=True)
class Shuffles:
    """A numbered list of shuffles, of which the first leaves the data as they are.

    Attributes
    ----------
    units : (U, size) int
        The images that move and flip together: whole blocks, or else single images. A block that
        is smaller than the others, and so is only ever flipped, repeats its last image.
    strata : (U,) int
        Units change places only within a stratum.
    kinds : (U,) int
        Units of one kind have the same design rows, so exchanging them changes nothing.
    """

    scheme: str
    units: Ints
    strata: Ints
    kinds: Ints
    n_distinct: int
    count: int
    seed: int

    @classmethod
    def plan(
        cls,
        model: LinearModel,
        n_permutations: int = 10000,
        seed: int = 0,
        shuffle: str = "auto",
        blocks: ArrayLike | None = None,
        whole_blocks: bool = False,
        weighted: bool = False,
    ) -> "Shuffles":
        """Choose the scheme, and enumerate if no more than `n_permutations` shuffles exist.

        `weighted` images are all different, even where their rows of the design are equal.
        """
        check_draws("n_permutations", n_permutations, seed)
        n_images = len(model.design)
        numbers = block_numbers(blocks, n_images, whole_blocks)
        scheme = choose_scheme(model, shuffle, numbers, whole_blocks)
        if whole_blocks:
            units = members_of(numbers)
            strata: Ints = np.zeros(len(units), dtype=np.int64)
        else:
            units = np.arange(n_images)[:, None]
            strata = numbers
        rows = model.design[units].reshape(len(units), -1) + 0.0  # Makes -0.0 equal to 0.0.
        kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        if weighted:
            kinds = np.arange(len(units))
        n_distinct = 1 if scheme == "permute" else 2 ** len(units)
        if scheme != "flip":
            for stratum in np.unique(strata):
                n_distinct *= _count_orders(kinds[strata == stratum])
        count = min(n_distinct, n_permutations)
        return cls(scheme, units, strata, kinds, n_distinct=n_distinct, count=count, seed=seed)

    @property
    def enumerated(self) -> bool:
        return self.count == self.n_distinct

    def draw(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """Shuffles `start` to `stop`: image i is given `signs[k, i] * design[order[k, i]]`."""
        draw_units = self._enumerate if self.enumerated else self._sample
        unit_order, flipped = draw_units(start, stop)
        order = np.empty((stop - start, self.units.max() + 1), dtype=np.int64)
        signs = np.empty(order.shape)
        order[:, self.units] = self.units[unit_order]
        signs[:, self.units] = np.where(flipped, -1.0, 1.0)[:, :, None]
        return order, signs

    def moving_part(self, basis: Floats) -> Floats:
        """An orthonormal basis without the directions that no shuffle changes."""
        if basis.shape[1] == 0 or self.scheme == "both":
            return basis
        if self.scheme == "flip":
            return _across_units(basis, self.units)
        # Images that can take each other's places share an orbit.
        size = self.units.shape[1]
        orbits = np.empty(self.units.size, dtype=np.int64)
        orbits[self.units] = self.strata[:, None] * size + np.arange(size)
        moving = basis - block_means(basis, orbits)
        _, singular, right = np.linalg.svd(moving, full_matrices=False)
        return basis @ right[singular > 1e-12].T

    def _sample(self, start: int, stop: int) -> tuple[Ints, np.ndarray]:
        n_units = len(self.units)
        keys, coins = seeded_draws(self.seed, start, stop, (2, n_units)).transpose(1, 0, 2)
        order = np.tile(np.arange(n_units), (stop - start, 1))
        if self.scheme != "flip":
            order[:, np.argsort(self.strata, kind="stable")] = np.argsort(self.strata + keys / 2)
        flipped = (coins < 0.5) & (self.scheme != "permute")
        if start == 0:
            order[0], flipped[0] = np.arange(n_units), False
        return order, flipped

    def _enumerate(self, start: int, stop: int) -> tuple[Ints, np.ndarray]:
        n_units = len(self.units)
        rank = np.arange(start, stop)
        order = np.tile(np.arange(n_units), (len(rank), 1))
        flipped = np.zeros(order.shape, dtype=bool)
        if self.scheme != "permute":
            flipped = (rank[:, None] >> np.arange(n_units)) & 1 == 1
            rank = rank >> n_units
        if self.scheme != "flip":
            for stratum in np.unique(self.strata):
                members = np.flatnonzero(self.strata == stratum)
                rank, within = np.divmod(rank, _count_orders(self.kinds[members]))
                order[:, members] = members[_unrank(self.kinds[members], within)]
        return order, flipped


def seeded_draws(
    seed: int, start: int, stop: int, shape: tuple[int, ...], law: str = "random"
) -> Floats:
    """Random numbers for draws `start` to `stop`, the same in whatever runs they are asked for."""
    first = start // _STREAM_LENGTH
    streams = [
        getattr(np.random.default_rng([seed, stream]), law)((_STREAM_LENGTH, *shape))
        for stream in range(first, (stop - 1) // _STREAM_LENGTH + 1)
    ]
    return np.concatenate(streams)[start - first * _STREAM_LENGTH :][: stop - start]


def check_draws(name: str, count: int, seed: int) -> None:
    """Refuse a number of draws, given as the input `name`, or a seed that is out of range."""
    if not 2 <= count <= MOST_SHUFFLES:
        raise InputError(f"{name} must be between 2 and {MOST_SHUFFLES:,}; got {count}.")
    if seed < 0:
        raise InputError(f"`seed` must be 0 or more; got {seed}.")


def _across_units(basis: Floats, units: Ints) -> Floats:
    """The basis without the directions that lie in one unit, such as a subject's mean.

    A flip changes only their sign, so the flipped residuals have no part in them.
    """
    if units.shape[1] == 1:
        return basis
    inside = np.zeros((basis.shape[1], basis.shape[1]))
    for members in units:
        _, singular, right = np.linalg.svd(basis[np.unique(members)], full_matrices=False)
        unit_directions = right[singular > 1 - 1e-12]
        inside += unit_directions.T @ unit_directions
    if not inside.any():
        return basis
    shares, directions = np.linalg.eigh(inside)
    return basis @ directions[:, shares < 0.5]


def _count_orders(kinds: Ints) -> int:
    """The number of distinct orders of a multiset."""
    repeats = math.prod(math.factorial(int(count)) for count in np.bincount(kinds))
    return math.factorial(len(kinds)) // repeats


def _unrank(kinds: Ints, ranks: Ints) -> Ints:
    """For each rank, one distinct order of `kinds`, as indices into it. Rank 0 keeps the order."""
    _, example, kind_at, counts = np.unique(
        kinds, return_index=True, return_inverse=True, return_counts=True
    )
    rows = np.arange(len(ranks))
    left = np.tile(counts, (len(ranks), 1))
    total = np.full(len(ranks), _count_orders(kinds))
    order = np.empty((len(ranks), len(kinds)), dtype=np.int64)
    for place in range(len(kinds)):
        candidates = np.roll(np.arange(len(counts)), -kind_at[place])
        ways = total[:, None] * left[:, candidates] // (len(kinds) - place)
        reached = ways.cumsum(axis=1)
        pick = (reached > ranks[:, None]).argmax(axis=1)
        total = ways[rows, pick]
        ranks = ranks - (reached[rows, pick] - total)
        left[rows, candidates[pick]] -= 1
        order[:, place] = example[candidates[pick]]
    return order
