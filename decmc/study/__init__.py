"""From settings to a result, for one run and for sweeps."""
