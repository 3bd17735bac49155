"""The report: one HTML page that needs no other file."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import jinja2
import numpy as np

from ..errors import counted
from ..stats.resampling.robust import NULLS
from . import charts
from .canvas import Picture
from .content import (
    Content,
    Record,
    SurfaceMap,
    TestResult,
    Volume,
    counted_points,
    group_by_clusters,
    is_one_sample,
    point_names,
)
from .glass_brain import glass_brain
from .methods_text import methods_paragraph, statistic_name, times
from .references import cited_in
from .robust import deciding_null, weights_chart
from .slices import slices
from .surfaces import surface_pictures
from .table import SideBySide, format_p, side_by_side
from .template import mni_template

_ROWS_SHOWN = 10
_MOST_ROWS = 500


def render_report(content: Content) -> str:
    """The HTML of one analysis, with its pictures inside it."""
    groups = group_by_clusters(content.tests)
    tests = [test for group in groups for test in group]
    records = [*content.records.values(), *(test.summary for test in tests)]
    choices = [record["kernel_choice"] for record in records if record.get("kernel_choice")]
    model = content.records.get("model")
    rft = next((test.summary for test in tests if test.method == "rft"), None)
    methods = methods_paragraph(content)
    robust = next((t for t in tests if t.method == "robust" and "noise" in t.summary), None)
    return render_template(
        "report.html",
        title=content.title,
        notes=[*content.notes, *_family_notes(content)],
        tests=tests,
        space=tests[0].summary,
        point=point_names(tests[0].summary),
        warnings=list(dict.fromkeys(text for r in records for text in r.get("warnings", []))),
        sections=[_section(group, content) for group in groups],
        null_charts=[chart for chart in map(charts.null_distribution, tests) if chart],
        boundaries=[chart for chart in _boundary_charts(tests) if chart],
        kernel_chart=charts.kernel_choice(choices[-1]) if choices else None,
        robust=robust,
        robust_text=robust and deciding_null(robust.summary),
        weights_chart=robust and weights_chart(robust.summary),
        null_words=NULLS,
        model=model,
        design_chart=charts.design_matrix(model) if model and not is_one_sample(model) else None,
        smoothness=content.records.get("smoothness"),
        rft=rft,
        advice=rft and _advice(rft, content.records),
        voxelwise=content.records.get("voxelwise"),
        check=content.records.get("check"),
        methods=methods,
        references=cited_in(methods),
    )


def render_template(template: str, **values: Any) -> str:
    """Fill one of this folder's templates. Values are escaped."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    """It keeps the templates that it has compiled, which takes longer than filling them."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nipype_clustermass", "report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "times": times,
        "statistic": statistic_name,
        "p": lambda value: format_p(repr(value)) if value else "< 1e-300",
        "number": lambda value: "none" if value is None else f"{value:.4g}",
        "counted": counted,
        "points": counted_points,
        "commas": "{:,}".format,
    }
    return environment


def _family_notes(content: Content) -> Iterator[str]:
    if conjunction := content.records.get("conjunction"):
        yield (
            f"These clusters are where all of these hold: {'; '.join(conjunction['contrasts'])}. "
            "The statistic is the least of theirs, so one contrast alone cannot make a cluster."
        )
    if any("n_contrasts" in test.summary for test in content.tests):
        alone = [
            f"the {t.title.lower()} test" for t in content.tests if "n_contrasts" not in t.summary
        ]
        if any("tfce_significant_voxels" in test.summary for test in content.tests):
            alone.append("TFCE")
        alone.append("every P-value for extent, peaks or single voxels")
        yield f"Not corrected across the contrasts: {'; '.join(alone)}."


def _advice(rft: Record, records: Mapping[str, Record]) -> str:
    """The data's own sign flips overrule the general guide."""
    resampling = (
        "rotation" if "runs" in records.get("model", {}) else "the robust or the permutation test"
    )
    if records.get("check", {}).get("warnings"):
        return f"{resampling}, since random field theory errs too often on these data"
    guide = rft["recommendation"]
    if "n_vertices" in rft:
        return f"{resampling}, since {guide['reason']}"
    either = "random field theory or " if guide["method"] == "rft" else ""
    return f"{either}{resampling}, since {guide['reason']} (after Hayasaka and Nichols, 2003)"


def _section(tests: list[TestResult], content: Content) -> Record:
    table = side_by_side(tests)
    significant = [place for place, row in enumerate(table.rows, start=1) if row.significant_by]
    shown = max([_ROWS_SHOWN, *significant])
    listed = max(shown, _MOST_ROWS)
    return {
        "tests": tests,
        "pictures": _brain_pictures(tests, table, content),
        "any_significant": any(row.significant_by for row in table.rows),
        "headings": table.headings,
        "rows": table.rows[:shown],
        "more_rows": table.rows[shown:listed],
        "n_unlisted": max(0, len(table.rows) - listed),
    }


def _brain_pictures(tests: list[TestResult], table: SideBySide, content: Content) -> list[Picture]:
    maps = [test.thresholded for test in tests if test.thresholded is not None]
    values = np.zeros(content.mask.values.shape)
    for own in reversed(maps):
        values = np.where(own.values != 0, own.values, values)
    if not values.any():
        return []
    mask, name = content.mask, tests[0].stat_name
    rows = [row for row in table.rows if row.significant_by]
    if isinstance(mask, SurfaceMap):
        return surface_pictures(SurfaceMap(values, mask.whole), name, rows, content.backdrop)
    stat, template = Volume(values, mask.affine), mni_template(mask, content.space_code)
    overview = [] if template is None else [glass_brain(stat, name, template)]
    return [*overview, slices(stat, name, rows, mask, content.backdrop or template or content.scan)]


def _boundary_charts(tests: list[TestResult]) -> Iterator[Picture | None]:
    for test in tests:
        if test.method == "combined" and test.null is not None:
            yield charts.rejection_boundaries(test, test.null)
