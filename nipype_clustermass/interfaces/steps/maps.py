"""The one step of the workflow for a statistic image."""

from nipype.interfaces.base import traits

from ...analysis.inputs import MapInputs
from ...analysis.maps import infer_map, plan_map
from ...analysis.plan import Plan
from ...analysis.settings import Settings, named_settings
from ...io.results.outputs import ContrastResults
from ...setting import settings_of
from ..specs import with_settings
from .results import ResultsStep, ThreadedInputs

#: The fields of the workflow's inputnode.
MAP_FIELDS = ("stat_file", "dof", "residual_files", "mask_file", "smoothness_file")


@with_settings(*settings_of(MapInputs), *named_settings("smoothness_file"), mandatory=["stat_file"])
class MapResultsInputs(ThreadedInputs):
    settings = traits.Instance(Settings, mandatory=True, desc="of the tests")
    contrast_name = traits.Str("", usedefault=True, desc="for the report's heading")


class MapResults(ResultsStep):
    """Plan and run the tests of a statistic image."""

    input_spec = MapResultsInputs

    def infer(self) -> tuple[Plan, str, ContrastResults]:
        inputs, settings = self.inputs.as_group(MapInputs), self.inputs.settings
        # A file that another node supplies yields to the residuals, unless the builder chose one.
        wants_file = inputs.smoothness_from == "file" or settings.smoothness.smoothness_file
        has_other = inputs.residual_files or settings.smoothness.fwhm_mm
        if self.inputs.smoothness_file and (wants_file or not has_other):
            settings = settings.changed(smoothness_file=self.inputs.smoothness_file)
        plan, name = plan_map(inputs, self.inputs.with_threads(settings)), self.inputs.contrast_name
        return plan, name, infer_map(inputs, plan, name)
