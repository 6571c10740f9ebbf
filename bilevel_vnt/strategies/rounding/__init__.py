"""LP relaxation and randomized rounding on a model's rows, for `approx` and the baselines."""
