"""From a call of `solve`, `check` or `export` to its checked answer."""
