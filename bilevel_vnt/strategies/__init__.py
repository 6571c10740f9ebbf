"""One module for each name that --strategy takes, with `solve(task)`; and `routing.py`."""
