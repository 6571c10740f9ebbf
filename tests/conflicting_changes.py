"""Changes under which the two levels still conflict, for tests and benchmarks of the proofs."""

import pyomo.environ as pyo


def weights(model):
    """Some uplinks count twice or three times."""
    f = model.follower
    extra = sum(n % 3 * f.hot[rack, "uplink"] for n, rack in enumerate(model.racks))
    f.objective.set_value(f.hotspots + extra)


def budget(model):
    """Some old circuit stays."""
    torn_down = sum(1 - model.follower.circuit[pair] for pair in model.instance.circuits)
    model.follower.budget = pyo.Constraint(expr=torn_down <= len(model.racks) // 2 - 1)


def delay(model):
    """Changing any circuit takes 2."""
    f = model.follower
    f.changed, f.marks = pyo.Var(domain=pyo.Binary), pyo.ConstraintList()
    for pair in model.instance.circuits:
        f.marks.add(f.changed >= 1 - f.circuit[pair])
    model.objective.set_value(f.latency + 2 * f.changed)


def peak(model):
    """The follower lowers the fullest rack's share of CPU."""
    f, racks = model.follower, model.instance.racks
    f.peak = pyo.Var(bounds=(0, 1))
    f.below = pyo.Constraint(
        model.racks, rule=lambda f, rack: f.load[rack, "cpu"] / racks[rack].cpu <= f.peak
    )
    f.objective.set_value(f.peak)


def receipts(model):
    """The follower also pays 0.5 for each rack that receives a VM."""
    f = model.follower
    f.receives, f.arrivals = pyo.Var(model.racks, domain=pyo.Binary), pyo.ConstraintList()
    for vm in model.instance.vms.values():
        for rack in model.racks - {vm.rack}:
            f.arrivals.add(f.place[vm.id, rack] <= f.receives[rack])
    f.objective.set_value(f.hotspots + 0.5 * sum(f.receives.values()))


OPTIONS = {
    **{
        change.__name__: {"customize": change}
        for change in (weights, budget, delay, peak, receipts)
    },
    "pessimistic": {"ties": "pessimistic"},
}
"""The arguments of `solve`, by name."""
