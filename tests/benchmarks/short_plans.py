"""`rebalance` on clusters without links, against a plain MILP in counts by host and flavour."""

import numpy as np
import pyomo.environ as pyo

import bilevel_vnt as bv
from tests.benchmarks.harness import header, row, timed, verdict
from tests.clusters import cluster
from tests.support import case, find_case

SECONDS = 20


def plain_milp(pod, max_migrations):
    """Return the least hot hosts, data at a port and moves, in turn. None if unproven."""
    vms, racks, m = list(pod.vms.values()), pod.racks, pyo.ConcreteModel()
    flavours = sorted({(vm.cpu, vm.memory) for vm in vms})
    kinds, count = (
        range(len(flavours)),
        dict.fromkeys(((r, k) for r in racks for k in range(len(flavours))), 0),
    )
    for vm in vms:
        count[vm.rack, flavours.index((vm.cpu, vm.memory))] += 1
    m.out = pyo.Var(
        list(count), domain=pyo.NonNegativeIntegers, bounds=lambda _, r, k: (0, count[r, k])
    )
    m.into = pyo.Var(list(count), domain=pyo.NonNegativeIntegers)
    m.hot, m.data = pyo.Var(list(racks), domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    m.rows, share = pyo.ConstraintList(), pod.thresholds.it
    for k in kinds:
        m.rows.add(sum(m.out[r, k] - m.into[r, k] for r in racks) == 0)
    for r, rack in racks.items():
        for n, capacity in enumerate((rack.cpu, rack.memory)):
            load = sum(flavours[k][n] * (count[r, k] - m.out[r, k] + m.into[r, k]) for k in kinds)
            m.rows.add(load / capacity <= share + (1 - share) * m.hot[r])
        for moved in (m.out, m.into):
            m.rows.add(sum(flavours[k][1] / flavours[0][1] * moved[r, k] for k in kinds) <= m.data)
    moves, optima = sum(m.out.values()), []
    m.rows.add(moves <= (max_migrations or len(vms)))
    m.aim = pyo.Objective(expr=moves)
    for aim in (sum(m.hot.values()), m.data, moves):
        m.aim.set_value(aim)
        options = {"time_limit": 60, "threads": 1, "mip_rel_gap": 0}
        if not pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m, options=options)):
            return None
        optima.append(round(pyo.value(aim), 4))
        m.rows.add(aim <= optima[-1] + 1e-4)
    return optima


def run():
    pods = [
        cluster(hosts, seed, share)
        for hosts, seed, share in ((150, 1, 0.9), (240, 2, 0.85), (400, 3, 0.9))
    ]
    if find_case("vmr-drain"):
        real = case("vmr-drain")
        plain = {rack: {"optical": False, "drain": None} for rack in real.racks}
        pods += [real.replace(racks=plain, thresholds={"it": share}) for share in (0.9, 0.95)]
    header(
        "cluster",
        "threshold",
        "budget",
        "status",
        "hot",
        "moves",
        "MILP's hot",
        "moves",
        "seconds",
        "MILP's",
    )
    holds, ratios = [], []
    bv.rebalance(cluster(4, 0))
    for pod in pods:
        for budget in (None, 30):
            plan = bv.rebalance(pod, max_migrations=budget, time_limit=SECONDS)
            seconds, optima = timed(plain_milp, pod, budget)
            hot, _, moves = optima or (None, None, None)
            figures = plan.status, plan.hotspots, len(plan.migrations), hot, moves
            row(pod.name, pod.thresholds.it, budget, *figures, plan.seconds, seconds)
            holds.append(plan.pods[0].hotspots_bound is not None)
            holds.append(
                not optima or (plan.hotspots == hot and len(plan.migrations) <= 1.15 * moves)
            )
            ratios.append(plan.seconds / seconds)
    verdict("the fewest hot-spots, at most 1.15 times the moves, and a bound", all(holds))
    verdict(
        f"less time than the MILP ({np.min(ratios):.2f} to {np.max(ratios):.2f} of it)",
        max(ratios) < 1,
    )
