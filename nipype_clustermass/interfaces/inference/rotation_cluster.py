"""RotationCluster: an exact cluster test where nothing can be permuted."""

from ..base import InputSpec
from ..one_test import MapTestInterface, map_test_inputs
from ..specs import InputImage, ResamplingOutputs


@map_test_inputs("rotation")
class RotationClusterInputs(InputSpec):
    component_file = InputImage(desc="for an F image: its t images, from the first level")


class RotationCluster(MapTestInterface):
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
    test = "rotation"
