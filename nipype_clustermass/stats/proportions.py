"""A measured rate and its exact binomial interval."""

from dataclasses import dataclass
from typing import Any

from scipy import special

_TAIL = 0.025


@dataclass(frozen=True)
class Proportion:
    """`count` events in `total` independent trials, with Clopper and Pearson's 95% interval."""

    count: int
    total: int

    @property
    def rate(self) -> float:
        return self.count / self.total

    @property
    def low(self) -> float:
        if self.count == 0:
            return 0.0
        return float(special.betaincinv(self.count, self.total - self.count + 1, _TAIL))

    @property
    def high(self) -> float:
        return 1 - Proportion(self.total - self.count, self.total).low

    def chance_of_as_many(self, rate: float) -> float:
        """The probability of at least this count, were `rate` the true one."""
        if self.count == 0:
            return 1.0
        return float(special.bdtrc(self.count - 1, self.total, rate))

    def chance_of_as_few(self, rate: float) -> float:
        return float(special.bdtr(self.count, self.total, rate))

    def compared_with(self, alpha: float) -> str:
        """Return "liberal", "nominal" or "conservative", by the interval against `alpha`."""
        if self.low > alpha:
            return "liberal"
        return "conservative" if self.high < alpha else "nominal"

    def describe(self, alpha: float) -> dict[str, Any]:
        return {
            "false_positives": self.count,
            "rate": self.rate,
            "low": self.low,
            "high": self.high,
            "verdict": self.compared_with(alpha),
        }
