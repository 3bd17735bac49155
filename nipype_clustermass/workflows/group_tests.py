"""The nodes of a group's resampling tests: whole, in shards, across contrasts, or conjoined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nipype import Workflow

from ..design.contrasts import Contrast
from ..interfaces.base import Interface
from ..interfaces.inference import group_steps as steps
from ..interfaces.inference.family_steps import ConjoinTests, GatherFamily, MinimumMap
from .analysis import RESAMPLING, Analysis
from .arguments import Arguments, node
from .wiring import Port, add_outputnode, file_ports, gather, port_node

_SHARED = (*RESAMPLING, "n_permutations", "whole_blocks", "tfce")


@dataclass(frozen=True)
class GroupTest:
    """A method's steps, and the builder's arguments that they take."""

    whole: type[Interface]
    shard: type[Interface]
    merge: type[Interface]
    shard_name: str
    arguments: tuple[str, ...]


GROUP_TESTS = {
    "permutation": GroupTest(
        steps.PermuteStudy,
        steps.PermutationShard,
        steps.MergeShards,
        "shard",
        (*_SHARED, "shuffle", "variance_fwhm_mm"),
    ),
    "robust": GroupTest(
        steps.RobustStudy, steps.RobustShard, steps.MergeRobustShards, "robust_shard", _SHARED
    ),
}


@dataclass(frozen=True)
class Draws:
    """Adds the draws of one method to a group's workflow."""

    given: Arguments
    method: str
    n_shards: int

    @property
    def fields(self) -> tuple[str, str]:
        """The inputs through which a contrast's workflow gets draws that were made outside it."""
        return f"{self.method}_null_files", f"{self.method}_family_file"

    def add_test(self, analysis: Analysis, contrast: Contrast | None) -> None:
        """One contrast's test, with its draws."""
        test = GROUP_TESTS[self.method]
        if self.n_shards == 1:
            inputs = self.given.pick(*test.arguments)
            step = analysis.add(
                test.whole, self.method, ["study_file"], contrast=contrast, **inputs
            )
        else:
            study = analysis.sources["study_file"]
            analysis.sources["null_files"] = self._add_shards(analysis.workflow, study, contrast)
            step = analysis.add(test.merge, self.method, ["null_files"])
        analysis.tests[self.method] = step

    def add_member(self, analysis: Analysis, inputnode: object, place: int) -> None:
        """One contrast's test, from the draws that `add_family` makes."""
        fed = ("null_files", "family_file")
        analysis.sources |= {
            name: (inputnode, own) for name, own in zip(fed, self.fields, strict=True)
        }
        merge = GROUP_TESTS[self.method].merge
        analysis.tests[self.method] = analysis.add(merge, self.method, fed, place=place)

    def add_family(
        self,
        workflow: Workflow,
        study: Port,
        contrasts: Mapping[str, Contrast | None],
        branches: Sequence[Workflow],
    ) -> None:
        """All contrasts' draws. They come before the branches, each of which needs them all."""
        shards = [
            self._add_shards(workflow, study, contrast, f"{label}_")
            for label, contrast in contrasts.items()
        ]
        family = node(GatherFamily, f"{self.method}_family")
        every = gather(workflow, f"{self.method}_nulls", shards, flatten=False)
        workflow.connect(*every, family, "null_files")
        nulls_field, family_field = self.fields
        for own, branch in zip(shards, branches, strict=True):
            workflow.connect(*own, branch, f"inputnode.{nulls_field}")
            workflow.connect(family, "family_file", branch, f"inputnode.{family_field}")

    def _add_shards(
        self, workflow: Workflow, study: Port, contrast: Contrast | None, prefix: str = ""
    ) -> Port:
        test = GROUP_TESTS[self.method]
        inputs = self.given.pick(*test.arguments) | {
            "contrast": contrast,
            "n_shards": self.n_shards,
        }
        name = prefix + test.shard_name
        shards = [node(test.shard, f"{name}_{n}", shard=n, **inputs) for n in range(self.n_shards)]
        for shard in shards:
            workflow.connect(*study, shard, "study_file")
        return gather(workflow, f"{name}s", file_ports(*shards))


def add_conjunction(
    workflow: Workflow,
    given: Arguments,
    methods: Sequence[str],
    members: Sequence[tuple[str, Workflow]],
    smoothness: Port | None,
    *,
    heading: str,
    name: str,
) -> Workflow:
    """A branch that tests where all of the titled `members` hold."""
    titles = [title for title, _ in members]
    resampling = [method for method in methods if method in GROUP_TESTS]
    outputs = ["tested_file", *(f"{method}_null_file" for method in resampling)]
    branch = Workflow(name=name)
    inputs = port_node(
        "inputnode", [*outputs, "model_files", "mask_file", "dof", "smoothness_file", "study_file"]
    )
    fields = ("model_files", "mask_file", "dof", "study_file")
    sources: dict[str, Port] = {field: (inputs, field) for field in fields}
    analysis = Analysis(branch, given, sources | {"stat_files": (inputs, "tested_file")})
    fed = ["stat_files", "model_files", "mask_file"]
    minimum = analysis.add(
        MinimumMap, "minimum", fed, titles=titles, **given.pick("tail", "surface_files")
    )
    analysis.sources["stat_file"] = (minimum, "stat_file")
    if smoothness is not None:
        analysis.sources["smoothness_file"] = (inputs, "smoothness_file")
    analysis.add_image_tests(methods)
    for method in resampling:
        analysis.sources["null_files"] = (inputs, f"{method}_null_file")
        analysis.tests[method] = analysis.add(ConjoinTests, method, ["null_files"], titles=titles)
    add_outputnode(branch, analysis.finish(methods, f"{heading}: conjunction"))

    for output in outputs:
        ports = [(member, f"outputnode.{output}") for _, member in members]
        every = gather(workflow, f"every_{output}", ports, flatten=False)
        workflow.connect(*every, branch, f"inputnode.{output}")
    models = [(member, "glm.summary_file") for _, member in members]
    workflow.connect(*gather(workflow, "every_model", models), branch, "inputnode.model_files")
    for output in ("mask_file", "dof"):
        workflow.connect(members[0][1], f"outputnode.{output}", branch, f"inputnode.{output}")
    if smoothness is not None:
        workflow.connect(*smoothness, branch, "inputnode.smoothness_file")
    return branch
