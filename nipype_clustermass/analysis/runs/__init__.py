"""The first level: the design of each BOLD run, its fit, and the pooling of runs."""
