"""Algorithm 5: LP relaxation and randomized rounding on a model's rows."""
