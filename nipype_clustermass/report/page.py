"""The report: one HTML page that needs no other file, and the parts of it that a paper takes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from ..errors import counted
from ..io.files import atomic, write_text
from ..io.results import names
from ..io.results.outputs import ContrastResults, Record
from ..io.results.tsv import write_tsv
from ..stats.resampling.robust import NULLS
from . import charts, viewer
from .canvas import Picture
from .content import (
    ShownTest,
    counted_points,
    is_one_sample,
    numbered_alike,
    point_names,
    shown_tests,
    statistic_name,
)
from .figure import brain_figure, significant_map
from .methods_text import methods_paragraph, times
from .references import cited_in
from .robust import deciding_null, weights_chart
from .scene import BrainScene, SurfaceMap
from .table import PaperTable, format_p, paper_table, side_by_side, significant_clusters
from .values import value_plots

_ROWS_SHOWN, _LATER_ROWS_SHOWN = 10, 3
_MOST_ROWS = 500


def write_page(
    results: ContrastResults,
    scene: BrainScene | None,
    title: str,
    notes: Sequence[str],
    folder: Path,
) -> dict[str, Path]:
    """Write one contrast's page, with its pictures inside it, and the files for a paper."""
    by_soundness = shown_tests(results)
    steps = results.step_summaries
    groups = numbered_alike(by_soundness)
    tests = [test for group in groups for test in group]
    records = [*steps.values(), *(test.summary for test in tests)]
    choices = [record["kernel_choice"] for record in records if record.get("kernel_choice")]
    model = steps.get("model")
    rft = next((test.summary for test in tests if test.method == "rft"), None)
    methods = methods_paragraph(by_soundness, steps)
    weighted = (test for test in tests if test.method == "robust" and "noise" in test.summary)
    robust = next(weighted, None)
    figure = brain_figure(tests[:1], significant_clusters(tests[0]), scene, for_paper=True)
    table = paper_table(tests[0])
    warnings = (text for record in records for text in record.get("warnings", []))
    sections = [_section(groups[0], scene, figure)]
    sections += [_section(group, scene, None) for group in groups[1:]]
    plots = (value_plots(test, model) for test in tests) if model else ()
    design_chart = None
    if model and not is_one_sample(model):
        design_chart = charts.design_matrix(model)
    page = render_template(
        "report.html",
        title=title,
        notes=[*notes, *_family_notes(by_soundness, steps)],
        tests=tests,
        space=tests[0].summary,
        point=point_names(tests[0].summary),
        warnings=list(dict.fromkeys(warnings)),
        sections=sections,
        **_add_viewers(sections, scene),
        values=next(filter(None, plots), None),
        paper=table,
        null_charts=[chart for chart in map(charts.null_distribution, tests) if chart],
        boundaries=[chart for chart in map(charts.rejection_boundaries, tests) if chart],
        kernel_chart=charts.kernel_choice(choices[-1]) if choices else None,
        robust=robust,
        robust_text=robust and deciding_null(robust.summary),
        weights_chart=robust and weights_chart(robust.summary),
        null_words=NULLS,
        model=model,
        design_chart=design_chart,
        smoothness=steps.get("smoothness"),
        rft=rft,
        advice=rft and _advice(rft, steps),
        voxelwise=steps.get("voxelwise"),
        check=steps.get("check"),
        methods=methods,
        references=cited_in(methods),
    )
    report_file = write_text(folder / names.REPORT, page)
    return {"report_file": report_file} | _write_paper(folder, figure, table, methods)


def _write_paper(folder: Path, figure: Picture, table: PaperTable, methods: str) -> dict[str, Path]:
    """Write the first test's figure and table, and the methods with their references."""
    columns = {name: [row[name] for row in table.rows] for name in table.columns}
    texts = [methods, f"Figure. {figure.caption}", f"Table. {table.caption}"]
    bibtex = "\n".join(reference.bibtex() for reference in cited_in(methods))
    return {
        "figure_file": _write_bytes(folder / f"{names.FIGURE}.png", figure.png),
        "vector_figure_file": _write_bytes(folder / f"{names.FIGURE}.svg", figure.svg()),
        "table_file": write_tsv(folder / names.TABLE, columns),
        "methods_file": write_text(folder / names.METHODS, "\n\n".join(texts) + "\n"),
        "references_file": write_text(folder / names.REFERENCES, bibtex),
    }


