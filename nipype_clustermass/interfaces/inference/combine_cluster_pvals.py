"""CombineClusterPvals: one P-value from a cluster's extent and intensity."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...analysis.registry import METHODS
from ...io.results.null_file import read_null
from ..base import InputSpec, Interface
from ..specs import ClusterOutputs, InputFile, with_settings


@with_settings(*METHODS["combined"].takes)
class CombineClusterPvalsInputs(InputSpec):
    null_file = InputFile(mandatory=True, desc="from any resampling test")
    alpha = traits.Float(desc="significance level (default: that of the stored test)")


class CombineClusterPvals(Interface):
    """Combine each cluster's extent and intensity P-values, from a stored null and no new draws.

    The mask, threshold, tail and connectivity are those of the stored test, and so by default is
    the atlas. The table has that test's columns, and `p_combined` and `p_fwe_combined`. Every map
    is 3D, on that test's grid.

    See Also
    --------
    PermutationCluster, RobustCluster, RotationCluster, MonteCarloCluster
        Each gives a `null_file`.

    Notes
    -----
    The two P-values of a cluster are dependent, so the combined statistic is referred to its own
    null distribution, not to a table.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 2. PhD thesis,
    University of Michigan.

    Examples
    --------
    >>> from pathlib import Path
    >>> from nipype_clustermass import PermutationCluster
    >>> stored = PermutationCluster(in_files="images.nii.gz", n_permutations=100).run().outputs
    >>> test = CombineClusterPvals(null_file=stored.null_file, method="tippett", intensity="peak")
    >>> Path(test.run().outputs.cluster_table).name
    'desc-combined_clusters.tsv'
    """

    input_spec = CombineClusterPvalsInputs
    output_spec = ClusterOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        settings = self.inputs.as_settings(combine_method=self.inputs.method)
        return METHODS["combined"].run(read_null(self.inputs.null_file), settings).write(folder)
