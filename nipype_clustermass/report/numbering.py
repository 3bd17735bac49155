"""One number for each cluster on a page, though each test numbers its own by its own mass."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from .content import TestResult, cluster_key, group_by_clusters


def numbered_alike(tests: list[TestResult]) -> list[list[TestResult]]:
    """The groups of tests with the same clusters, each row with its `number` on the page.

    The first test keeps its numbers. A cluster of a later group takes the number of the one that
    it overlaps most, or else a new one.
    """
    groups = group_by_clusters(tests)
    unused = count(1)
    earlier: list[TestResult] = []
    numbered = []
    for group in groups:
        lead = group[0]
        numbers: dict[int, str] = {}
        for other in earlier:
            for own, theirs in _matches(lead, other):
                number = other.rows[theirs]["number"]
                if own not in numbers and number not in numbers.values():
                    numbers[own] = number
        by_key = {
            cluster_key(row): numbers.get(place) or str(next(unused))
            for place, row in enumerate(lead.rows)
        }
        numbered.append([_with_numbers(test, by_key) for test in group])
        earlier.append(numbered[-1][0])
    return numbered


def _with_numbers(test: TestResult, numbers: dict[tuple[str, ...], str]) -> TestResult:
    return replace(test, rows=[row | {"number": numbers[cluster_key(row)]} for row in test.rows])


def _matches(test: TestResult, other: TestResult) -> Iterator[tuple[int, int]]:
    """Places in the two tables of clusters that share points and a sign, the surest first."""
    if test.labels is None or other.labels is None:
        peaks = {cluster_key(row)[:4]: place for place, row in enumerate(other.rows)}
        for place, row in enumerate(test.rows):
            if cluster_key(row)[:4] in peaks:
                yield place, peaks[cluster_key(row)[:4]]
        return
    shared = (test.labels > 0) & (other.labels > 0)
    both = np.column_stack([test.labels[shared], other.labels[shared]]).astype(np.int64) - 1
    pairs, overlaps = np.unique(both, axis=0, return_counts=True)
    for own, theirs in pairs[np.argsort(-overlaps, kind="stable")].tolist():
        if test.rows[own]["sign"] == other.rows[theirs]["sign"]:
            yield own, theirs
