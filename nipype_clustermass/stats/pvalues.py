"""P-values that stay exact as counts and finite as logs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PValues:
    """P-values with their natural logs.

    Both are kept: a value underflows below 1e-308, and a share such as 50/1000 must not come
    back from its log a rounding error above alpha.
    """

    value: Floats
    log: Floats

    @classmethod
    def from_log(cls, log_p: ArrayLike) -> "PValues":
        log = np.minimum(np.asarray(log_p, dtype=np.float64), 0.0)
        return cls(np.exp(log), log)

    @classmethod
    def from_value(cls, p: ArrayLike) -> "PValues":
        value = np.asarray(p, dtype=np.float64)
        return cls(value, np.log(value))

    @property
    def minus_log10(self) -> Floats:
        return np.abs(self.log) / math.log(10)

    def significant(self, alpha: float) -> Bools:
        return self.value <= alpha

    def take(self, index: Ints) -> "PValues":
        return PValues(self.value[index], self.log[index])


def benjamini_hochberg(p: PValues) -> PValues:
    """The q-values: the least false discovery rate at which each test is significant."""
    order = np.argsort(p.log)
    scaled = p.log[order] - np.log(np.arange(1, len(order) + 1) / max(len(order), 1))
    return PValues.from_log(np.minimum.accumulate(scaled[::-1])[::-1]).take(np.argsort(order))
