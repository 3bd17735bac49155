"""One number for each cluster on a page, though each test numbers its clusters by their mass."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from .content import ShownTest, cluster_key, group_by_clusters, peak_key


def numbered_alike(tests: list[ShownTest]) -> list[list[ShownTest]]:
    """The groups of tests with the same clusters, each row with its `number` on the page.

    The first test keeps its numbers. A cluster of a later group takes the number of the one that
    it overlaps most, or else a new one.
    """
    unused = count(1)
    numbered: list[list[ShownTest]] = []
    for group in group_by_clusters(tests):
        lead = group[0]
        numbers: dict[int, str] = {}
        for earlier, *_ in numbered:
            for place, earlier_place in _matching_clusters(lead, earlier):
                number = earlier.rows[earlier_place]["number"]
                if place not in numbers and number not in numbers.values():
                    numbers[place] = number
        by_key = {
            cluster_key(row): numbers.get(place) or str(next(unused))
            for place, row in enumerate(lead.rows)
        }
        numbered.append([_with_numbers(test, by_key) for test in group])
    return numbered


def _with_numbers(test: ShownTest, numbers: dict[tuple[str, ...], str]) -> ShownTest:
    return replace(test, rows=[row | {"number": numbers[cluster_key(row)]} for row in test.rows])


def _matching_clusters(test: ShownTest, other: ShownTest) -> Iterator[tuple[int, int]]:
    """Places in the two tables of clusters that share points and a sign, the surest first."""
    labels, other_labels = (shown.map_values("cluster_index_file") for shown in (test, other))
    if labels is None or other_labels is None:
        peaks = {peak_key(row): place for place, row in enumerate(other.rows)}
        for place, row in enumerate(test.rows):
            if peak_key(row) in peaks:
                yield place, peaks[peak_key(row)]
        return
    shared = (labels > 0) & (other_labels > 0)
    both = np.column_stack([labels[shared], other_labels[shared]]).astype(np.int64) - 1
    pairs, overlaps = np.unique(both, axis=0, return_counts=True)
    for place, other_place in pairs[np.argsort(-overlaps, kind="stable")].tolist():
        if test.rows[place]["sign"] == other.rows[other_place]["sign"]:
            yield place, other_place
