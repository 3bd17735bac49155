"""What a validation study is: cases to simulate, and the outcomes of each simulated data set."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ALPHA = 0.05

#: The measures whose value is a P-value, and whose result is the share at or below `ALPHA`. The
#: result of any other measure is its mean.
ERROR, POWER, UNCORRECTED = "error rate", "power", "uncorrected rate"

_QUICK_SHARE = 0.003
_FEWEST_DATA_SETS = 3


@dataclass(frozen=True)
class Outcome:
    """One number from one data set. The outcomes of a case differ only in `value` and `level`.

    Attributes
    ----------
    value : float
        For a test, its smallest P-value.
    condition : str
        What tells this outcome from others of its case and test.
    level : float
        For a test that should be exact here, its chance of rejecting given this data set's null
        distribution. Ties put that below alpha.
    limit : float, optional
        The highest error rate that is acceptable, for a test that is only approximate.
    published : float, optional
        The result that the study's paper prints.
    """

    test: str
    value: float
    threshold_p: float | None = None
    condition: str = ""
    measure: str = ERROR
    level: float = math.nan
    limit: float | None = None
    published: float | None = None


@dataclass(frozen=True)
class Case:
    """One kind of data set. `simulate` draws one and analyses it, and must be picklable."""

    name: str
    simulate: Callable[[np.random.Generator], list[Outcome]]
    n_data_sets: int = 1000

    def count(self, quick: bool) -> int:
        if quick:
            return max(_FEWEST_DATA_SETS, round(self.n_data_sets * _QUICK_SHARE))
        return self.n_data_sets


@dataclass(frozen=True)
class ValidationStudy:
    """Cases with one table and figure. The null P-values of `pp_tests` also get a P-P plot."""

    name: str
    title: str
    cases: tuple[Case, ...]
    pp_tests: tuple[str, ...] = ()

    def generator(self, case: Case, seed: int, data_set: int) -> np.random.Generator:
        """Return one data set's random stream, which no split of the work can change."""
        stream = zlib.crc32(f"{self.name}/{case.name}".encode())
        return np.random.default_rng([stream, data_set, seed])
