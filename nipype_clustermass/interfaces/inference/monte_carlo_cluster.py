"""MonteCarloCluster: a cluster test against simulated random fields."""

from ..base import InputSpec
from ..one_test import MapTestInterface, map_test_inputs
from ..specs import ResamplingOutputs


@map_test_inputs("montecarlo")
class MonteCarloClusterInputs(InputSpec):
    pass


class MonteCarloCluster(MapTestInterface):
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
    test = "montecarlo"
