"""The nodes of one contrast, from its statistic image to its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nipype import Node, Workflow

from ..errors import InputError
from ..interfaces.base import Interface, resolved_inputs
from ..interfaces.inference.cluster_mass_rft import ClusterMassRFT
from ..interfaces.inference.cluster_values import ClusterValues
from ..interfaces.inference.combine_cluster_pvals import CombineClusterPvals
from ..interfaces.inference.estimate_smoothness import EstimateSmoothness
from ..interfaces.inference.monte_carlo_cluster import NOT_ON_SURFACES, MonteCarloCluster
from ..interfaces.inference.rotation_cluster import RotationCluster
from ..interfaces.inference.voxel_inference import VoxelInference
from ..interfaces.reporting.cluster_report import ClusterReport
from ..interfaces.specs import cluster_settings
from ..io.images.atlas import check_atlas
from .arguments import Arguments, node
from .wiring import Port, file_ports, gather

# The builders' arguments that several tests take.
_SEARCH = ("tail", "alpha", "search_mask_file")
CLUSTERS = (*_SEARCH, "threshold_p", "threshold_stat", "connectivity", "atlas_file")
RESAMPLING = (*CLUSTERS, "mass_definition", "seed", "num_threads")

#: The outputs of a contrast's model that its workflow passes on.
MAPS = ("stat_file", "z_file", "effect_file", "variance_file", "mask_file", "dof")

#: They store a null and take threads. The combined test uses the first of them that ran.
RESAMPLING_METHODS = ("robust", "permutation", "rotation", "montecarlo")

_IMAGE = ("stat_file", "mask_file", "dof")
_FIELD = (*_IMAGE, "smoothness_file")
_NEED_SMOOTHNESS = {"rft", "montecarlo", "voxelwise"}
_SHARED_OUTPUTS = (
    "cluster_table",
    "peak_table",
    "cluster_index_file",
    "logp_file",
    "thresholded_file",
    "summary_file",
)


def needs_smoothness(methods: Sequence[str], given: Arguments) -> bool:
    """Whether a test needs the noise's smoothness, and the user has not given it."""
    is_given = given.values.keys() & {"fwhm_mm", "smoothness_file"}
    return bool(_NEED_SMOOTHNESS.intersection(methods)) and not is_given


