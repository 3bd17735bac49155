"""What the registry knows of a test, and what the plan tells a test before any voxel is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from ...design.groups.group_design import Design
from ...io.results.null_file import StoredNull
from ...io.results.outputs import ClusterResult, StepResult
from ...setting import Setting
from ...stats.distributions import Statistic
from ...stats.models.glm import LinearModel
from ...stats.resampling.families import Family
from ..memory import Size
from ..settings import Settings
from .cluster_result import CLUSTER_OUTPUTS
from .resampling import Resampling, draw, resampling_result

Level = Literal["group", "subject", "map"]


@dataclass(frozen=True)
class Preview:
    """What is known of one contrast before any voxel is read.

    A workflow may get its inputs from other nodes. It is then planned twice: when it is built,
    with the most lenient value in place of each that is not yet known, and again when it runs.

    Attributes
    ----------
    design, model : optional
        Of a group.
    space : {"volume", "surface", "array"}
    """

    statistic: Statistic
    design: Design | None = None
    model: LinearModel | None = None
    space: str = "volume"
    mixed_effects: bool = False
    has_residuals: bool = True
    has_components: bool = True


@dataclass(frozen=True)
class Method:
    """One row of the registry.

    Attributes
    ----------
    name, title, citation : str
        For `methods` and file names, for headings, and for the methods paragraph.
    needs : {"images", "smoothness", "residuals", "null"}
        What it starts from: a group's Hypothesis; a StatMap, with its smoothness or its
        residuals; or the StoredNull of the soundest resampling test beside it.
    levels : tuple
        The analyses that offer it. Those of `default_at` run it unless the user names others.
    takes : tuple of Setting
        The settings that it reads. The plan refuses any that none of the chosen tests takes.
    memory_gb : callable
        Its peak memory.
    test, prepare : callable
        A test has one of the two: it gives its result, or what the engine draws its null from.
    check : callable
        Raises an InputError if the test cannot run.
    objection : callable
        Says why the test should not run by default, or returns None.
    outputs : tuple of str
        The keys that its result can have.
    """

    name: str
    title: str
    citation: str
    needs: Literal["images", "smoothness", "residuals", "null"]
    levels: tuple[Level, ...]
    takes: tuple[Setting, ...]
    memory_gb: Callable[[Size, Settings], float]
    test: Callable[[Any, Settings], StepResult] | None = None
    prepare: Callable[[Any, Settings], Resampling] | None = None
    check: Callable[[Preview, Settings], object] = lambda *_: None
    objection: Callable[[Preview, Settings], str | None] = lambda *_: None
    default_at: tuple[Level, ...] = ()
    outputs: tuple[str, ...] = CLUSTER_OUTPUTS

    @property
    def forms_clusters(self) -> bool:
        return "cluster_table" in self.outputs

    @property
    def has_shards(self) -> bool:
        """Whether its draws can be made apart from the rest of the analysis, in several jobs."""
        return self.needs == "images" and self.prepare is not None

    def run(self, data: Any, settings: Settings) -> StepResult:
        """Run the whole test on the data that it `needs`."""
        if self.test is None:
            return self.judge(self.draw(data, settings))
        return self._titled(self.test(data, settings))

    def draw(self, data: Any, settings: Settings, shard: int = 0, n_shards: int = 1) -> StoredNull:
        """Draw a resampling test's null images, or one of `n_shards` equal shares of them."""
        assert self.prepare is not None
        return draw(self.name, self.prepare(data, settings), settings, shard, n_shards)

    def judge(self, stored: StoredNull, family: tuple[Family, int] | None = None) -> StepResult:
        """Finish a resampling test. `family` is that of several contrasts, and this one's place."""
        return self._titled(resampling_result(stored, family))

    def _titled(self, result: StepResult) -> StepResult:
        if isinstance(result, ClusterResult):
            return replace(result, title=self.title, citation=self.citation)
        return result
