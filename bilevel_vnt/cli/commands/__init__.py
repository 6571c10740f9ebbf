"""Each module here defines `command`, and gives it its name.

They import their work inside the function, so that `--help` answers at once.
"""
