"""Work made of many solves: comparison, frontier, generator and simulation."""
