"""Simulated annealing at both levels, compiled by Numba. Start at `solve.py`."""
