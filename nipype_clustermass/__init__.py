"""Cluster-mass inference for brain images, as a Nipype plugin."""
