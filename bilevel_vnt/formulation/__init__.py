"""The bilevel model of one pod as Pyomo blocks, and its compilation to matrices."""
