"""RotationCluster: an exact cluster test where nothing can be permuted."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from ...errors import InputError
from ...io.images.atlas import regions_on
from ...io.images.maps import domain_on
from ...io.images.masks import read_search_region
from ...io.images.residuals import open_residuals, read_residuals
from ...io.images.series import ImageSeries
from ...io.images.stat_image import StatImage
from ...io.results.null_file import Draws, StoredNull
from ...stats.arrays import Floats
from ...stats.distributions import Statistic
from ...stats.geometry.masks import unmask
from ...stats.resampling.draws.shuffles import check_draws
from ...stats.resampling.engine import resample_beside
from ...stats.resampling.rotation import rotated_images
from ..base import InputImage, Inputs, input_images
from ..rules import RuledInterface
from ..specs import (
    ResamplingInputs,
    ResamplingOutputs,
    StatInputs,
    cluster_settings,
    dof_input,
    stat_image,
)
from .resampling import progress_bar, write_resampling_test


class RotationClusterInputs(StatInputs, ResamplingInputs):
    residual_files = input_images(
        mandatory=True, desc="the model's whitened residuals: one 4D image or many 3D"
    )
    dof = dof_input("error degrees of freedom", mandatory=True)
    component_file = InputImage(desc="for an F image: its t images, from the first level")
    n_rotations = traits.Int(10000, usedefault=True, desc="null images, the observed one included")


def infer_by_rotation(inputs: Inputs, folder: Path) -> dict[str, Any]:
    settings = cluster_settings(inputs)
    check_draws("n_rotations", inputs.n_rotations, inputs.seed)
    image = stat_image(inputs)
    if image.statistic.signed == bool(inputs.component_file):
        raise InputError(
            "The rotation test needs a t or z image, or an F image with the component_file that "
            "FirstLevelGLM or FixedEffects wrote beside it: F alone has no direction."
        )
    region, about_region = read_search_region(inputs.search_mask_file, image.grid, image.mask)
    image = image.within(region)
    series = open_residuals(inputs.residual_files, image.statistic.dof, inputs.surface_files)
    residuals = read_residuals(series, image.grid, image.mask)
    usable = np.asarray(np.isfinite(residuals).all(axis=1) & residuals.any(axis=1))
    if not usable.any():
        raise InputError("The mask is empty: no voxel of the statistic image has residuals.")
    if not usable.all():
        image = image.within(unmask(usable, image.mask))
        residuals = residuals[usable]

    rule = settings.rule(image.statistic, inputs.mass_definition)
    if image.statistic.signed:
        t = Statistic("t", image.statistic.dof)
        values = t_values = t.convert(image.values, image.statistic)
        rule = rule.in_units_of(t)
    else:
        values, t_values = image.values, _components(inputs, image)
    source, warnings = rotated_images(t_values, residuals, image.statistic.dof, inputs.seed)
    del residuals
    domain = domain_on(image.grid, image.mask, settings.connectivity)
    regions, about_atlas = regions_on(inputs.atlas_file, domain)
    with progress_bar(inputs.n_rotations, "rotations") as progress:
        null = resample_beside(
            values, source, inputs.n_rotations, domain, rule, inputs.num_threads, progress
        )
    details = {
        "n_rotations": len(null),
        "seed": inputs.seed,
        "small_volume": inputs.search_mask_file is not None,
        "excluded_voxels": {**image.excluded_voxels, "no_residuals": int((~usable).sum())},
    }
    stored = StoredNull(
        "rotation",
        values=values,
        domain=domain,
        rule=rule,
        alpha=settings.alpha,
        draws={"rotation": Draws(null, len(null))},
        details=details,
        warnings=image.warnings
        + series.warnings
        + about_region
        + warnings
        + about_atlas
        + settings.slips(image.statistic),
        regions=regions,
    )
    return write_resampling_test(folder, stored)


def _components(inputs: Inputs, image: StatImage) -> Floats:
    """The (q, V) t images whose mean square is the F image."""
    both = ImageSeries.open([inputs.stat_file, inputs.component_file], meshes=inputs.surface_files)
    own = ImageSeries(both.grid, both.members[1:])  # Oriented as the F image is.
    components = np.array([volume[image.mask] for volume in own.volumes()])
    fits = np.allclose(np.mean(components**2, axis=0), image.values, rtol=1e-3, atol=1e-6)
    if len(components) != image.statistic.numerator_dof or not fits:
        raise InputError(
            f"{inputs.component_file} does not hold the components of {inputs.stat_file}. Give "
            "the two files of one contrast."
        )
    return components


class RotationCluster(RuledInterface):
    """Test clusters against random rotations of a t or F image with its residuals.

    It takes one 3D t or z image, and the model's n whitened residuals on the same grid. A z image
    is turned back into t. An F image of our first level needs its `component_file`. The table gives
    extent in voxels and mm³, and peaks in mm. Every map is 3D, on the image's grid.

    See Also
    --------
    FirstLevelGLM, FixedEffects : Give the image, the residuals and `dof` of one subject.

    Notes
    -----
    The test is exact for Gaussian errors that are white in time, whatever their covariance in
    space.

    References
    ----------
    Langsrud Ø (2005). Rotation tests. Statistics and Computing 15, 53–60.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = RotationCluster(
    ...     stat_file="tstat.nii.gz", residual_files="residuals.nii.gz", dof=11, n_rotations=100
    ... )
    >>> Path(test.run().outputs.cluster_table).name
    'desc-rotation_clusters.tsv'
    """

    input_spec = RotationClusterInputs
    output_spec = ResamplingOutputs
    _compute = staticmethod(infer_by_rotation)
