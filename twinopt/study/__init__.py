"""Running a config's plans: sweeps, workers, comparisons and results."""
