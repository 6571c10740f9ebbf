"""Solving the follower's reply: on a model's rows by MILP, or at any size by CP-SAT."""
