"""ClusterReport: one self-contained HTML page."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.inputs import OnSurfaces
from ...analysis.loading import read_contrast
from ...analysis.plan import TITLES
from ...analysis.saving import write_report
from ...analysis.settings import ReportSettings
from ...io.files import as_list, read_record
from ...io.results import names
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import InputImage, input_images, with_settings


@with_settings(*settings_of(OnSurfaces), *settings_of(ReportSettings))
class ClusterReportInputs(InputSpec):
    in_files = input_images(
        mandatory=True,
        desc="outputs of our interfaces, in any order and under their own names. A cluster test "
        "needs its summary_file and cluster_table; other files add their sections",
    )
    mask_file = InputImage(desc="voxels analysed, to frame the slices")
    stat_file = InputImage(desc="stands in for mask_file, by its finite and non-zero voxels")
    title = traits.Str(TITLES["map"], usedefault=True, desc="heading of the page")
    notes = traits.List(traits.Str, usedefault=True, desc="paragraphs to show under the heading")

    def other_files(self) -> list[str]:
        """List the scan on which a subject's clusters are drawn, which its model names."""
        files = map(str, as_list(self.keywords().get("in_files", [])))
        models = [read_record(file, "model") for file in files if file.endswith(names.MODEL)]
        return [run["image"] for model in models for run in model.get("runs", [])[:1]]


class ClusterReportOutputs(TraitedSpec):
    report_file = File(exists=True, desc="report.html")
    figure_file = File(exists=True, desc="PNG of the significant clusters of the page's first test")
    vector_figure_file = File(exists=True, desc="the same as SVG")
    table_file = File(exists=True, desc="TSV of those clusters, rounded for a paper")
    methods_file = File(exists=True, desc="the methods paragraph, and the two captions")
    references_file = File(exists=True, desc="BibTeX of the works that it cites")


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

    def compute(self, folder: Path) -> dict[str, Any]:
        given = self.inputs.keywords()
        results = read_contrast(given["in_files"], given.get("surface_files"))
        mask = given.get("mask_file") or (None if results.model_mask else given.get("stat_file"))
        return write_report(results, folder, self.inputs.as_group(ReportSettings), mask)
