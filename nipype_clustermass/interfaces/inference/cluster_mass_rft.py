"""ClusterMassRFT: cluster P-values by random field theory."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...io.images.atlas import regions_on
from ...io.images.maps import domain_on
from ...io.results.cluster_test import write_cluster_test
from ...stats.geometry import Lattice, Surface
from ...stats.geometry.surface_smoothness import SurfaceSmoothness
from ...stats.rft.advice import edges_are_counted, recommendation
from ...stats.rft.extent import EXTENT_MODELS
from ...stats.rft.inference import Laws, random_field_test
from ...stats.rft.mass import MASS_MODELS
from ...stats.rft.on_surfaces import is_liberal, surface_field_test
from ..base import Inputs
from ..rules import RuledInterface
from ..specs import (
    ClusterInputs,
    ClusterOutputs,
    FieldInputs,
    cluster_settings,
)
from .fields import searched_field


class ClusterMassRFTInputs(FieldInputs, ClusterInputs):
    mass_model = traits.Enum(*MASS_MODELS, usedefault=True, desc="law of a cluster's mass")
    extent_model = traits.Enum(*EXTENT_MODELS, usedefault=True, desc="law of a cluster's extent")
    set_level_extent_voxels = traits.Int(
        0, usedefault=True, desc="the set-level test counts clusters of at least this extent"
    )


def infer_by_random_fields(inputs: Inputs, folder: Path) -> dict[str, Any]:
    settings = cluster_settings(inputs)
    searched = searched_field(inputs)
    image, smoothness = searched.image, searched.smoothness
    laws = Laws(inputs.mass_model, inputs.extent_model, inputs.set_level_extent_voxels)
    domain = domain_on(image.grid, image.mask, settings.connectivity)
    regions, about_atlas = regions_on(inputs.atlas_file, domain)
    if isinstance(smoothness, SurfaceSmoothness):
        assert isinstance(domain, Surface)
        result = surface_field_test(
            image.values, domain, image.statistic, smoothness, settings, laws
        )
    else:
        assert isinstance(domain, Lattice)
        if inputs.search_mask_file is None:
            laws = replace(laws, fsl_volume=smoothness.fsl_volume)
        result = random_field_test(
            image.values, domain, image.statistic, smoothness.fwhm_voxels, settings, laws
        )
    field = result.field
    details = {
        "mass_model": laws.mass_model,
        "extent_model": laws.extent_model,
        **searched.details,
        "fsl_volume": laws.fsl_volume if laws.extent_model == "fsl" else None,
        "expected_clusters": result.expected_clusters,
        "expected_extent_voxels": result.expected_extent,
        "edge_corrected": edges_are_counted(field, result.test.observed.rule),
        "set_level": asdict(result.set_level),
        "recommendation": recommendation(field, result.test.observed.rule),
    }
    if isinstance(smoothness, SurfaceSmoothness) and is_liberal(smoothness, image.statistic):
        reason = "on a surface the law is too lenient with so few degrees of freedom"
        details["recommendation"] = {"method": "permutation", "reason": reason}
    warnings = searched.warnings + about_atlas + settings.slips(image.statistic)
    peaks = result.peaks
    tests = {"p_peak": peaks.p, "p_fwe_peak": peaks.p_fwe, "q_fdr_peak": peaks.q_fdr}
    return write_cluster_test(
        folder, "rft", result.test, details, warnings, regions, peaks=(peaks.voxels, tests)
    )


class ClusterMassRFT(RuledInterface):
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
    _compute = staticmethod(infer_by_random_fields)
