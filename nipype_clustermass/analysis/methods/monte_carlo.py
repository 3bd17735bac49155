"""The cluster test against simulated random fields of the image's smoothness."""

from ...errors import InputError
from ...io.images.maps import domain_on
from ...io.results.smoothness_file import GivenSmoothness
from ...stats.distributions import Statistic
from ...stats.resampling.monte_carlo import SimulatedFields, fields_at_once, simulated_statistic
from ..memory import Size
from ..settings import OF_FIELDS, OF_RESAMPLING, Settings, named_settings
from ..stat_map import StatMap
from .method import Preview
from .resampling import NullSource, Resampling

TAKES = (*OF_RESAMPLING, *OF_FIELDS, *named_settings("n_simulations"))

_ASSUMPTIONS = (
    "The Monte Carlo null assumes stationary noise with a Gaussian autocorrelation. Real noise has "
    "longer tails, which makes these P-values too small. With residuals, use the rotation test."
)


def check(preview: Preview, settings: Settings) -> None:
    if preview.space != "volume":
        raise InputError(
            "The Monte Carlo test simulates volumes. On a surface, use the rotation test."
        )
    if not preview.statistic.signed:
        raise InputError("The Monte Carlo test needs a t or z image.")


def prepare(stat_map: StatMap, settings: Settings) -> Resampling:
    """Set up stationary fields in the image's mask."""
    searched, resampling = stat_map.searched_field, settings.resampling
    image, smoothness = searched.image, searched.smoothness
    assert isinstance(smoothness, GivenSmoothness)
    statistic = simulated_statistic(image.statistic)
    rule = settings.clusters.rule(image.statistic, resampling.mass_definition)
    source = SimulatedFields(image.mask, smoothness.fwhm_voxels, statistic, resampling.seed)
    return Resampling(
        statistic.convert(image.values, image.statistic),
        domain_on(image.grid, image.mask, settings.clusters.connectivity),
        rule.in_units_of(statistic),
        {"montecarlo": NullSource(resampling.n_simulations, lambda: source)},
        {"n_simulations": resampling.n_simulations, "seed": resampling.seed, **searched.details},
        (*searched.warnings, *settings.clusters.slips(image.statistic), _ASSUMPTIONS),
        unit="fields",
        lacks_observed=True,
    )


def memory_gb(size: Size, settings: Settings) -> float:
    dof, resampling = size.dof or max(size.n_images - 1, 30), settings.resampling
    n_fields = resampling.num_threads * fields_at_once(simulated_statistic(Statistic("z", dof)))
    null = size.null_gb(resampling.n_simulations, settings)
    return 0.33 + 2 * size.grid_gb + 1.6 * n_fields * size.image_gb + null
