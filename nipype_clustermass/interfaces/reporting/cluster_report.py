"""ClusterReport: one self-contained HTML page."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...errors import InputError, listing
from ...io.files import atomic, read_record, write_text
from ...io.images.grid import AS_STORED, Grid
from ...io.images.maps import AnyGrid
from ...io.images.masks import read_mask
from ...io.images.series import ImageSeries, read_volume
from ...io.results import names
from ...io.results.null_file import read_null
from ...io.results.tsv import read_tsv, write_tsv
from ...report.content import METHOD_TITLES, Content, SurfaceMap, TestResult, Volume
from ..base import InputFile, InputImage, Inputs, Interface, input_images
from ..specs import SurfaceInputs

_OTHER_RECORDS = {
    "model": (names.MODEL, "model"),
    "smoothness": (names.SMOOTHNESS, "smoothness"),
    "variance": (names.summary("smoothedvariance"), "summary"),
    "voxelwise": (names.summary("voxelwise"), "summary"),
    "conjunction": (names.summary("conjunction"), "summary"),
    "check": (names.summary("signflip"), "summary"),
}


class ClusterReportInputs(SurfaceInputs):
    in_files = input_images(
        mandatory=True,
        desc="outputs of our interfaces, in any order and under their own names. A cluster test "
        "needs its summary_file and cluster_table; other files add their sections",
    )
    mask_file = InputImage(desc="voxels analysed, to frame the slices")
    stat_file = InputImage(desc="stands in for mask_file, by its finite and non-zero voxels")
    background_file = InputFile(
        desc="image under the slices (default: the MNI template, a subject's scan, or the mask)"
    )
    title = traits.Str("Cluster inference", usedefault=True, desc="heading of the page")
    notes = traits.List(traits.Str, usedefault=True, desc="paragraphs to show under the heading")

    def _files_read_beside(self, named: list[Path]) -> list[Path]:
        """A subject's clusters are drawn on the scan that its model names."""
        models = [path for path in named if path.name.endswith(names.MODEL)]
        runs = [run for path in models for run in read_record(path, "model").get("runs", [])]
        return super()._files_read_beside(named) + [Path(run["image"]) for run in runs[:1]]


class ClusterReportOutputs(TraitedSpec):
    report_file = File(exists=True, desc="report.html")
    figure_file = File(exists=True, desc="PNG of the significant clusters of the page's first test")
    vector_figure_file = File(exists=True, desc="the same as SVG")
    table_file = File(exists=True, desc="TSV of those clusters, rounded for a paper")
    methods_file = File(exists=True, desc="the methods paragraph, and the two captions")
    references_file = File(exists=True, desc="BibTeX of the works that it cites")


def read_tests(
    files: Sequence[str], with_images: bool = True, meshes: Sequence[str] | None = None
) -> list[TestResult]:
    """The cluster tests among result files."""
    tests = []
    nulls = {}
    for method in METHOD_TITLES:
        summary_file = _find(files, names.summary(method))
        if summary_file is None:
            continue
        summary = read_record(summary_file, "summary")
        table = _find(files, names.cluster_table(method))
        if table is None:
            raise InputError(f"in_files holds {summary_file}, but not that test's cluster_table.")
        details = {}
        if with_images:
            details = _read_details(files, method, meshes)
            if null_file := _find(files, names.null(method)):
                nulls[method] = read_null(null_file).nulls
        stored = nulls.get(summary.get("null_method", method), {})
        null = stored.get(summary.get("deciding_null", ""), next(iter(stored.values()), None))
        tests.append(TestResult(summary, read_tsv(table), null=null, **details))
    if not tests:
        raise InputError(f"No cluster test's summary_file is among {listing(files, 5)}.")
    return tests


def _read_details(
    files: Sequence[str], method: str, meshes: Sequence[str] | None
) -> dict[str, Any]:
    labels = _map(_find_image(files, names.cluster_index(method)), meshes)
    peaks, values = _find(files, names.peak_table(method)), _find(files, names.values(method))
    return {
        "thresholded": _map(_find_image(files, names.statmap("thresholded", method)), meshes),
        "labels": labels and labels.values,
        "peaks": read_tsv(peaks) if peaks else [],
        "values": read_tsv(values) if values else None,
    }


