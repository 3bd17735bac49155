"""The model of one subject's time series: prewhitening, and the pooling of runs."""
