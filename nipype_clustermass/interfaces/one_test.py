"""What the interfaces of single tests share: the registry's row says all else."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analysis.groups.analysis import plan_study
from ..analysis.groups.contrasts import only_contrast
from ..analysis.groups.maps import with_cluster_means
from ..analysis.groups.study import OpenedStudy
from ..analysis.inputs import GroupInputs, MapInputs
from ..analysis.maps import plan_map
from ..analysis.registry import METHODS
from ..analysis.stat_map import StatMap
from ..io.results.outputs import ClusterResult
from ..setting import settings_of
from .base import Interface
from .specs import with_settings


def group_test_inputs(method: str) -> Callable[[Any], Any]:
    """Decorate the input spec of a group's test with the model's settings and the test's."""
    declared = (*settings_of(GroupInputs), *METHODS[method].takes)
    return with_settings(*declared, mandatory=["in_files"], without=["n_shards"])


def map_test_inputs(method: str) -> Callable[[Any], Any]:
    """Decorate the input spec of a statistic image's test likewise."""
    image = ["stat_file", "volume", "dof", "mask_file", "surface_files"]
    mandatory = ["stat_file"]
    if METHODS[method].needs == "residuals":
        image.append("residual_files")
        mandatory += ["residual_files", "dof"]
    declared = (*settings_of(MapInputs, *image), *METHODS[method].takes)
    return with_settings(*declared, mandatory=mandatory)


class GroupTestInterface(Interface):
    """Fits a group's model, and runs the test named `test` on one contrast."""

    test: str

    def compute(self, folder: Path) -> dict[str, Any]:
        named = only_contrast(self.inputs.keywords().get("contrast"))
        opened = OpenedStudy.of(self.inputs.as_group(GroupInputs))
        plan = plan_study(self.inputs.as_settings(methods=[self.test]), [named], opened)
        study = opened.fit()
        result = METHODS[self.test].run(study.hypothesis(named.contrast), plan.settings)
        assert isinstance(result, ClusterResult)
        return with_cluster_means(result, study).write(folder)


class MapTestInterface(Interface):
    """Runs the test named `test` on a statistic image."""

    test: str

    def compute(self, folder: Path) -> dict[str, Any]:
        components = self.inputs.keywords().get("component_file")
        inputs = replace(self.inputs.as_group(MapInputs), component_file=components)
        settings = plan_map(inputs, self.inputs.as_settings(methods=[self.test])).settings
        return METHODS[self.test].run(StatMap(inputs, settings), settings).write(folder)
