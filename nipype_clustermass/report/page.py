"""The report: one HTML page that needs no other file, and the parts of it that a paper takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from ..errors import counted
from ..stats.resampling.robust import NULLS
from . import charts, viewer
from .canvas import Picture
from .content import (
    Content,
    Record,
    SurfaceMap,
    TestResult,
    counted_points,
    is_one_sample,
    point_names,
)
from .figure import BrainFigure, brain_figure, significant_map
from .methods_text import methods_paragraph, statistic_name, times
from .numbering import numbered_alike
from .paper import PaperTable, paper_table
from .references import Reference, cited_in
from .robust import deciding_null, weights_chart
from .table import format_p, side_by_side
from .template import anatomy_of
from .values import value_plots

_ROWS_SHOWN, _LATER_ROWS_SHOWN = 10, 3
_MOST_ROWS = 500


@dataclass(frozen=True)
class Report:
    """The figure and the table are of the page's first test."""

    page: str
    figure: BrainFigure
    table: PaperTable
    methods: str
    references: list[Reference]


def render_report(content: Content) -> Report:
    """The page of one analysis, with its pictures inside it."""
    groups = numbered_alike(content.tests)
    tests = [test for group in groups for test in group]
    records = [*content.records.values(), *(test.summary for test in tests)]
    choices = [record["kernel_choice"] for record in records if record.get("kernel_choice")]
    model = content.records.get("model")
    rft = next((test.summary for test in tests if test.method == "rft"), None)
    methods = methods_paragraph(content)
    references = cited_in(methods)
    robust = next((t for t in tests if t.method == "robust" and "noise" in t.summary), None)
    found = [row for row in side_by_side(tests[:1]).rows if row.significant_by]
    figure, table = brain_figure(tests[:1], found, content, for_paper=True), paper_table(tests[0])
    sections = [
        _section(group, content, figure if group is groups[0] else None) for group in groups
    ]
    plots = (value_plots(test, model) for test in tests) if model else ()
    page = render_template(
        "report.html",
        title=content.title,
        notes=[*content.notes, *_family_notes(content)],
        tests=tests,
        space=tests[0].summary,
        point=point_names(tests[0].summary),
        warnings=list(dict.fromkeys(text for r in records for text in r.get("warnings", []))),
        sections=sections,
        **_add_viewers(sections, content),
        values=next(filter(None, plots), None),
        paper=table,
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
        references=references,
    )
    return Report(page, figure, table, methods, references)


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


def _section(tests: list[TestResult], content: Content, of_paper: BrainFigure | None) -> Record:
    table = side_by_side(tests)
    significant = [place for place, row in enumerate(table.rows, start=1) if row.significant_by]
    shown = max([_ROWS_SHOWN if of_paper else _LATER_ROWS_SHOWN, *significant])
    listed = max(shown, _MOST_ROWS)
    found = [row for row in table.rows if row.significant_by]
    figure = None
    if significant_map(tests, content) is not None:
        is_alike = all(tests[0].title in row.significant_by for row in found)
        figure = of_paper if is_alike else None
        figure = figure or brain_figure(tests, found, content, for_paper=of_paper is not None)
    return {
        "tests": tests,
        "picture": figure and figure.picture,
        "any_significant": bool(found),
        "headings": table.headings,
        "rows": table.rows[:shown],
        "more_rows": table.rows[shown:listed],
        "n_unlisted": max(0, len(table.rows) - listed),
    }


def _add_viewers(sections: list[Record], content: Content) -> Record:
    """Give one to each section that has significant voxels, and return what they share."""
    mask, script = content.voxel_mask, viewer.script()
    frame = viewer.Frame.around(mask) if mask else None
    if mask is None or frame is None or script is None:
        return {}
    meshes = []
    for section in sections:
        stat = significant_map(section["tests"], content)
        if isinstance(stat, SurfaceMap):
            meshes = [own.name for own in stat.whole.structures if own.mesh is not None]
            stat = stat.voxels()
        if stat is not None and stat.values.any():
            section["viewer"] = frame.overlay(stat)
    if not any("viewer" in section for section in sections):
        return {}
    anatomy = frame.background(anatomy_of(content), mask)
    return {"script": script, "anatomy": anatomy, "meshes": meshes}


def _boundary_charts(tests: list[TestResult]) -> Iterator[Picture | None]:
    for test in tests:
        if test.method == "combined" and test.null is not None:
            yield charts.rejection_boundaries(test, test.null)
