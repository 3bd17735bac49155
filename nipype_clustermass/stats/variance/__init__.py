"""The smoothed variance of the pseudo-t: its theory, its computation and the choice of kernel."""
