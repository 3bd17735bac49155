"""One image against several nulls. The largest P-value is valid whenever one of them is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.clusters import ClusterTest
from ..pvalues import PValues
from .null import Null


def largest_p(columns: Sequence[PValues]) -> PValues:
    """Each entry's largest P-value over the nulls."""
    return PValues.from_value(np.max([column.value for column in columns], axis=0))


def highest(critical_values: Sequence[float | None]) -> float | None:
    """The highest of the nulls' critical values; None if one of them has none."""
    known = [value for value in critical_values if value is not None]
    return max(known) if len(known) == len(critical_values) else None


def most_cautious(tests: Sequence[ClusterTest]) -> ClusterTest:
    """Merge the tests of the same clusters under each null, by their largest P-values."""
    first = tests[0]
    return replace(
        first,
        p={name: largest_p([test.p[name] for test in tests]) for name in first.p},
        p_fwe={name: largest_p([test.p_fwe[name] for test in tests]) for name in first.p_fwe},
        critical={
            name: highest([test.critical[name] for test in tests]) for name in first.critical
        },
        warnings=next((test.warnings for test in tests if test.warnings), ()),
    )


def describe_nulls(tests: Mapping[str, ClusterTest], nulls: Mapping[str, Null]) -> dict[str, Any]:
    """A summary of each null's results, with the name of the null that decided.

    That is the one that gave the leading cluster its P-value. Among several that did, and where
    there is no cluster, it is the one with the highest bar for significance.
    """
    described: dict[str, dict[str, Any]] = {
        name: {
            "n_draws": len(nulls[name]),
            "critical": test.critical[test.primary],
            "smallest_p_fwe": test.p_fwe[test.primary].value.min(initial=1),
            "n_significant": test.significant.sum(),
        }
        for name, test in tests.items()
    }

    p = {name: test.p_fwe[test.primary].value for name, test in tests.items()}
    shown = np.max(list(p.values()), axis=0)

    def strictness(name: str) -> tuple[float, float]:
        critical = described[name]["critical"]
        leading = p[name][shown.argmin()] if len(shown) else 1.0
        return leading, np.inf if critical is None else critical

    return {"nulls": described, "deciding_null": max(described, key=strictness)}
