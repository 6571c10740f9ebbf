"""Algorithms 2–5 and the baselines as the paper prints them, for judging its claims.

They have only the repairs that let them end with a plan. Each is marked "Repair", and listed in
docs/paper/algorithms.md.
"""
