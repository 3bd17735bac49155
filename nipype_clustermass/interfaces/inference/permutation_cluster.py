"""PermutationCluster: a cluster test by permutations or sign flips."""

from ..base import InputSpec
from ..one_test import GroupTestInterface, group_test_inputs
from ..specs import GroupTestOutputs, contrast_input


@group_test_inputs("permutation")
class PermutationClusterInputs(InputSpec):
    contrast = contrast_input()


class PermutationCluster(GroupTestInterface):
    """Test clusters, voxels and TFCE by permutations or sign flips, for any linear model.

    It takes n images on one grid, and a design of n rows. The table gives extent in voxels and mm³,
    and peaks in mm. Every map is 3D, on the images' grid. One seed gives one result, whatever the
    number of threads.

    See Also
    --------
    GroupGLM : The same model, with its effect and variance maps.
    RobustCluster : Holds where variances differ or errors are skewed, as this test does not.
    CombineClusterPvals : Further tests from `null_file`.

    Notes
    -----
    Nuisance regressors are handled by the Freedman-Lane method. The observed data count as one
    shuffle, so no P-value is below 1 / `n_permutations`.

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.

    Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference for the
    general linear model. NeuroImage 92, 381–397.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = PermutationCluster(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ...     n_permutations=100,
    ... )
    >>> Path(test.run().outputs.cluster_table).name
    'desc-permutation_clusters.tsv'
    """

    input_spec = PermutationClusterInputs
    output_spec = GroupTestOutputs
    test = "permutation"
