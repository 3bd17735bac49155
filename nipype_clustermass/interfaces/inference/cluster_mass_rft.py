"""ClusterMassRFT: cluster P-values by random field theory."""

from ..base import InputSpec
from ..one_test import MapTestInterface, map_test_inputs
from ..specs import ClusterOutputs


@map_test_inputs("rft")
class ClusterMassRFTInputs(InputSpec):
    pass


class ClusterMassRFT(MapTestInterface):
    """Test the mass, extent and peak of a statistic image's clusters by random field theory.

    It takes one 3D t, z or F image and the smoothness of its noise, as a FWHM in mm. The table
    gives extent in voxels and mm³, and peaks in the image's world coordinates, in mm. Every map is
    3D, on the image's grid.

    See Also
    --------
    EstimateSmoothness : Gives `smoothness_file`.
    PermutationCluster : Assumes less, and needs the subjects' images.

    Notes
    -----
    Mass is the sum over a cluster's voxels of z in excess of the threshold. Its law is that of
    Zhang, Nichols and Johnson (2008). An F image has no such law, and is judged by extent. By
    default, extent and peak P-values are SPM's. The laws need smooth, stationary noise and a high
    threshold.

    References
    ----------
    Zhang H, Nichols TE, Johnson TD (2008). Cluster mass inference method via random field theory.
    University of Michigan Department of Biostatistics Working Paper 76.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = ClusterMassRFT(stat_file="tstat.nii.gz", dof=11, fwhm_mm=9.0, threshold_p=0.001)
    >>> Path(test.run().outputs.cluster_table).name
    'desc-rft_clusters.tsv'
    """

    input_spec = ClusterMassRFTInputs
    output_spec = ClusterOutputs
    test = "rft"
