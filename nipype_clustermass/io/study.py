"""The way of a group's data: a checked plan, one masked matrix with one fit, and each contrast."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..design.contrasts import Contrast
from ..design.groups.blocks import Blocks
from ..design.groups.group_design import Design
from ..errors import InputError
from ..stats.arrays import Bools, Floats
from ..stats.geometry import Lattice, Surface
from ..stats.models.glm import DesignFit, Fit, LinearModel, design_basis
from ..stats.models.mixed import MixedFit
from .files import Files, PathLike
from .images.group import null_value_warnings, open_group_images, read_group_stack
from .images.maps import domain_on
from .images.masks import read_search_region
from .images.series import ImageSeries, VolumeChoice
from .images.stack import Stack
from .images.variances import VarianceMaps, compare_with_spread, dominance_warnings
from .tables.designs import read_design


@dataclass(frozen=True)
class StudyPlan:
    """A study whose headers and design have been checked, and whose voxels are still unread."""

    images: ImageSeries
    design: Design
    mask_file: Files | None = None
    volume: VolumeChoice | None = None
    null_value: float = 0.0
    variances: VarianceMaps | None = None

    @classmethod
    def of(
        cls,
        in_files: Sequence[PathLike],
        mask_file: Files | None = None,
        design_file: PathLike | None = None,
        formula: str | None = None,
        drop_missing: bool = False,
        blocks: Blocks | None = None,
        volume: VolumeChoice | None = None,
        null_value: float = 0.0,
        subjects: Blocks | None = None,
        variance_files: Sequence[PathLike] | None = None,
        surface_files: Sequence[PathLike] | None = None,
    ) -> "StudyPlan":
        """The arguments are the inputs of GroupGLM."""
        images = open_group_images(list(in_files), volume, surface_files)
        design = read_design(images.names, design_file, formula, drop_missing, blocks, subjects)
        variances = None
        if variance_files:
            variances = VarianceMaps.open(variance_files, images, volume, surface_files)
        return cls(images, design, mask_file, volume, null_value, variances)

    def fit(self) -> "Study":
        """Read every image once, and fit the design at each voxel that varies."""
        design = self.design
        basis = design_basis(design.regressors.matrix)
        stack = read_group_stack(self.images, design.used, self.mask_file, self.null_value)
        fit = DesignFit.of(stack.data, basis)
        varies = fit.has_error_variance(stack.data)
        names = self.images.names
        record = {
            "n_images": len(design.used),
            "images": [names[image] for image in design.used],
            "volume": self.volume,
            "null_value": self.null_value,
            "rows": design.labels,
            "paired_by": design.paired_by,
            "columns": design.regressors.names,
            "design": design.regressors.matrix,
        }
        study = Study(stack.without(constant=~varies), design, fit.at(varies), record)
        return study if self.variances is None else self._with_variances(study, self.variances)

    def _with_variances(self, study: "Study", maps: VarianceMaps) -> "Study":
        used = self.design.used
        variances = maps.read(self.images, used, study.stack.mask)
        usable = np.asarray((np.isfinite(variances) & (variances > 0)).all(axis=1))
        if not usable.any():
            raise InputError(
                f"No voxel has a positive variance in {maps.names(used)[0]} and in all the other "
                "variance maps. Check that they cover the images."
            )
        stack, fit = study.stack.without(no_variance=~usable), study.fit.at(usable)
        mixed = MixedFit.of(stack.data, variances if usable.all() else variances[usable], fit.basis)
        comparison, doubts = compare_with_spread(mixed, fit.error_variance)
        doubts += dominance_warnings(mixed, stack.mask, maps.names(used))
        about = {"variance_files": maps.names(used), "paired_by_name": maps.by_name, **comparison}
        stack = replace(stack, warnings=stack.warnings + maps.warnings + doubts)
        return Study(stack, self.design, fit, study.record | {"mixed_effects": about}, mixed)


@dataclass(frozen=True)
class Study:
    """All that a group's contrasts and tests share. `record` describes it for summaries."""

    stack: Stack
    design: Design
    fit: DesignFit
    record: dict[str, Any]
    mixed: MixedFit | None = None

    def residual_images(self) -> Iterator[Floats]:
        """The (V,) residuals of each image in turn. Those of mixed effects are whitened."""
        if self.mixed is None:
            return self.fit.residual_images(self.stack.data)
        return iter(self.mixed.residuals(self.stack.data, self.fit.basis).T)

    def hypothesis(
        self, contrast: Contrast | None, search_mask_file: Files | None = None
    ) -> "Hypothesis":
        """One contrast. In a search mask it takes over this study's memory."""
        stack, design = self.stack, self.design
        model = design.model(contrast)
        warnings = design.warnings + design.contrast_warnings(contrast) + stack.warnings
        warnings += null_value_warnings(stack.data, model, self.record["null_value"])
        record = self.record | {
            "contrast": contrast if isinstance(contrast, str) else None,
            "weights": design.weights(contrast),
        }
        weights = self.mixed and MixedFit.for_testing(stack.data, self.mixed.variances, model)
        whole = Hypothesis(stack, model, record, warnings, self.fit, self.mixed, weights)
        return whole.within(search_mask_file)


@dataclass(frozen=True)
class Hypothesis:
    """Everything that a group test starts from.

    With mixed effects, `mixed` has the weights that estimate the effect, and `test_weights` those
    that test it, which no sign flip changes.
    """

    stack: Stack
    model: LinearModel
    record: dict[str, Any]
    warnings: tuple[str, ...]
    design_fit: DesignFit
    mixed: MixedFit | None
    test_weights: MixedFit | None

    @cached_property
    def fit(self) -> Fit:
        if self.mixed is None:
            return self.design_fit.contrast(self.model)
        return self.mixed.contrast(self.stack.data, self.model)

    def within(self, search_mask_file: Files | None) -> "Hypothesis":
        """The same in a search mask, if there is one. It takes over the memory of the data."""
        if search_mask_file is None:
            return self
        stack = self.stack
        region, about_region = read_search_region(search_mask_file, stack.grid, stack.mask)
        searched: Bools = region[stack.mask]
        return replace(
            self,
            stack=stack.without(not_searched=~searched),
            warnings=self.warnings + about_region,
            design_fit=self.design_fit.at(searched),
            mixed=self.mixed and self.mixed.at(searched),
            test_weights=self.test_weights and self.test_weights.at(searched),
        )

    def digest(self, *settings: np.ndarray) -> str:
        """A hash of the data, the model and any `settings`, by which shards know each other."""
        arrays = [self.stack.data, self.stack.mask, self.model.design, self.record["weights"]]
        if self.mixed is not None:
            arrays.append(self.mixed.variances)
        hasher = hashlib.sha256()
        for array in (*arrays, *settings):
            hasher.update(np.ascontiguousarray(array).data)
        return hasher.hexdigest()

    def domain(self, connectivity: int = 18) -> Lattice | Surface:
        """Where the V rows of `stack` lie, and which are neighbours."""
        return domain_on(self.stack.grid, self.stack.mask, connectivity)
