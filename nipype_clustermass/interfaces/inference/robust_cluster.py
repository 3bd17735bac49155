"""RobustCluster: a group's cluster test that holds under unequal variances, skew and repeats."""

from nipype.interfaces.base import File

from ..base import InputSpec
from ..one_test import GroupTestInterface, group_test_inputs
from ..specs import GroupTestOutputs, OutputImage, contrast_input


@group_test_inputs("robust")
class RobustClusterInputs(InputSpec):
    contrast = contrast_input()


class RobustClusterOutputs(GroupTestOutputs):
    stat_file = OutputImage(desc="the observed t or F, of the whitened images")
    weights_file = File(exists=True, desc="TSV: each image's subject, and its weight (mean 1)")


class RobustCluster(GroupTestInterface):
    """Test a group's clusters under unequal variances, skew or repeated images of a subject.

    It takes n images on one grid and a design of n rows, as PermutationCluster does, and has that
    interface's outputs. `n_permutations` is the number of draws of each null. There is nothing to
    choose: the design and the data decide which nulls are used.

    See Also
    --------
    PermutationCluster : Exact where the errors are exchangeable, and only there.
    CombineClusterPvals : Further tests from `null_file`.

    Notes
    -----
    Each subject's noise is estimated from the whole mask, and the images are weighed by it. Every
    P-value is then the largest of up to three: by sign flips of whole subjects, by sign flips of
    the tested regressor, and by permutations or, for a skewed mean, the bootstrap.

    References
    ----------
    Diedrichsen J, Shadmehr R (2005). Detecting and adjusting for artifacts in fMRI time series
    data. NeuroImage 27, 624–634.

    Hemerik J, Goeman JJ, Finos L (2020). Robust testing in generalized linear models by sign
    flipping score contributions. Journal of the Royal Statistical Society B 82, 841–864.

    Examples
    --------
    >>> from pathlib import Path
    >>> test = RobustCluster(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ...     n_permutations=100,
    ... )
    >>> Path(test.run().outputs.weights_file).name
    'desc-robust_weights.tsv'
    """

    input_spec = RobustClusterInputs
    output_spec = RobustClusterOutputs
    test = "robust"
