"""The paper's Section V as a set of simulations, and its claims judged by their results."""