@dataclass
class Analysis:
    """Adds the steps of one contrast to a workflow, and remembers their outputs.

    Attributes
    ----------
    sources : dict
        The outputs that supply `stat_file`, `mask_file` and `dof` and, where there are any,
        `residual_files`, `component_file`, `smoothness_file` and `study_file`.
    volume : int or str, optional
        The volume of `stat_file` that is tested, if it has several.
    files : list
        The results so far.
    """

    workflow: Workflow
    given: Arguments
    sources: dict[str, Port]
    volume: int | str | None = None
    tests: dict[str, Node] = field(default_factory=dict)
    files: list[Port] = field(default_factory=list)

    def __post_init__(self) -> None:
        if "atlas_file" in self.given.values:
            check_atlas(self.given.values["atlas_file"])

    def add(self, kind: type[Interface], name: str, fed: Sequence[str], **inputs: Any) -> Node:
        """A node whose files are results. Its inputs named in `fed` come from `sources`."""
        step = node(kind, name, **inputs)
        for input_name in fed:
            if input_name in self.sources:
                self.workflow.connect(*self.sources[input_name], step, input_name)
        self.files += file_ports(step)
        return step

    def add_smoothness(self) -> None:
        """Estimate it from the residuals, or where there are none, within the image."""
        inputs = self.given.pick("stat_type", "surface_files") | {
            "method": self.given.get("smoothness_method")
        }
        if "residual_files" in self.sources:
            fed = ("residual_files", "mask_file", "dof")
        else:
            fed, inputs["volume"] = _IMAGE, self.volume
        estimate = self.add(EstimateSmoothness, "smoothness", fed, **inputs)
        self.sources["smoothness_file"] = (estimate, "smoothness_file")

    def add_image_tests(self, methods: Sequence[str]) -> None:
        """Those of `methods` that start from the statistic image."""
        if "rft" in methods:
            laws = ("mass_model", "extent_model", "set_level_extent_voxels")
            self._add_field_test(ClusterMassRFT, "rft", *CLUSTERS, *laws)
        if "rotation" in methods:
            fed = (*_IMAGE, "residual_files", "component_file")
            self._add_test(RotationCluster, "rotation", fed, *RESAMPLING, "n_rotations")
        if "montecarlo" in methods:
            if self.given.get("surface_files"):
                raise InputError(NOT_ON_SURFACES)
            self._add_field_test(MonteCarloCluster, "montecarlo", *RESAMPLING, "n_simulations")
        for test in self.tests.values():
            cluster_settings(resolved_inputs(test.interface))
        if "voxelwise" in methods:
            self._add_field_test(VoxelInference, "voxelwise", *_SEARCH, "exceedance_threshold_p")

    def finish(self, methods: Sequence[str], title: str | None) -> dict[str, Port]:
        """Add the combined test and the report, and name every output."""
        if "combined" in methods:
            self._add_combined_test(methods)
        values = self._add_values() if "study_file" in self.sources else {}
        page = self.given.pick("background_file", "notes", "surface_files")
        report = node(ClusterReport, "report", title=title, **page)
        results = gather(self.workflow, "results", self.files)
        self.workflow.connect(*results, report, "in_files")
        self.workflow.connect(*self.sources["mask_file"], report, "mask_file")
        if self.volume is None:
            self.workflow.connect(*self.sources["stat_file"], report, "stat_file")
        everything = gather(self.workflow, "everything", [results, *file_ports(report)])
        lead = next(method for method in methods if method != "voxelwise")
        outputs = {"report_file": (report, "report_file"), "result_files": everything}
        return outputs | values | _test_outputs(self.tests, lead)

    def _add_values(self) -> dict[str, Port]:
        """Each image's mean in each test's clusters."""
        outputs = {}
        for method, test in self.tests.items():
            if method != "voxelwise":
                meshes = self.given.pick("surface_files")
                step = self.add(
                    ClusterValues, f"{method}_values", ["study_file"], method=method, **meshes
                )
                self.workflow.connect(test, "cluster_index_file", step, "cluster_index_file")
                outputs[f"{method}_values_file"] = (step, "values_file")
        return outputs

    def _add_field_test(self, kind: type[Interface], method: str, *arguments: str) -> None:
        smoothness = ["fwhm_mm"]
        if "smoothness_file" not in self.sources:
            smoothness.append("smoothness_file")
        self._add_test(kind, method, _FIELD, *smoothness, *arguments)

    def _add_test(
        self, kind: type[Interface], method: str, fed: Sequence[str], *arguments: str
    ) -> None:
        inputs = self.given.pick("stat_type", "numerator_dof", "surface_files", *arguments)
        self.tests[method] = self.add(kind, method, fed, volume=self.volume, **inputs)

    def _add_combined_test(self, methods: Sequence[str]) -> None:
        stored = next(method for method in RESAMPLING_METHODS if method in methods)
        self.sources["null_file"] = (self.tests[stored], "null_file")
        self.tests["combined"] = self.add(
            CombineClusterPvals,
            "combined",
            ["null_file"],
            method=self.given.get("combine_method"),
            **self.given.pick("intensity", "p_source", "weight", "alpha"),
        )


def _test_outputs(tests: Mapping[str, Node], lead: str) -> dict[str, Port]:
    """Each test's files as `<method>_<output>`, and the leading test's under their own names."""
    outputs = {output: (tests[lead], output) for output in _SHARED_OUTPUTS}
    for method, test in tests.items():
        for _, output in file_ports(test):
            outputs[f"{method}_{output}"] = (test, output)
    return outputs
