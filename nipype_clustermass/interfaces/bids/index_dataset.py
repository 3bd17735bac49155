"""IndexDataset: the last step, which links every report and fails if any is missing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...errors import InputError, listing
from ...io.bids import derivative
from ...io.files import write_text
from ..base import InputSpec, Interface
from .outcome import all_outcomes


class IndexDatasetInputs(InputSpec):
    output_dir = traits.Str(mandatory=True, desc="the derivative's folder")
    home = traits.Str(mandatory=True, desc="the folder in which each part has its status")
    outcomes = traits.List(traits.Dict, usedefault=True, desc="from each PublishFolder")
    settled = traits.Dict(usedefault=True, desc="the outcomes that needed no step")
    drop_failed = traits.Bool(False, usedefault=True, desc="go on without subjects that failed")
    title = traits.Str(mandatory=True, desc="heading of the page")
    notes = traits.List(traits.Str, usedefault=True, desc="paragraphs to show under the heading")


class IndexDatasetOutputs(TraitedSpec):
    index_file = File(exists=True, desc="the page that links all reports")


def _first_causes(problems: Mapping[str, str]) -> str:
    """List the first three distinct problems, and the group's."""
    by_cause: dict[str, list[str]] = {}
    for name, problem in problems.items():
        by_cause.setdefault(problem, []).append(name)
    shown = []
    for place, (cause, names) in enumerate(by_cause.items()):
        if place < 3 or derivative.GROUP in names:
            shown.append(f"{listing(names, 3)}: {cause}")
    return " ".join(shown)


class IndexDataset(Interface):
    """Write index.html, with the reports of earlier runs too."""

    input_spec = IndexDatasetInputs
    output_spec = IndexDatasetOutputs
    always_run = True

    def compute(self, folder: Path) -> dict[str, Any]:
        from ...report.page import render_dataset

        inputs = self.inputs
        out = Path(inputs.output_dir)
        outcomes = all_outcomes(inputs.settled, inputs.outcomes)
        in_order = sorted(outcomes, key=lambda name: (name == derivative.GROUP, name))
        problems = {name: problem for name in in_order if (problem := outcomes[name])}

        # Jobs that end at once take turns, so that the last page has the subjects of all.
        with derivative.in_turn(out):
            statuses = derivative.read_statuses(Path(inputs.home))
            notes = list(inputs.notes)
            if others := [name for name in statuses if name not in outcomes]:
                notes.append(
                    "From an earlier run or another job, and not checked now: "
                    f"{listing(others, 1000)}."
                )
            statuses |= {
                name: {"problem": cause, "reports": []} for name, cause in problems.items()
            }
            page = render_dataset(
                inputs.title, statuses, notes, in_own_folders=inputs.home == str(out)
            )
            index = write_text(out / derivative.INDEX, page)

        if problems and (derivative.GROUP in problems or not inputs.drop_failed):
            causes = _first_causes(problems)
            raise InputError(f"Not analysed: {listing(problems, 100)}. {causes} See {index}.")
        return {"index_file": index}
