"""The settings that every cluster test shares, and the cluster-forming rule that they give."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, require_choice
from ..setting import choice, setting
from .arrays import Floats
from .distributions import Statistic

DEFAULT_THRESHOLD_P = 0.001
TAILS = ("positive", "negative", "both")
CONNECTIVITIES = (18, 6, 26)
MASS_DEFINITIONS = ("excess", "sum", "sum_z")

# Two numbers this close, relatively, are taken to be equal in theory. Float64 rounding in a
# statistic is about 1e-13, and distinct values this close are too rare to move a P-value.
TIE_TOLERANCE = 1e-10

_MOST_LENIENT_F_P = 0.02


@dataclass(frozen=True)
class ClusterRule:
    """How an image of `statistic` is cut into clusters, and how their mass is measured.

    `threshold` is a positive number in the statistic's units, whatever the tail.
    """

    statistic: Statistic
    threshold: float
    tail: str = "positive"
    mass_definition: str = "excess"

    @property
    def n_tails(self) -> int:
        return 2 if self.tail == "both" else 1

    @property
    def threshold_z(self) -> float:
        return float(self.statistic.to_z(self.threshold))

    @property
    def threshold_p(self) -> float:
        """The chance that a null voxel passes the threshold, in either tested tail."""
        return self.n_tails * math.exp(self.statistic.log_sf(self.threshold))

    @property
    def cutoff(self) -> float:
        """The threshold, raised so that rounding cannot lift a voxel that equals it over it."""
        return self.threshold * (1 + TIE_TOLERANCE)

    def in_units_of(self, statistic: Statistic) -> "ClusterRule":
        """The same rule for an image converted to another t or z scale."""
        threshold = float(statistic.convert(np.array([self.threshold]), self.statistic)[0])
        return replace(self, statistic=statistic, threshold=threshold)

    def heights(self, values: Floats) -> Floats:
        """Statistic values turned so that larger is always more extreme."""
        if self.tail == "both":
            return np.abs(values)
        return values if self.tail == "positive" else -values

    def mass_terms(self, heights: Floats) -> Floats:
        """What each voxel over the threshold adds to its cluster's mass."""
        match self.mass_definition:
            case "excess":
                return heights - self.threshold
            case "sum":
                return heights
            case "sum_z":
                return self.statistic.to_z(heights)
            case "excess_z":  # The mass of random field theory.
                return self.statistic.to_z(heights) - self.threshold_z
        raise InputError(f"Unknown mass_definition {self.mass_definition!r}.")


@dataclass(frozen=True)
class ClusterSettings:
    """How clusters are formed and judged, in every cluster test."""

    # It has no default of its own, so that giving both thresholds can be told from giving one.
    threshold_p: float | None = setting(
        "number",
        "cluster-forming threshold as an uncorrected P-value, split between the tails if both are "
        f"tested (default: {DEFAULT_THRESHOLD_P})",
    )
    threshold_stat: float | None = setting(
        "number", "cluster-forming threshold as a positive t, z or F value"
    )
    tail: str = choice(TAILS, "sign of the effects to test")
    connectivity: int = choice(
        CONNECTIVITIES, "neighbours of a voxel: faces 6, edges 18, corners 26"
    )
    alpha: float = setting("number", "significance level", 0.05)

    def __post_init__(self) -> None:
        require_choice("tail", self.tail, TAILS)
        require_choice("connectivity", self.connectivity, CONNECTIVITIES)
        check_alpha(self.alpha)
        if self.threshold_p is not None and self.threshold_stat is not None:
            raise InputError("Set either threshold_p or threshold_stat, not both.")
        if self.threshold_p is not None and not 0 < self.threshold_p < 0.5:
            raise InputError(
                f"threshold_p is a probability between 0 and 0.5, such as 0.001; got "
                f"{self.threshold_p:g}. For a t, z or F value, use threshold_stat."
            )
        if self.threshold_stat is not None and not 0 < self.threshold_stat < math.inf:
            raise InputError(
                f"threshold_stat must be a positive number; got {self.threshold_stat:g}. "
                "For negative effects, give its size and set `tail` to 'negative'."
            )

    def rule(self, statistic: Statistic, mass_definition: str = MASS_DEFINITIONS[0]) -> ClusterRule:
        """Resolve the threshold for one kind of statistic."""
        if not statistic.signed and self.tail == "negative":
            raise InputError(
                f"An {statistic.kind} test has one tail, which already covers effects of both "
                "signs. It has no direction, so `tail` cannot be 'negative'."
            )
        tail = self.tail if statistic.signed else "positive"
        threshold = self.threshold_stat
        if threshold is None:
            p = DEFAULT_THRESHOLD_P if self.threshold_p is None else self.threshold_p
            threshold = statistic.isf(p / 2 if tail == "both" else p)
        return ClusterRule(statistic, threshold, tail, mass_definition)

    def slips(self, statistic: Statistic) -> tuple[str, ...]:
        """Warn of values that are allowed, but were almost surely meant as another kind."""
        warnings = alpha_slips(self.alpha)
        if self.threshold_stat is None:
            return warnings
        share = self.rule(statistic).threshold_p
        passing = (
            f"threshold_stat is {self.threshold_stat:g}, which {share:.0%} of null voxels pass"
        )
        if self.threshold_stat < 1:
            return (*warnings, f"{passing}. If it is a P-value, give it as threshold_p instead.")
        if statistic.kind == "F" and share > _MOST_LENIENT_F_P and self.threshold_stat < 3.5:
            return (
                *warnings,
                f"{passing}, as it is a value of F. If it was meant as z or t, give its P-value "
                "as threshold_p instead.",
            )
        return warnings


def alpha_slips(alpha: float) -> tuple[str, ...]:
    """Warn if `alpha` looks like a confidence level."""
    if alpha < 0.5:
        return ()
    return (
        f"`alpha` is {alpha:g}, which allows a false result in {alpha:.0%} of studies. If that is "
        f"a confidence level, set `alpha` to {1 - alpha:.3g}.",
    )


def check_alpha(alpha: float) -> None:
    """Refuse a significance level that is no probability."""
    if not 0 < alpha < 1:
        raise InputError(f"`alpha` is a probability between 0 and 1, such as 0.05; got {alpha:g}.")
