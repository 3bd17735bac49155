"""IndexReport: a step of our workflows, which links several reports from one page."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.loading import read_contrast
from ...analysis.saving import Findings, WrittenContrast, write_index
from ...io.results import names
from ..base import InputFile, Inputs, InputSpec, Interface


class IndexReportInputs(InputSpec):
    title = traits.Str(mandatory=True, desc="heading of the page")
    links = traits.List(
        traits.Tuple(traits.Str, traits.Str), mandatory=True, desc="texts with relative paths"
    )
    in_files = traits.List(traits.List(InputFile()), mandatory=True, desc="each link's results")


class IndexReportOutputs(TraitedSpec):
    report_file = File(exists=True, desc="report.html")


def index_reports(inputs: Inputs, folder: Path) -> dict[str, Any]:
    contrasts = []
    for (name, page), files in zip(inputs.links, inputs.in_files, strict=True):
        findings = Findings.of(read_contrast(files, with_images=False))
        contrasts.append(WrittenContrast(name, page.removesuffix(names.REPORT), files, findings))
    return {"report_file": write_index(folder, inputs.title, contrasts)}


class IndexReport(Interface):
    """Write a page that links several reports, with each one's findings and warnings."""

    input_spec = IndexReportInputs
    output_spec = IndexReportOutputs
    _compute = staticmethod(index_reports)