def read_other_records(files: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The records among result files that are not a cluster test's, by their role."""
    records = {}
    for role, (name, kind) in _OTHER_RECORDS.items():
        if file := _find(files, name):
            records[role] = read_record(file, kind)
    if "conjunction" in records:
        records["model"] = records["conjunction"]["model"]
    return records


def read_findings(files: Sequence[str], notes: Sequence[str] = ()) -> dict[str, Any]:
    """What an index page says of one analysis."""
    tests = read_tests(files, with_images=False)
    records = [*read_other_records(files).values(), *(test.summary for test in tests)]
    warnings = list(notes)
    for record in records:
        warnings += record["warnings"]
    return {
        "n_significant": {test.title: test.summary["n_significant"] for test in tests},
        "warnings": list(dict.fromkeys(warnings)),
    }


def write_report(inputs: Inputs, folder: Path) -> dict[str, Any]:
    from ...report.page import render_report  # matplotlib is slow to import.

    files = inputs.in_files
    tests = read_tests(files, meshes=inputs.surface_files)
    mask, space_code = _frame(inputs, files, tests)
    records = read_other_records(files)
    content = Content(
        title=inputs.title,
        tests=tests,
        mask=mask,
        space_code=space_code,
        backdrop=_backdrop(inputs.background_file),
        records=records,
        notes=tuple(inputs.notes),
        scan=None if inputs.surface_files else _first_scan(records),
    )
    report = render_report(content)
    table = {name: [row[name] for row in report.table.rows] for name in report.table.columns}
    texts = [report.methods, f"Figure. {report.figure.caption}", f"Table. {report.table.caption}"]
    bibtex = "\n".join(reference.bibtex() for reference in report.references)
    return {
        "report_file": write_text(folder / names.REPORT, report.page),
        "figure_file": _write_bytes(folder / f"{names.FIGURE}.png", report.figure.png),
        "vector_figure_file": _write_bytes(folder / f"{names.FIGURE}.svg", report.figure.svg()),
        "table_file": write_tsv(folder / names.TABLE, table),
        "methods_file": write_text(folder / names.METHODS, "\n\n".join(texts) + "\n"),
        "references_file": write_text(folder / names.REFERENCES, bibtex),
    }


def _write_bytes(path: Path, content: bytes) -> Path:
    with atomic(path) as partial:
        partial.write_bytes(content)
    return path


def _frame(
    inputs: Inputs, files: list[str], tests: list[TestResult]
) -> tuple[Volume | SurfaceMap, int]:
    """The mask that frames the pictures, and the NIfTI code of its space."""
    found = [_find_image(files, names.statmap("thresholded", test.method)) for test in tests]
    maps = [image for image in found if image]
    if not maps:
        return Volume(np.ones((1, 1, 1), dtype=np.uint8), np.eye(4)), 0
    grid, *others = [ImageSeries.open(image, meshes=inputs.surface_files).grid for image in maps]
    turns = [other.reorientation_to(grid) for other in others]
    if any(turn is None or (turn != AS_STORED).any() for turn in turns):
        firsts = [image[0] for image in maps]
        raise InputError(f"The tests of one report must share a grid: {listing(firsts)} do not.")
    inside = np.ones(grid.shape, dtype=bool)
    mask_file = inputs.mask_file or _find_image(files, names.MASK) or inputs.stat_file
    if mask_file:
        inside, _ = read_mask(mask_file, grid)
    return _on(grid, inside.astype(np.uint8)), grid.sform_code if isinstance(grid, Grid) else 0


def _find_image(files: Sequence[str], name: str) -> list[str]:
    """The file, or the left and right, of the image that has this name as a volume."""
    stem = names.image_stem(name) or name
    found = [file for file in dict.fromkeys(files) if (names.image_stem(file) or "").endswith(stem)]
    if len({re.sub("hemi-[LR]_", "", file) for file in found}) > 1:
        raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
    return found


def _find(files: Sequence[str], name: str) -> str | None:
    found = [file for file in dict.fromkeys(files) if file.endswith(name)]
    if len(found) > 1:
        raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
    return found[0] if found else None


def _first_scan(records: dict[str, dict[str, Any]]) -> Volume | None:
    """A subject's own anatomy, if the run that the model names is still there."""
    try:
        series = ImageSeries.open(records["model"]["runs"][0]["image"])
        scan = _on(series.grid, np.nan_to_num(next(series.volumes())))
    except (KeyError, InputError):
        return None
    return scan if isinstance(scan, Volume) else None


def _backdrop(file: str | None) -> Volume | None:
    image = _map([file] if file else [], None)
    if isinstance(image, SurfaceMap):
        raise InputError(f"background_file must be a volume, and {file} is a CIFTI file.")
    return image


def _map(files: Sequence[str], meshes: Sequence[str] | None) -> Volume | SurfaceMap | None:
    if not files:
        return None
    values, grid = read_volume(files, "image for the report", meshes=meshes)
    return _on(grid, np.nan_to_num(values))


def _on(grid: AnyGrid, values: np.ndarray) -> Volume | SurfaceMap:
    if isinstance(grid, Grid):
        return Volume(values, grid.affine)
    return SurfaceMap(values.ravel(), grid.whole)


class ClusterReport(Interface):
    """Write a report of one analysis: pictures, tables, warnings and a methods paragraph.

    The report is one HTML file that needs no other. Tests that formed the same clusters stand side
    by side, and all must share a grid. The background may be any 3D image in the same world
    coordinates. The figure and table for a paper are of the test that assumes least: robust,
    permutation, rotation, Monte Carlo or random field, in that order.

    Examples
    --------
    >>> from pathlib import Path
    >>> from nipype_clustermass import ClusterMassRFT
    >>> test = ClusterMassRFT(stat_file="tstat.nii.gz", dof=11, fwhm_mm=9.0).run().outputs
    >>> files = [test.summary_file, test.cluster_table, test.thresholded_file]
    >>> report = ClusterReport(in_files=files)
    >>> Path(report.run().outputs.report_file).name
    'report.html'
    """

    input_spec = ClusterReportInputs
    output_spec = ClusterReportOutputs
    _compute = staticmethod(write_report)
