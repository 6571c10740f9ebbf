"""The order in which a plan's moves can run. Start at `schedule.py`."""
