"""ClusterReport: one self-contained HTML page."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.loading import read_contrast
from ...analysis.saving import write_report
from ...analysis.settings import ReportSettings
from ...io.files import read_record
from ...io.results import names
from ..base import InputFile, InputImage, Inputs, Interface, input_images
from ..specs import SurfaceInputs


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


def report_files(inputs: Inputs, folder: Path) -> dict[str, Any]:
    results = read_contrast(inputs.in_files, inputs.surface_files)
    page = ReportSettings(inputs.title, tuple(inputs.notes), inputs.background_file)
    mask = inputs.mask_file or (None if results.model_mask else inputs.stat_file)
    return write_report(results, folder, page, mask)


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
    _compute = staticmethod(report_files)
