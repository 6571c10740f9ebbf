"""A plan, and its evaluation from the data alone: no Pyomo and no solver."""
