"""The bilevel model of one pod, as Pyomo blocks."""
