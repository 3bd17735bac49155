"""The steps of the group workflow. The study goes from one to the next in a scratch file."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.groups.analysis import family_of, infer_conjunction, infer_contrast, plan_study
from ...analysis.groups.contrasts import NamedContrast, conjunction_of
from ...analysis.groups.study import OpenedStudy
from ...analysis.inputs import GroupInputs
from ...analysis.plan import Plan
from ...analysis.registry import METHODS
from ...analysis.settings import Settings
from ...analysis.smoothness import smoothness_of_study
from ...io.results.null_file import StoredNull, merge_shards
from ...io.results.outputs import ContrastResults
from ...io.scratch import read_scratch, write_scratch
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import InputFile, with_settings
from .results import ResultsStep, ThreadedInputs

#: The fields of the workflow's inputnode.
GROUP_FIELDS = ("in_files", "mask_file", "design_file", "variance_files")


@with_settings(*settings_of(GroupInputs, *GROUP_FIELDS), mandatory=["in_files"])
class PlanGroupInputs(InputSpec):
    model = traits.Instance(GroupInputs, mandatory=True, desc="the rest of the group's inputs")
    settings = traits.Instance(Settings, mandatory=True, desc="of the tests")
    contrasts = traits.List(mandatory=True, desc="each NamedContrast")


class PlanGroupOutputs(TraitedSpec):
    group = traits.Instance(GroupInputs, desc="all the group's inputs")
    plan = traits.Instance(Plan, desc="the tests that will run")


class PlanGroup(Interface):
    """Check the headers, the design and the settings, now that every input is known."""

    input_spec = PlanGroupInputs
    output_spec = PlanGroupOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        given = self.inputs.keywords()
        group = replace(self.inputs.model, **{field: given.get(field) for field in GROUP_FIELDS})
        plan = plan_study(self.inputs.settings, self.inputs.contrasts, OpenedStudy.of(group))
        return {"group": group, "plan": plan}


class FitGroupInputs(InputSpec):
    group = traits.Instance(GroupInputs, mandatory=True, desc="the images and their model")
    # Each run writes the file anew, so its time would cost an interrupted run all its later steps.
    design_file = InputFile(nohash=True, desc="from ChooseMembers: in place of the table's design")
    design_digest = traits.Str(desc="of all that this design was made from")


class ScratchOutputs(TraitedSpec):
    out_file = File(exists=True, desc="what the step has computed, for the later steps")


class FitGroup(Interface):
    """Read a group's images and fit their design, once for all contrasts and tests."""

    input_spec = FitGroupInputs
    output_spec = ScratchOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        study = OpenedStudy.of(self.inputs.group, _stored(self.inputs.design_file)).fit()
        return {"out_file": write_scratch(folder / "study.scratch", study)}


class StudySmoothnessInputs(InputSpec):
    study_file = InputFile(mandatory=True, desc="from FitGroup")
    plan = traits.Instance(Plan, mandatory=True, desc="it may have left out the tests that need it")


class StudySmoothness(Interface):
    """Estimate the smoothness of a study's residuals, once for all contrasts."""

    input_spec = StudySmoothnessInputs
    output_spec = ScratchOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        if not self.inputs.plan.estimates_smoothness:
            return {}
        study = read_scratch(self.inputs.study_file)
        estimate = smoothness_of_study(study, self.inputs.plan.settings)
        return {"out_file": write_scratch(folder / "smoothness.scratch", estimate)}


class DrawNullInputs(ThreadedInputs):
    study_file = InputFile(mandatory=True, desc="from FitGroup")
    method = traits.Str(mandatory=True, desc="the resampling test")
    settings = traits.Instance(Settings, mandatory=True, desc="those that it takes")
    contrast = traits.Instance(NamedContrast, mandatory=True, desc="what it tests")
    shard = traits.Int(0, usedefault=True, desc="which share of the draws, counted from 0")


class DrawNullOutputs(TraitedSpec):
    drawn = traits.List(traits.Str, desc="the contrast's label, the method and the null file")


