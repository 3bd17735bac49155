"""The one module of a new test: Bonferroni's rule on each cluster's peak."""

import numpy as np

from nipype_clustermass.analysis.methods.cluster_result import cluster_result
from nipype_clustermass.io.images.maps import domain_on
from nipype_clustermass.stats.geometry.clusters import ClusterTest, find_clusters
from nipype_clustermass.stats.pvalues import PValues


def test(stat_map, settings):
    image, clusters = stat_map.image, settings.clusters
    domain = domain_on(image.grid, image.mask, clusters.connectivity)
    observed = find_clusters(image.values, domain, clusters.rule(image.statistic))
    log_p = image.statistic.log_sf(observed.clusters.peak)
    p_fwe = {"peak": PValues.from_log(log_p + np.log(len(domain)))}
    found = ClusterTest(observed, clusters.alpha, {}, p_fwe, {"peak": None}, primary="peak")
    return cluster_result("toy", found, {}, image.warnings)
