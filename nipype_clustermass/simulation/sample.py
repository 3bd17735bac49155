"""A simulated group, in the forms in which the core's tests take it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..analysis.groups.maps import contrast_maps, residual_images, tested_output
from ..analysis.groups.study import Hypothesis, Study
from ..analysis.inputs import MapInputs
from ..analysis.settings import Settings
from ..analysis.smoothness import smoothness_of_study
from ..analysis.stat_map import StatMap, as_source
from ..design.groups.group_design import Design
from ..design.groups.regressors import Regressors
from ..io.images.grid import Grid
from ..io.images.maps import AnyGrid
from ..io.images.stack import Stack
from ..io.memory import InMemory
from ..stats.arrays import Bools, Floats, Ints
from ..stats.models.glm import DesignFit, LinearModel, design_basis
from ..stats.models.mixed import MixedFit
from ..stats.resampling.draws.repeats import Grouping
from ..stats.rft.field import RandomField
from .noise import BOX

_DEFAULTS = Settings.of()


@dataclass(frozen=True)
class Sample:
    """(V, n) data in `mask`, with (n,) regressors. Several tested ones make an F test.

    Attributes
    ----------
    subjects, blocks : (n,) int, optional
        By default each image is of another subject, and all are in one exchangeability block.
    variances : (V, n) float, optional
        For mixed effects.
    grid : optional
        By default, voxels of 1 mm.
    """

    data: Floats
    tested: list[Floats]
    nuisance: list[Floats] = field(default_factory=list)
    subjects: Ints | None = None
    blocks: Ints | None = None
    variances: Floats | None = None
    mask: Bools = field(default_factory=lambda: BOX)
    grid: AnyGrid | None = None

    @classmethod
    def one_group(cls, data: Floats, mask: Bools = BOX) -> "Sample":
        """Test the images' mean."""
        return cls(data, [np.ones(data.shape[1])], mask=mask)

    @classmethod
    def two_groups(cls, data: Floats, n_first: int, mask: Bools = BOX) -> "Sample":
        """Test the first `n_first` images against the others."""
        n_images = data.shape[1]
        is_first = np.arange(n_images) < n_first
        return cls(data, [is_first * 1.0], [np.ones(n_images)], mask=mask)

    @cached_property
    def study(self) -> Study:
        matrix = np.column_stack(self.tested + self.nuisance)
        images = list(range(len(matrix)))
        names = [f"image {image + 1}" for image in images]
        columns = [f"EV{column + 1}" for column in range(matrix.shape[1])]
        subjects = np.array(images) if self.subjects is None else self.subjects
        grouping = Grouping(subjects, self.blocks)
        design = Design(Regressors.plain(columns, matrix), images, names, grouping=grouping)

        grid = self.grid or Grid(self.mask.shape, np.eye(4))
        stack = Stack(self.data, self.mask, grid, excluded_voxels={}, warnings=())
        fit = DesignFit.of(self.data, design_basis(matrix))
        mixed = None
        if self.variances is not None:
            mixed = MixedFit.of(self.data, self.variances, fit.basis)
        record = {"images": names, "rows": names, "columns": columns, "null_value": 0.0}
        return Study(stack, design, fit, record, mixed)

    @cached_property
    def hypothesis(self) -> Hypothesis:
        n_tested = len(self.tested)
        rows = np.eye(n_tested, n_tested + len(self.nuisance)).tolist()
        return self.study.hypothesis(rows[0] if n_tested == 1 else rows)

    @property
    def model(self) -> LinearModel:
        return self.hypothesis.model

    def random_field(self) -> RandomField:
        """Return the field of a volume's estimated smoothness."""
        estimate = smoothness_of_study(self.study, _DEFAULTS)
        fwhm_voxels = np.array(estimate.summary["fwhm_voxels"])
        return RandomField.over(self.mask, fwhm_voxels, self.model.statistic)

    def stat_map(self, with_smoothness: bool = True) -> StatMap:
        """Return the tested statistic image, with its residuals."""
        maps = contrast_maps(self.hypothesis)
        inputs = MapInputs(
            stat_file=as_source(maps, tested_output(maps)),
            dof=self.model.dof,
            residual_files=[InMemory("the residuals", residual_images(self.study))],
        )
        smoothness = smoothness_of_study(self.study, _DEFAULTS) if with_smoothness else None
        return StatMap(inputs, _DEFAULTS, smoothness)
