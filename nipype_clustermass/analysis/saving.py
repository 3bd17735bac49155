"""Writing a contrast's results and report, and publishing several contrasts into one folder."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import Files, PathLike, as_list, write_bytes, write_text
from ..io.images.arrays import ArrayGrid
from ..io.images.grid import Grid
from ..io.images.maps import BrainMap
from ..io.images.masks import read_mask
from ..io.images.series import ImageSeries, read_volume
from ..io.images.surfaces.grid import ImagePaths, SurfaceGrid
from ..io.memory import Source, Sources
from ..io.results import names
from ..io.results.outputs import ContrastResults, Output
from ..io.results.publish import publish
from ..io.results.tsv import write_tsv
from ..report.scene import BrainScene, SurfaceMap, VolumeMap
from .settings import ReportSettings

DEFAULT_TITLE = "Cluster inference"

# They are large, and serve only the tests.
_UNSAVED_MODEL_OUTPUTS = ("residual_file", "component_file")


@dataclass(frozen=True)
class Findings:
    """What an index page says of a contrast: significant clusters by test title, and warnings."""

    n_significant: dict[str, int]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, results: ContrastResults) -> "Findings":
        counts = {test.title: test.summary["n_significant"] for test in results.tests.values()}
        return cls(counts, tuple(results.warnings))


@dataclass(frozen=True)
class WrittenContrast:
    """A contrast's files, as `write_contrast` returns them or as a list, and their prefix."""

    name: str
    prefix: str
    files: Mapping[str, Files] | Files
    findings: Findings


def write_contrast(
    results: ContrastResults, folder: Path, page: ReportSettings, prefix: str = ""
) -> dict[str, ImagePaths]:
    """Write every output and the report. The paths are keyed `<step or method>_<output>`."""
    files = {
        f"{name}_{key}": _write_output(output, folder, prefix)
        for name, step in {**results.steps, **results.tests}.items()
        for key, output in step.outputs.items()
        if name != "model" or key not in _UNSAVED_MODEL_OUTPUTS
    }
    report_files = write_report(results, folder, page, prefix=prefix)
    return files | {f"report_{key}": path for key, path in report_files.items()}


def write_report(
    results: ContrastResults,
    folder: Path,
    page: ReportSettings,
    mask: Sources | None = None,
    prefix: str = "",
) -> dict[str, Path]:
    """Write the page and the files for a paper, keyed as ClusterReport's outputs."""
    from ..report.page import render_report  # matplotlib is slow to import.

    title = DEFAULT_TITLE if page.title is None else page.title
    report = render_report(results, brain_scene(results, page, mask), title, page.notes)
    table = {name: [row[name] for row in report.table.rows] for name in report.table.columns}
    texts = [report.methods, f"Figure. {report.figure.caption}", f"Table. {report.table.caption}"]
    bibtex = "\n".join(reference.bibtex() for reference in report.references)

    def path(name: str) -> Path:
        return folder / (prefix + name)

    return {
        "report_file": write_text(path(names.REPORT), report.page),
        "figure_file": write_bytes(path(f"{names.FIGURE}.png"), report.figure.png),
        "vector_figure_file": write_bytes(path(f"{names.FIGURE}.svg"), report.figure.svg()),
        "table_file": write_tsv(path(names.TABLE), table),
        "methods_file": write_text(path(names.METHODS), "\n\n".join(texts) + "\n"),
        "references_file": write_text(path(names.REFERENCES), bibtex),
    }


def write_index(folder: Path, title: str, contrasts: Sequence[WrittenContrast]) -> Path:
    """Write the page that links each contrast's report."""
    from ..report.page import render_template

    reports = [
        {"title": contrast.name, "file": contrast.prefix + names.REPORT} | asdict(contrast.findings)
        for contrast in contrasts
    ]
    page = render_template("index.html", title=title, reports=reports)
    return write_text(folder / names.REPORT, page)


def publish_contrasts(
    folder: PathLike, title: str, contrasts: Sequence[WrittenContrast]
) -> list[Path]:
    """Copy each contrast's files under its prefix, with an index page if there are several."""
    files = {}
    for contrast in contrasts:
        groups: Any = contrast.files
        if isinstance(groups, Mapping):
            groups = list(groups.values())
        for file in as_list(groups):
            files[contrast.prefix + Path(file).name.removeprefix(contrast.prefix)] = Path(file)
    with TemporaryDirectory() as scratch:
        if len(contrasts) > 1:
            files[names.REPORT] = write_index(Path(scratch), title, contrasts)
        return publish(Path(folder), files)


def brain_scene(
    results: ContrastResults, page: ReportSettings, mask: Sources | None = None
) -> BrainScene | None:
    """What a contrast's clusters are drawn on. None without maps, or for an array.

    The pictures are framed by `mask`, or else by the model's mask or that of the statistic.
    """
    background = _read_background(page.background_file)
    tests = [test for test in results.tests.values() if "thresholded_file" in test.outputs]
    if not tests:
        return None
    thresholded = tests[0].outputs["thresholded_file"]
    if not isinstance(thresholded, BrainMap):
        raise InputError(
            "These results lie on a surface, and no null file among them holds its meshes. To draw "
            "them, give load_results the meshes as `surface`: one, or the left and the right."
        )
    grid = thresholded.grid
    if isinstance(grid, ArrayGrid):
        return None
    if mask:
        inside, _ = read_mask(mask, grid)
    elif analysed := results.model_mask or tests[0].stat_map:
        inside = analysed.mask
    else:
        inside = np.ones(grid.shape, dtype=bool)
    frame = inside.astype(np.uint8)
    if isinstance(grid, SurfaceGrid):
        return BrainScene(SurfaceMap(frame.ravel(), grid.whole), background=background)
    affine = grid.affine.astype(np.float32).astype(np.float64)  # As a NIfTI header holds it.
    return BrainScene(VolumeMap(frame, affine), grid.sform_code, background, _first_scan(results))


def _write_output(output: Output, folder: Path, prefix: str) -> ImagePaths:
    """Write an output under names that start with the prefix, even before a hemisphere's mark."""
    paths = [
        path.replace(path.with_name(prefix + path.name.replace(prefix, "", 1)))
        for path in map(Path, as_list(output.write(folder, prefix)))
    ]
    return paths if len(paths) > 1 else paths[0]


def _read_background(source: Source | None) -> VolumeMap | None:
    if not source:
        return None
    values, grid = read_volume(source, "image for the report")
    if not isinstance(grid, Grid):
        raise InputError(f"background_file must be a volume, and {source} is a CIFTI file.")
    return VolumeMap(np.nan_to_num(values), grid.affine)


def _first_scan(results: ContrastResults) -> VolumeMap | None:
    """The first volume of a subject's first run, if that is still there."""
    try:
        run: Any = results.scan or results.step_summaries["model"]["runs"][0]["image"]
        series = ImageSeries.open(run)
        scan = np.nan_to_num(next(series.volumes()))
    except (KeyError, InputError):
        return None
    return VolumeMap(scan, series.grid.affine) if isinstance(series.grid, Grid) else None
