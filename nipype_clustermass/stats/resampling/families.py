"""Several contrasts of one design together: FWE across them, and their conjunction."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..geometry.clusters import ClusterTest
from ..pvalues import PValues
from .null import Null, share_at_least

#: The name of the cluster statistic whose FWE P-value covers every contrast.
ACROSS_CONTRASTS = "contrasts_mass"


@dataclass(frozen=True)
class Family:
    """Each draw's largest mass in each contrast.

    Contrasts are compared by their FWE P-values, which is never worse than Bonferroni's rule.
    Their masses do not compare even with one statistic: the heaviest null would hide the others.
    `maxima` has, for each contrast, (draws,) masses by the name of the null.
    """

    maxima: list[dict[str, Floats]]

    @staticmethod
    def largest_masses(nulls: Mapping[str, Null]) -> dict[str, Floats]:
        """One contrast's entry of `maxima`."""
        return {name: null.maxima(null.clusters.mass) for name, null in nulls.items()}

    def corrected(self, test: ClusterTest, member: int) -> ClusterTest:
        """One contrast's test, judged by its masses' FWE P-values over the whole family."""
        masses = test.observed.clusters.mass
        p = np.maximum(self.p_values(masses, member), test.p_fwe["mass"].value)
        # P falls with mass, and changes only at a draw's maximum.
        all_maxima = [maxima for by_null in self.maxima for maxima in by_null.values()]
        steps = np.sort(np.concatenate(all_maxima))
        too_small = steps[self.p_values(steps, member) > test.alpha]
        critical = float(too_small[-1]) if 0 < len(too_small) < len(steps) else None
        return replace(
            test,
            p_fwe={**test.p_fwe, ACROSS_CONTRASTS: PValues.from_value(p)},
            critical={**test.critical, ACROSS_CONTRASTS: critical},
            primary=ACROSS_CONTRASTS,
        )

    def p_values(self, masses: Floats, member: int) -> Floats:
        """The FWE P-values of one contrast's masses over the family: the largest over the nulls."""
        by_null = [_joint_p(masses, maxima, member) for maxima in self._by_null()]
        return np.max(by_null, axis=0)

    @property
    def corrections(self) -> list[str]:
        """The rules that the nulls use: "bonferroni", "smallest_p", or both."""
        paired = {_draws_pair_up(maxima) for maxima in self._by_null()}
        return sorted("smallest_p" if is_paired else "bonferroni" for is_paired in paired)

    def _by_null(self) -> Iterator[list[Floats]]:
        """Every contrast's maxima under each null. One that lacks a null brings its first."""
        for name in {name for nulls in self.maxima for name in nulls}:
            yield [nulls.get(name, next(iter(nulls.values()))) for nulls in self.maxima]


def _draws_pair_up(maxima: list[Floats]) -> bool:
    """Whether all contrasts have as many draws, which enumerations of different sizes do not."""
    return len({len(masses) for masses in maxima}) == 1


def _joint_p(masses: Floats, maxima: list[Floats], member: int) -> Floats:
    member_p = share_at_least(maxima[member], masses)
    if not _draws_pair_up(maxima):
        return np.minimum(len(maxima) * member_p, 1)
    p_of_draws = [share_at_least(draws, draws) for draws in maxima]
    least_p = np.sort(np.min(p_of_draws, axis=0))
    # Both are counts over the same number of draws, so they compare exactly.
    return np.maximum(np.searchsorted(least_p, member_p, side="right"), 1) / len(least_p)


def minimum_statistic(images: Floats, tail: str) -> Floats:
    """The (V,) least extreme of (contrasts, V) values; with both tails, 0 where signs differ.

    Each of its clusters lies inside one of every contrast, and has no more mass. So referring it to
    the most cautious of their nulls is valid if even one contrast is null (Nichols et al. 2005).
    """
    lowest, highest = images.min(axis=0), images.max(axis=0)
    if tail == "both":
        return np.maximum(lowest, 0) + np.minimum(highest, 0)
    return lowest if tail == "positive" else highest
