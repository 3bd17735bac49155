"""ChooseMembers: who is in each group, once every subject has finished or failed."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...analysis.bids.groups import lacking, plan_groups
from ...analysis.settings import Settings
from ...design.stats_model.remarks import Remarks
from ...errors import InputError
from ...io.bids import derivative
from ...io.fingerprint import code_digest, fingerprint
from ...io.scratch import write_scratch
from ..base import InputSpec, Interface
from .outcome import all_outcomes, problem_of


class ChooseMembersInputs(InputSpec):
    folder = traits.Str(mandatory=True, desc="where the group has its status")
    selection = traits.Dict(mandatory=True, desc="labels of the task, space, cohort and res")
    source = traits.Any(mandatory=True, nohash=True, desc="the GroupSource")
    settings = traits.Instance(Settings, mandatory=True, desc="of the group's tests")
    outlines = traits.Dict(usedefault=True, desc="of each group, as the graph was built for it")
    outcomes = traits.List(traits.Dict, usedefault=True, desc="from the subjects' PublishFolder")
    settled = traits.Dict(usedefault=True, desc="the outcomes of the other subjects")
    drop_failed = traits.Bool(False, usedefault=True, desc="go on without subjects that failed")

    def failed(self) -> dict[str, str]:
        """Return the problem of each subject that has one."""
        outcomes = all_outcomes(self.settled, self.outcomes)
        return {name: problem for name, problem in sorted(outcomes.items()) if problem}

    def fingerprint(self) -> str:
        """Hash all that the group's results depend on."""
        failed = self.failed()
        settings = [dict(self.selection), self.settings, self.drop_failed]
        return fingerprint(code_digest(), settings, failed, self.source.depends_on(failed))

    def is_current(self) -> bool:
        """Say whether the group's folder holds the results of these very members and settings."""
        return derivative.current_status(Path(self.folder), self.fingerprint()) is not None


class ChooseMembersOutputs(TraitedSpec):
    is_needed = traits.Bool(desc="whether the groups can be tested, and are not up to date")
    problem = traits.Str(desc="why they cannot be tested")
    groups = traits.Dict(desc="by key: each group's inputs, its design, and its plan")
    warnings = traits.List(traits.Str, desc="about the designs")
    fingerprint = traits.Str(desc="a digest of all that the results depend on")


class ChooseMembers(Interface):
    """Plan each group for the subjects that are left, unless it cannot or need not be tested."""

    input_spec = ChooseMembersInputs
    output_spec = ChooseMembersOutputs
    always_run = True

    def compute(self, folder: Path) -> dict[str, Any]:
        failed, remarks = self.inputs.failed(), Remarks()
        if failed and not self.inputs.drop_failed:
            return {"is_needed": False, "problem": lacking(failed)}
        if self.inputs.is_current():
            return {"is_needed": False}
        try:
            groups = self._planned_groups(folder, failed, remarks)
        except (InputError, OSError) as error:
            return {"is_needed": False, "problem": problem_of(error, derivative.GROUP)}
        return {
            "is_needed": True,
            "groups": groups,
            "warnings": list(dict.fromkeys(remarks.warnings)),
            "fingerprint": self.inputs.fingerprint(),
        }

    def _planned_groups(
        self, folder: Path, failed: dict[str, str], remarks: Remarks
    ) -> dict[str, dict[str, Any]]:
        planned = plan_groups(self.inputs.source, self.inputs.settings, failed, remarks)
        digest = fingerprint(self.inputs.source.depends_on(failed))
        groups = {}
        for number, (key, outline) in enumerate(self.inputs.outlines.items()):
            if key not in planned or planned[key].group.outline != outline:
                raise InputError(
                    f"Without the subjects that failed, {key} lacks a column or a contrast. Repair "
                    "them, or leave them out with participant_labels."
                )
            group, plan = planned[key].group, planned[key].plan
            design_file = write_scratch(folder / f"design-{number}.scratch", group.design)
            groups[key] = {
                "group": group.inputs,
                "design_file": str(design_file),
                "design_digest": f"{key} {digest}",
                "plan": plan,
            }
        return groups
