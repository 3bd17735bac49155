"""The model of one subject's time series: designs, prewhitening, and the pooling of runs."""
