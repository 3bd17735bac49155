"""A BOLD run's design: its events, confounds and drifts."""
