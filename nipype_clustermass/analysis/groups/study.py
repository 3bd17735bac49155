"""A group's data: checked headers, then one masked matrix with one fit, then each contrast."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...design.contrasts import Contrast
from ...design.groups.group_design import Design
from ...errors import InputError
from ...io.images.group import null_value_warnings, open_group_images, read_group_stack
from ...io.images.maps import domain_on
from ...io.images.masks import read_search_region
from ...io.images.series import ImageSeries
from ...io.images.stack import Stack
from ...io.images.variances import VarianceMaps, compare_with_spread, dominance_warnings
from ...io.memory import Sources
from ...io.results.outputs import Record
from ...io.tables.designs import read_design
from ...stats.arrays import Floats
from ...stats.geometry import Domain
from ...stats.models.glm import DesignFit, Fit, LinearModel, design_basis
from ...stats.models.mixed import MixedFit
from ...stats.thresholds import ClusterSettings
from ..inputs import GroupInputs


def design_of(inputs: GroupInputs, images: Sequence[str]) -> Design:
    """Build a group's design for the images of these names."""
    return read_design(
        images,
        inputs.design_file,
        inputs.formula,
        inputs.drop_missing,
        inputs.blocks,
        inputs.subjects,
    )


@dataclass(frozen=True)
class OpenedStudy:
    """A study whose headers and design have been checked, and whose voxels are still unread."""

    inputs: GroupInputs
    images: ImageSeries
    design: Design
    variances: VarianceMaps | None

    @classmethod
    def of(cls, inputs: GroupInputs, design: Design | None = None) -> "OpenedStudy":
        """Check the inputs. A ready `design` takes the place of their table and formula."""
        volume, meshes = inputs.volume, inputs.surface_files
        images = open_group_images(inputs.in_files or [], volume, meshes)
        design = design or design_of(inputs, images.names)
        variances = None
        if inputs.variance_files:
            variances = VarianceMaps.open(inputs.variance_files, images, volume, meshes)
        return cls(inputs, images, design, variances)

    def fit(self) -> "Study":
        """Read every image once, and fit the design at each voxel that varies."""
        design, inputs = self.design, self.inputs
        basis = design_basis(design.regressors.matrix)
        stack = read_group_stack(self.images, design.used, inputs.mask_file, inputs.null_value)
        fit = DesignFit.of(stack.data, basis)
        varies = fit.has_error_variance(stack.data)
        names = self.images.names
        record = {
            "n_images": len(design.used),
            "images": [names[image] for image in design.used],
            "volume": inputs.volume,
            "null_value": inputs.null_value,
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
    """All that a group's contrasts and tests share. Nothing changes it.

    `record` describes it for summaries.
    """

    stack: Stack
    design: Design
    fit: DesignFit
    record: Record
    mixed: MixedFit | None = None

    def residual_images(self) -> Iterator[Floats]:
        """Yield the (V,) residuals of each image. Those of mixed effects are whitened."""
        if self.mixed is None:
            return self.fit.residual_images(self.stack.data)
        return iter(self.mixed.residuals(self.stack.data, self.fit.basis).T)

    def hypothesis(self, contrast: Contrast | None) -> "Hypothesis":
        """Return what the tests of one contrast start from."""
        stack, design = self.stack, self.design
        model = design.model(contrast)
        warnings = design.warnings + design.contrast_warnings(contrast) + stack.warnings
        warnings += null_value_warnings(stack.data, model, self.record["null_value"])
        record = self.record | {
            "contrast": contrast if isinstance(contrast, str) else None,
            "weights": design.weights(contrast),
        }
        weights = self.mixed and MixedFit.for_testing(stack.data, self.mixed.variances, model)
        return Hypothesis(
            stack, design, contrast, model, record, warnings, self.fit, self.mixed, weights
        )


@dataclass(frozen=True)
class Hypothesis:
    """One contrast of a study, in the whole mask or in a search region.

    With mixed effects, `mixed` has the weights that estimate the effect, and `test_weights` those
    that test it, which no sign flip changes.
    """

    stack: Stack
    design: Design
    contrast: Contrast | None
    model: LinearModel
    record: Record
    warnings: tuple[str, ...]
    design_fit: DesignFit
    mixed: MixedFit | None
    test_weights: MixedFit | None

    @cached_property
    def fit(self) -> Fit:
        if self.mixed is None:
            return self.design_fit.contrast(self.model)
        return self.mixed.contrast(self.stack.data, self.model)

    def within(self, search_mask: Sources | None) -> "Hypothesis":
        """Return the same hypothesis on a copy of the voxels in a search mask, if there is one."""
        if search_mask is None:
            return self
        stack = self.stack
        region, about_region = read_search_region(search_mask, stack.grid, stack.mask)
        searched = region[stack.mask]
        excluded = stack.excluded_voxels | {"not_searched": int((~searched).sum())}
        return replace(
            self,
            stack=replace(stack, data=stack.data[searched], mask=region, excluded_voxels=excluded),
            warnings=self.warnings + about_region,
            design_fit=self.design_fit.at(searched),
            mixed=self.mixed and self.mixed.at(searched),
            test_weights=self.test_weights and self.test_weights.at(searched),
        )

    def digest(self, *settings: np.ndarray) -> str:
        """Hash the data, the model and any `settings`, so that shards can know each other."""
        arrays = [self.stack.data, self.stack.mask, self.model.design, self.record["weights"]]
        if self.mixed is not None:
            arrays.append(self.mixed.variances)
        hasher = hashlib.sha256()
        for array in (*arrays, *settings):
            hasher.update(np.ascontiguousarray(array).data)
        return hasher.hexdigest()

    def domain(self, connectivity: int = ClusterSettings.connectivity) -> Domain:
        """Return where the V rows of `stack` lie, and which are neighbours."""
        return domain_on(self.stack.grid, self.stack.mask, connectivity)
