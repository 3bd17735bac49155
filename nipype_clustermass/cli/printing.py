"""What a finished command says on the terminal."""

import sys
from pathlib import Path

import numpy as np

from ..interfaces.cluster_report import read_tests
from ..io import names
from ..io.files import read_record
from ..io.publish import published_files
from ..report.content import Record, TestResult, group_by_clusters
from ..report.methods_text import statistic_name
from ..report.table import side_by_side

_SCHEMES = {"flip": "sign flips", "permute": "permutations", "both": "permutations with sign flips"}
_OTHER_RECORDS = {
    names.MODEL: "model",
    names.summary("signflip"): "summary",
    names.summary("voxelwise"): "summary",
}


def print_results(folder: Path) -> None:
    """The warnings, the significant clusters of each contrast, and where the report is."""
    files = published_files(folder)
    prefixes = [f.removesuffix(names.REPORT) for f in files if f.endswith("_" + names.REPORT)]
    warnings: dict[str, None] = {}
    for prefix in prefixes or [""]:
        tests = read_tests([str(folder / f) for f in files if f.startswith(prefix)], False)
        if prefix:
            print(f"== {prefix.rstrip('_')} ==")
        if prefix + names.MODEL in files:
            _print_model(read_record(folder / (prefix + names.MODEL), "model"))
        for group in group_by_clusters(tests):
            _print_group(group)
        warnings |= dict.fromkeys(text for test in tests for text in test.summary["warnings"])
        for name, kind in _OTHER_RECORDS.items():
            if prefix + name in files:
                warnings |= dict.fromkeys(read_record(folder / (prefix + name), kind)["warnings"])
    sys.stdout.flush()
    for text in warnings:
        warn(text)
    print(f"Report: {folder / names.REPORT}")


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def _print_model(model: Record) -> None:
    if len(model["columns"]) == 1:
        return
    print(f"{model['n_images']} images, paired with the design by {model['paired_by'] or 'order'}")
    for row in np.atleast_2d(model["weights"])[:6]:
        terms = [f"{w:+.3g} {name}" for w, name in zip(row, model["columns"], strict=True) if w]
        print(f"Contrast: {' '.join(terms[:12])}{' ...' * (len(terms) > 12)}")


def _print_group(tests: list[TestResult]) -> None:
    first = tests[0].summary
    count = first["n_clusters"]
    print(
        f"{count} cluster{'s' * (count != 1)} of {statistic_name(first)} beyond "
        f"{first['threshold_stat']:.2f} (P < {first['threshold_p']:.3g}, tail: {first['tail']}) in "
        f"{'a small volume of ' * bool(first.get('small_volume'))}{first['n_voxels']:,} voxels"
    )
    for test in tests:
        summary, how = test.summary, ""
        if test.method == "permutation":
            how = f" ({summary['n_permutations']:,} {_SCHEMES[summary['shuffle']]})"
        print(
            f"  {test.title}{how}: {summary['n_significant']} significant by "
            f"{summary['significance_by']} at FWE P <= {summary['alpha']:g}"
        )
        if test.method == "permutation" and summary["tfce"]:
            print(f"  TFCE: {summary['tfce_significant_voxels']:,} voxels significant")
    table = side_by_side(tests, brief=True)
    rows = [[c.text + "*" * c.significant for c in r.cells] for r in table.rows if r.significant_by]
    if rows:
        header = [*table.headings[0][1], *(f"P {title.lower()}" for title, _ in table.headings[1:])]
        lines = [[name.replace("³", "3") for name in header], *rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print()
        for line in lines:
            print("  " + "  ".join(map(str.rjust, line, widths)))
    print()