def _write_bytes(path: Path, content: bytes) -> Path:
    with atomic(path) as partial:
        partial.write_bytes(content)
    return path


def render_dataset(
    title: str, statuses: Mapping[str, Record], notes: Sequence[str], in_own_folders: bool
) -> str:
    """A data set's index page. `statuses` has the group's outcome and each subject's."""
    subjects = [name for name in statuses if name.startswith("sub-")]
    groups = [name for name in statuses if name not in subjects]
    return render_template(
        "dataset.html",
        title=title,
        statuses=statuses,
        sections={"Group": groups, "Subjects": subjects},
        notes=notes,
        in_own_folders=in_own_folders,
    )


def render_template(template: str, **values: Any) -> str:
    """Fill one of this folder's templates. Values are escaped."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    """The one Jinja environment, since compiling a template takes longer than filling it."""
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


def _family_notes(tests: list[ShownTest], steps: Mapping[str, Record]) -> Iterator[str]:
    """Explain a conjunction, and say what a correction across contrasts leaves out."""
    if conjunction := steps.get("conjunction"):
        yield (
            f"These clusters are where all of these hold: {'; '.join(conjunction['contrasts'])}. "
            "The statistic is the least of theirs, so one contrast alone cannot make a cluster."
        )
    if any("n_contrasts" in test.summary for test in tests):
        alone = [
            f"the {test.title.lower()} test" for test in tests if "n_contrasts" not in test.summary
        ]
        if any("tfce_significant_voxels" in test.summary for test in tests):
            alone.append("TFCE")
        alone.append("every P-value for extent, peaks or single voxels")
        yield f"Not corrected across the contrasts: {'; '.join(alone)}."


def _advice(rft: Record, steps: Mapping[str, Record]) -> str:
    """Which test to use, and why. Sign flips of these data overrule the general guide."""
    resampling = (
        "rotation" if "runs" in steps.get("model", {}) else "the robust or the permutation test"
    )
    if steps.get("check", {}).get("warnings"):
        return f"{resampling}, since random field theory errs too often on these data"
    guide = rft["recommendation"]
    if "n_vertices" in rft:
        return f"{resampling}, since {guide['reason']}"
    either = "random field theory or " if guide["method"] == "rft" else ""
    return f"{either}{resampling}, since {guide['reason']} (after Hayasaka and Nichols, 2003)"


def _section(tests: list[ShownTest], scene: BrainScene | None, of_paper: Picture | None) -> Record:
    """What clusters.html shows of tests with the same clusters. The first gets `of_paper`."""
    table = side_by_side(tests)
    significant = [place for place, row in enumerate(table.rows, start=1) if row.significant_by]
    shown = max([_ROWS_SHOWN if of_paper else _LATER_ROWS_SHOWN, *significant])
    listed = max(shown, _MOST_ROWS)
    found = [row for row in table.rows if row.significant_by]
    figure = None
    if (found and tests[0].is_array) or significant_map(tests, scene) is not None:
        is_alike = all(tests[0].title in row.significant_by for row in found)
        if of_paper and is_alike:
            figure = of_paper
        else:
            figure = brain_figure(tests, found, scene, for_paper=of_paper is not None)
    return {
        "tests": tests,
        "picture": figure,
        "any_significant": bool(found),
        "headings": table.headings,
        "rows": table.rows[:shown],
        "more_rows": table.rows[shown:listed],
        "n_unlisted": max(0, len(table.rows) - listed),
    }


def _add_viewers(sections: list[Record], scene: BrainScene | None) -> Record:
    """Give a viewer to each section that has significant voxels, and return what they share."""
    if scene is None or (mask := scene.voxel_mask) is None:
        return {}
    grid, script = viewer.ViewerGrid.around(mask), viewer.script()
    if grid is None or script is None:
        return {}
    meshes = []
    for section in sections:
        stat = significant_map(section["tests"], scene)
        if isinstance(stat, SurfaceMap):
            meshes = stat.mesh_names
            stat = stat.voxels()
        if stat is not None and stat.values.any():
            section["viewer"] = grid.overlay(stat)
    if not any("viewer" in section for section in sections):
        return {}
    anatomy = grid.background(scene.anatomy, mask)
    return {"script": script, "anatomy": anatomy, "meshes": meshes}
