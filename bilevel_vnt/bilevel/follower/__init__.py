"""The follower's best reply. Start at `interface.py`, which picks CP-SAT or a MILP."""
