"""PAO's solvers and MibS, run on the compiled model. None of their answers is taken on trust."""
