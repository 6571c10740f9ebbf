"""Instances and plans, and their figures by definition. No Pyomo and no solver."""
