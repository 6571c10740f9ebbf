"""PAO's solvers, run on our matrices and on our clock."""
