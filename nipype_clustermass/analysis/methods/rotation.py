"""The cluster test by random rotations, which is exact where nothing can be permuted."""

import numpy as np

from ...errors import InputError
from ...io.images.maps import domain_on
from ...io.images.residuals import open_residuals, read_residuals
from ...io.images.series import ImageSeries
from ...io.images.stat_image import StatImage
from ...setting import settings_of
from ...stats.arrays import Floats
from ...stats.distributions import Statistic
from ...stats.geometry.masks import unmask
from ...stats.resampling.rotation import rotated_images
from ..inputs import MapInputs
from ..memory import GB, Size
from ..settings import OF_RESAMPLING, Settings, StatisticSettings, named_settings
from ..stat_map import StatMap
from .method import Preview
from .resampling import NullSource, Resampling

TAKES = (*OF_RESAMPLING, *settings_of(StatisticSettings), *named_settings("n_rotations"))


def check(preview: Preview, settings: Settings) -> None:
    if not preview.has_residuals:
        raise InputError(
            "The rotation test needs the model's residuals and dof: give residual_files and `dof`."
        )
    if not preview.statistic.signed and not preview.has_components:
        raise InputError(
            "The rotation test needs a t or z image, or an F image with the component_file that "
            "FirstLevelGLM or FixedEffects wrote beside it: F alone has no direction."
        )


def prepare(stat_map: StatMap, settings: Settings) -> Resampling:
    """Set up the rotations of a statistic image together with its whitened residuals."""
    inputs, image, resampling = stat_map.inputs, stat_map.image, settings.resampling
    statistic = image.statistic
    if statistic.signed and inputs.component_file:
        raise InputError("component_file belongs to an F image. Leave it out for a t or z image.")
    series = open_residuals(inputs.residual_files or [], statistic.dof, inputs.surface_files)
    residuals = read_residuals(series, image.grid, image.mask)
    usable = np.asarray(np.isfinite(residuals).all(axis=1) & residuals.any(axis=1))
    if not usable.any():
        raise InputError("The mask is empty: no voxel of the statistic image has residuals.")
    if not usable.all():
        image = image.within(unmask(usable, image.mask))
        residuals = residuals[usable]

    rule = settings.clusters.rule(statistic, resampling.mass_definition)
    if statistic.signed:
        t = Statistic("t", statistic.dof)
        values = t_values = t.convert(image.values, statistic)
        rule = rule.in_units_of(t)
    else:
        values, t_values = image.values, _components(inputs, image)
    source, doubts = rotated_images(t_values, residuals, statistic.dof, resampling.seed)
    details = {
        "n_rotations": resampling.n_rotations,
        "seed": resampling.seed,
        "small_volume": settings.regions.search_mask_file is not None,
        "excluded_voxels": {**image.excluded_voxels, "no_residuals": int((~usable).sum())},
    }
    return Resampling(
        values,
        domain_on(image.grid, image.mask, settings.clusters.connectivity),
        rule,
        {"rotation": NullSource(resampling.n_rotations, lambda: source)},
        details,
        image.warnings + series.warnings + doubts + settings.clusters.slips(statistic),
        unit="rotations",
        lacks_observed=True,
    )


def memory_gb(size: Size, settings: Settings) -> float:
    null = size.null_gb(settings.resampling.n_rotations, settings)
    return size.engine_gb(settings) + size.data_gb + 32 * size.n_images**2 / GB + null


def _components(inputs: MapInputs, image: StatImage) -> Floats:
    """Read the (q, V) t images whose mean square is the F image."""
    files = [inputs.stat_file or [], inputs.component_file or []]
    both = ImageSeries.open(files, meshes=inputs.surface_files)
    t_images = ImageSeries(both.grid, both.members[1:])  # Oriented as the F image is.
    components = np.array([volume[image.mask] for volume in t_images.volumes()])
    fits = np.allclose(np.mean(components**2, axis=0), image.values, rtol=1e-3, atol=1e-6)
    if len(components) != image.statistic.numerator_dof or not fits:
        raise InputError(
            f"{inputs.component_file} does not hold the components of {inputs.stat_file}. Give "
            "the two files of one contrast."
        )
    return components
