"""The paper's discrete-time loop: demands change, racks overflow, and strategies remap them."""

from bilevel_vnt.experiments.simulation.simulating import simulate

__all__ = ["simulate"]
