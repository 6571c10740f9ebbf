"""OR-Tools' CP-SAT, for problems in Booleans whose rows hold only under a condition."""
