"""A contrast's results as plain text, for the terminal and for `repr`."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import counted, listing
from ..io.results.outputs import ContrastResults, Record
from ..stats.resampling.draws.schemes import SCHEME_NAMES
from ..stats.resampling.robust import NULLS
from .content import (
    ShownTest,
    counted_points,
    group_by_clusters,
    point_names,
    shown_tests,
    statistic_name,
)
from .table import SideBySide, side_by_side

_MOST_TERMS = 12
_PLAIN = str.maketrans("²³", "23")


def result_lines(contrasts: Mapping[str, ContrastResults]) -> Iterator[str]:
    """Each contrast's model and significant clusters, under its name if it has one."""
    for name, results in contrasts.items():
        tests, steps = shown_tests(results), results.step_summaries
        if name:
            yield f"== {name} =="
        if "model" in steps:
            yield from _model_lines(steps["model"])
        for group in group_by_clusters(tests):
            yield from _test_lines(group)
            yield from _table_lines(side_by_side(group, brief=True))
            yield ""
        if "voxelwise" in steps:
            counts = steps["voxelwise"]["n_significant"].items()
            found = ", ".join(f"{count:,} by {rule}" for rule, count in counts)
            yield f"Significant {point_names(tests[0].summary)[1]}: {found}"


def merged_warnings(contrasts: Mapping[str, ContrastResults]) -> list[str]:
    """Each warning once, the tests' first. One that some contrasts lack names those with it."""
    concerned: dict[str, dict[str, None]] = {}
    for name, results in contrasts.items():
        of_tests = [text for test in results.tests.values() for text in test.summary["warnings"]]
        for text in of_tests + results.warnings:
            concerned.setdefault(text, {})[name] = None
    return [
        f"{listing(names)}: {text}" if len(names) < len(contrasts) else text
        for text, names in concerned.items()
    ]


def _model_lines(model: Record) -> Iterator[str]:
    if len(model["columns"]) == 1:
        return
    if "runs" in model:
        yield f"{counted(model['n_images'], 'volume')} in {counted(len(model['runs']), 'run')}"
    else:
        pairing = model["paired_by"] or "order"
        yield f"{model['n_images']} images, paired with the design by {pairing}"
    for row in np.atleast_2d(model["weights"])[:6]:
        weights = zip(row, model["columns"], strict=True)
        terms = [f"{weight:+.3g} {name}" for weight, name in weights if weight]
        if len(terms) > _MOST_TERMS:
            terms[_MOST_TERMS:] = ["..."]
        yield f"Contrast: {' '.join(terms)}"


def _test_lines(tests: list[ShownTest]) -> Iterator[str]:
    """How these tests' clusters were formed, and how many each test finds significant."""
    first = tests[0].summary
    region = "a small volume of " if first.get("small_volume") else ""
    yield (
        f"{counted(first['n_clusters'], 'cluster')} of {statistic_name(first)} beyond "
        f"{first['threshold_stat']:.2f} (P < {first['threshold_p']:.3g}, tail: {first['tail']}) in "
        f"{region}{counted_points(first['n_voxels'], first)}"
    )
    for test in tests:
        summary, how = test.summary, ""
        if "shuffle" in summary and test.method == "permutation":
            whole = f" of {summary['n_blocks']} whole blocks" if summary["whole_blocks"] else ""
            how = f" ({summary['n_permutations']:,} {SCHEME_NAMES[summary['shuffle']]}{whole})"
        elif test.method == "robust" and "noise" in summary:
            how = f" (decided by {NULLS[summary['deciding_null']]})"
        yield (
            f"  {test.title}{how}: {summary['n_significant']} significant by "
            f"{test.criterion} at FWE P <= {summary['alpha']:g}"
        )
        if "tfce_significant_voxels" in summary:
            found = counted_points(summary["tfce_significant_voxels"], summary)
            yield f"  TFCE: {found} significant"


def _table_lines(table: SideBySide) -> Iterator[str]:
    """The clusters that some test finds, with a star on each significant P-value."""
    rows = []
    for row in table.rows:
        if row.significant_by:
            rows.append([f"{cell.text}*" if cell.significant else cell.text for cell in row.cells])
    if not rows:
        return
    (_, cluster_columns), *tests = table.headings
    header = cluster_columns + [f"P {title.lower()}" for title, _ in tests]
    lines = [[text.translate(_PLAIN) for text in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield ""
    for line in lines:
        yield "  " + "  ".join(map(str.rjust, line, widths))
