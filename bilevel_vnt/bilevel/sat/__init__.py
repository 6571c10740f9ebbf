"""The model in Booleans, for CP-SAT."""
