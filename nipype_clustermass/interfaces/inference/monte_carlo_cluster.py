"""MonteCarloCluster: a cluster test against simulated random fields."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...errors import InputError
from ...io.images.atlas import regions_on
from ...io.images.maps import domain_on
from ...io.results.null_file import Draws, StoredNull
from ...io.results.smoothness_file import GivenSmoothness
from ...stats.resampling.draws.shuffles import check_draws
from ...stats.resampling.engine import resample_beside
from ...stats.resampling.monte_carlo import SimulatedFields, simulated_statistic
from ..base import Inputs
from ..rules import RuledInterface
from ..specs import (
    FieldInputs,
    ResamplingInputs,
    ResamplingOutputs,
    cluster_settings,
)
from .fields import searched_field
from .resampling import progress_bar, write_resampling_test

NOT_ON_SURFACES = "The Monte Carlo test simulates volumes. On a surface, use the rotation test."
_ASSUMPTIONS = (
    "The Monte Carlo null assumes stationary noise with a Gaussian autocorrelation. Real noise has "
    "longer tails, which makes these P-values too small. With residuals, use the rotation test."
)


class MonteCarloClusterInputs(FieldInputs, ResamplingInputs):
    n_simulations = traits.Int(5000, usedefault=True, desc="null images, the observed one included")


def infer_by_simulation(inputs: Inputs, folder: Path) -> dict[str, Any]:
    settings = cluster_settings(inputs)
    check_draws("n_simulations", inputs.n_simulations, inputs.seed)
    searched = searched_field(inputs)
    image, smoothness = searched.image, searched.smoothness
    if not isinstance(smoothness, GivenSmoothness):
        raise InputError(NOT_ON_SURFACES)
    if not image.statistic.signed:
        raise InputError("The Monte Carlo test needs a t or z image.")
    statistic = simulated_statistic(image.statistic)
    values = statistic.convert(image.values, image.statistic)
    rule = settings.rule(image.statistic, inputs.mass_definition).in_units_of(statistic)
    source = SimulatedFields(image.mask, smoothness.fwhm_voxels, statistic, inputs.seed)
    domain = domain_on(image.grid, image.mask, settings.connectivity)
    regions, about_atlas = regions_on(inputs.atlas_file, domain)
    with progress_bar(inputs.n_simulations, "fields") as progress:
        null = resample_beside(
            values, source, inputs.n_simulations, domain, rule, inputs.num_threads, progress
        )
    details = {
        "n_simulations": len(null),
        "seed": inputs.seed,
        **searched.details,
    }
    warnings = searched.warnings + settings.slips(image.statistic)
    stored = StoredNull(
        "montecarlo",
        values=values,
        domain=domain,
        rule=rule,
        alpha=settings.alpha,
        draws={"montecarlo": Draws(null, len(null))},
        details=details,
        warnings=(*warnings, *about_atlas, _ASSUMPTIONS),
        regions=regions,
    )
    return write_resampling_test(folder, stored)


class MonteCarloCluster(RuledInterface):
    """Test clusters against stationary fields of a given FWHM, simulated in the mask.

    This is the classical test, for when there are no residuals. It takes one 3D t or z image and
    the FWHM of its noise in mm. The table gives extent in voxels and mm³, and peaks in mm. Every
    map is 3D, on the image's grid.

    See Also
    --------
    RotationCluster : The better test where there are residuals.

    Notes
    -----
    The fields have a Gaussian autocorrelation. Real noise has longer tails, which makes these
    P-values too small.

    References
    ----------
    Holmes AP (1994). Statistical issues in functional brain mapping, section 3.5.1. PhD thesis,
    University of Glasgow.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = MonteCarloCluster(stat_file="tstat.nii.gz", dof=11, fwhm_mm=9.0, n_simulations=100)
    >>> Path(test.run().outputs.cluster_table).name
    'desc-montecarlo_clusters.tsv'
    """

    input_spec = MonteCarloClusterInputs
    output_spec = ResamplingOutputs
    _compute = staticmethod(infer_by_simulation)
