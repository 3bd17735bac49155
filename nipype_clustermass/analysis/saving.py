"""Writing a contrast's results and report, and publishing several contrasts into one folder."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import PathLike, write_text
from ..io.images.arrays import ArrayGrid
from ..io.images.grid import Grid
from ..io.images.maps import BrainMap
from ..io.images.masks import read_mask
from ..io.images.series import ImageSeries, read_volume
from ..io.images.surfaces.grid import ImagePaths, SurfaceGrid
from ..io.memory import Source, Sources
from ..io.results import names
from ..io.results.outputs import ContrastResults
from ..io.results.publish import publish
from ..report.scene import BrainScene, SurfaceMap, VolumeMap
from .plan import TITLES
from .settings import ReportSettings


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
    """A contrast's files in a working folder, and the prefix that they are published under."""

    name: str
    prefix: str
    files: Sequence[PathLike]
    findings: Findings


def write_contrast(
    results: ContrastResults, folder: Path, page: ReportSettings
) -> dict[str, ImagePaths]:
    """Write every output and the report. The paths are keyed `<step or method>_<output>`."""
    files = {
        f"{name}_{key}": output.write(folder)
        for name, step in {**results.steps, **results.tests}.items()
        for key, output in step.outputs.items()
    }
    has_model = "model" in results.step_summaries
    for name, test in results.tests.items():
        # A null file holds the statistic that was tested, and so does a model of the same voxels.
        is_held = test.stored_null or (has_model and not test.summary.get("small_volume"))
        if test.stat_map and not is_held:
            files[f"{name}_stat_file"] = test.stat_map.write(folder)
    report_files = write_report(results, folder, page)
    return files | {f"report_{key}": path for key, path in report_files.items()}


def write_report(
    results: ContrastResults, folder: Path, page: ReportSettings, mask: Sources | None = None
) -> dict[str, Path]:
    """Write the page and the files for a paper, keyed as ClusterReport's outputs."""
    from ..report.page import write_page  # matplotlib is slow to import.

    title = TITLES["map"] if page.title is None else page.title
    return write_page(results, brain_scene(results, page, mask), title, page.notes, folder)


def publish_contrasts(folder: Path, title: str, contrasts: Sequence[WrittenContrast]) -> list[Path]:
    """Copy each contrast's files under its prefix, with an index page if there are several."""
    files: dict[str, Path] = {}
    reports = []
    for contrast in contrasts:
        files |= {contrast.prefix + path.name: path for path in map(Path, contrast.files)}
        link = {"title": contrast.name, "file": contrast.prefix + names.REPORT}
        reports.append(link | asdict(contrast.findings))
    with TemporaryDirectory() as scratch:
        if len(contrasts) > 1:
            from ..report.page import render_template

            index = render_template("index.html", title=title, reports=reports)
            files[names.REPORT] = write_text(Path(scratch, names.REPORT), index)
        return publish(folder, files)


def brain_scene(
    results: ContrastResults, page: ReportSettings, mask: Sources | None = None
) -> BrainScene | None:
    """Return what a contrast's clusters are drawn on, or None without maps or for an array.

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


def _read_background(source: Source | None) -> VolumeMap | None:
    if not source:
        return None
    values, grid = read_volume(source, "image for the report")
    if not isinstance(grid, Grid):
        raise InputError(f"background_file must be a volume, and {source} is a CIFTI file.")
    return VolumeMap(np.nan_to_num(values), grid.affine)


def _first_scan(results: ContrastResults) -> VolumeMap | None:
    """Read the first volume of a subject's first run, if that is still there."""
    try:
        run: Any = results.scan or results.step_summaries["model"]["runs"][0]["image"]
        series = ImageSeries.open(run)
        scan = np.nan_to_num(next(series.volumes()))
    except (KeyError, InputError):
        return None
    if not isinstance(series.grid, Grid):
        return None
    return VolumeMap(scan, series.grid.affine)
