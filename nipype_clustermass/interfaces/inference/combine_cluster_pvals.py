"""CombineClusterPvals: one P-value from a cluster's extent and intensity."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...io.images.atlas import regions_on
from ...io.results.cluster_test import write_cluster_test
from ...io.results.null_file import read_null
from ...stats.resampling import combining
from ...stats.resampling.several_nulls import describe_nulls, most_cautious
from ...stats.thresholds import alpha_slips, check_alpha
from ..base import InputFile, Inputs, Interface
from ..specs import AtlasInputs, ClusterOutputs


class CombineClusterPvalsInputs(AtlasInputs):
    null_file = InputFile(mandatory=True, desc="from any resampling test")
    method = traits.Enum(*combining.METHODS, usedefault=True, desc="combining function")
    intensity = traits.Enum(
        *combining.INTENSITIES, usedefault=True, desc="what stands for a cluster's intensity"
    )
    p_source = traits.Enum(
        *combining.P_SOURCES, usedefault=True, desc="the partial P-values that are combined"
    )
    weight = traits.Float(
        0.5, usedefault=True, desc="share of intensity: 0 is extent alone, 1 intensity alone"
    )
    alpha = traits.Float(desc="significance level (default: that of the stored test)")


def combine_p_values(inputs: Inputs, folder: Path) -> dict[str, Any]:
    combination = combining.Combination(
        method=inputs.method,
        intensity=inputs.intensity,
        p_source=inputs.p_source,
        weight=inputs.weight,
    )
    stored = read_null(inputs.null_file)
    alpha = stored.alpha if inputs.alpha is None else inputs.alpha
    check_alpha(alpha)
    observed = stored.observed()
    tests = {
        name: combining.combined_test(observed, null, combination, alpha)
        for name, null in stored.nulls.items()
    }
    test = most_cautious(list(tests.values()))
    details = {"combination": asdict(combination), "null_method": stored.method, **stored.details}
    if len(tests) > 1:
        details |= describe_nulls(tests, stored.nulls)
    regions, about_atlas = regions_on(inputs.atlas_file, stored.domain)
    warnings = stored.warnings + about_atlas + alpha_slips(alpha)
    active = stored.active_points(observed, alpha)
    return write_cluster_test(
        folder, "combined", test, details, warnings, regions or stored.regions, active
    )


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
    _compute = staticmethod(combine_p_values)