class DrawNull(Interface):
    """Draw one test's null images for one contrast, or one shard of them."""

    input_spec = DrawNullInputs
    output_spec = DrawNullOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        settings = inputs.with_threads(inputs.settings)
        hypothesis = read_scratch(inputs.study_file).hypothesis(inputs.contrast.contrast)
        share = (inputs.shard, settings.shuffling.n_shards)
        stored = METHODS[inputs.method].draw(hypothesis, settings, *share)
        return {"drawn": [inputs.contrast.label, inputs.method, stored.write(folder)]}


class DrawnInputs(InputSpec):
    contrasts = traits.List(mandatory=True, desc="each NamedContrast of the design")
    drawn = traits.List(traits.List(traits.Str), usedefault=True, desc="from each DrawNull")

    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for _, method, _ in self.drawn))

    def shards(self, contrast: NamedContrast, method: str) -> list[str]:
        return [file for *whose, file in self.drawn if whose == [contrast.label, method]]

    def null(self, contrast: NamedContrast, method: str) -> StoredNull:
        """Join the shards of one test of one contrast."""
        return merge_shards(self.shards(contrast, method))


class GatherFamilies(Interface):
    """Collect what FWE across contrasts needs from the draws of each, for each method."""

    input_spec = DrawnInputs
    output_spec = ScratchOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        families = {
            method: family_of(inputs.null(contrast, method) for contrast in inputs.contrasts)
            for method in inputs.methods()
        }
        return {"out_file": write_scratch(folder / "families.scratch", families)}


class GroupResultsInputs(DrawnInputs, ThreadedInputs):
    plan = traits.Instance(Plan, mandatory=True, desc="the tests that will run")
    study_file = InputFile(mandatory=True, desc="from FitGroup")
    smoothness_file = InputFile(desc="from StudySmoothness")
    families_file = InputFile(desc="from GatherFamilies")
    place = traits.Int(
        mandatory=True, desc="of this contrast; that after the last: their conjunction"
    )


@dataclass(frozen=True)
class _DrawnFile:
    """A null file that is already whole. It can be large, so it is linked and not written again."""

    path: Path

    def write(self, folder: Path, prefix: str = "") -> Path:
        link = folder / (prefix + self.path.name)
        try:
            link.hardlink_to(self.path)
        except OSError:  # Some file systems have no links.
            shutil.copyfile(self.path, link)
        return link


class GroupResults(ResultsStep):
    """Finish one contrast of a group, or the conjunction of all."""

    input_spec = GroupResultsInputs

    def infer(self) -> tuple[Plan, str, ContrastResults]:
        inputs = self.inputs
        plan = replace(inputs.plan, settings=inputs.with_threads(inputs.plan.settings))
        study, smoothness = read_scratch(inputs.study_file), _stored(inputs.smoothness_file)
        contrasts: Sequence[NamedContrast] = inputs.contrasts
        if inputs.place == len(contrasts):
            nulls = [self._nulls_of(contrast) for contrast in contrasts]
            results = infer_conjunction(study, plan, contrasts, smoothness, nulls)
            return plan, conjunction_of(contrasts).name, results
        named, families = contrasts[inputs.place], _stored(inputs.families_file) or {}
        drawn = self._nulls_of(named)
        results = infer_contrast(study, plan, named, smoothness, drawn, families, inputs.place)
        tests = dict(results.tests)
        for method in drawn:
            first, *others = inputs.shards(named, method)
            if not others:
                outputs = {**tests[method].outputs, "null_file": _DrawnFile(Path(first))}
                tests[method] = replace(tests[method], outputs=outputs)
        return plan, named.name, replace(results, tests=tests)

    def _nulls_of(self, contrast: NamedContrast) -> dict[str, StoredNull]:
        return {method: self.inputs.null(contrast, method) for method in self.inputs.methods()}


def _stored(scratch_file: Any) -> Any:
    """Read an optional input's scratch file."""
    return read_scratch(scratch_file) if scratch_file else None
