"""Methods: bundles of parts, the baselines, and the runs that carry them out."""
