"""A statistic image as the tests take it: with its mask, and the smoothness of its noise."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..errors import InputError
from ..io.images.grid import Grid
from ..io.images.masks import read_search_region
from ..io.images.stat_image import StatImage, read_stat_image
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.memory import InMemory
from ..io.results.outputs import Record, StepResult
from ..io.results.smoothness_file import (
    GivenSmoothness,
    describe_surface_smoothness,
    given_smoothness,
    given_surface_smoothness,
)
from ..stats.geometry.masks import spanned_axes
from ..stats.geometry.surface_smoothness import SurfaceSmoothness
from ..stats.rft.field import RandomField
from ..stats.rft.on_surfaces import whole_field
from .inputs import MapInputs
from .settings import ONE_SMOOTHNESS, Settings


def as_source(step: StepResult, output: str) -> InMemory:
    """Return a step's image in the form in which a later step reads it, in place of its file."""
    image = step.outputs[output]
    return InMemory(image.name, image)


@dataclass(frozen=True)
class SearchedField:
    """A statistic image inside the search region, as a random field. `details` join a summary."""

    image: StatImage
    smoothness: GivenSmoothness | SurfaceSmoothness
    field: RandomField
    details: Record

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.image.warnings + self.smoothness.warnings


@dataclass(frozen=True)
class StatMap:
    """A statistic image that is read once, when a test first asks for it.

    `estimate` is the smoothness step's result, unless the settings give the smoothness.
    """

    inputs: MapInputs
    settings: Settings
    estimate: StepResult | None = None

    @cached_property
    def image(self) -> StatImage:
        """The image inside the search region."""
        whole, search_mask = self.whole, self.settings.regions.search_mask_file
        region, warnings = read_search_region(search_mask, whole.grid, whole.mask)
        return replace(whole.within(region), warnings=whole.warnings + warnings)

    @cached_property
    def searched_field(self) -> SearchedField:
        image, grid = self.image, self.image.grid
        stored, fwhm_mm = self.settings.smoothness.smoothness_file, self.settings.smoothness.fwhm_mm
        if self.estimate is not None:
            stored = InMemory("the estimate", self.estimate.summary)
        if stored is None and fwhm_mm is None:
            raise InputError(ONE_SMOOTHNESS)
        smoothness: GivenSmoothness | SurfaceSmoothness
        if isinstance(grid, SurfaceGrid):
            mask = image.mask.ravel()
            smoothness, source = given_surface_smoothness(stored, fwhm_mm, grid.whole, mask)
            field = whole_field(smoothness, image.statistic)
            described = describe_surface_smoothness(smoothness)
            widths = {name: described[name] for name in ("fwhm_voxels", "fwhm_mm")}
        else:
            assert isinstance(grid, Grid)  # The plan has refused an array.
            smoothness = given_smoothness(stored, fwhm_mm, grid, self.whole.mask)
            field = RandomField.over(image.mask, smoothness.fwhm_voxels, image.statistic)
            source, sizes = smoothness.source, grid.voxel_size_mm[list(spanned_axes(image.mask))]
            widths = {"fwhm_voxels": field.fwhm_voxels, "fwhm_mm": field.fwhm_voxels * sizes}
        details = {
            "small_volume": self.settings.regions.search_mask_file is not None,
            "smoothness_method": source,
            **widths,
            "resel_counts": field.resel_counts,
            "excluded_voxels": image.excluded_voxels,
        }
        return SearchedField(image, smoothness, field, details)

    @cached_property
    def whole(self) -> StatImage:
        """The image in its whole mask."""
        inputs, statistic = self.inputs, self.settings.statistic
        return read_stat_image(
            inputs.stat_file or [],
            inputs.mask_file,
            stat_type=statistic.stat_type,
            dof=inputs.dof,
            numerator_dof=statistic.numerator_dof,
            volume=inputs.volume,
            meshes=inputs.surface_files,
        )
