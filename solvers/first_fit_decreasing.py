"""First-fit decreasing: a plan in milliseconds, with no solver and no regard for hot-spots.

Each overloaded rack evicts the VMs that relieve it most for their size. The largest of them go
first, each to the first rack with room, starting with its old partner: that move is free.
"""

import numpy as np

import bilevel_vnt as bv

TOLERANCE = 1 + 1e-9  # a load that is exactly at a capacity fits

Vectors = dict[str, np.ndarray]  # by id: CPU, memory, I/O out and I/O in


def solve(problem: bv.Problem) -> bv.Outcome | None:
    pod = problem.instance
    demand = {vm.id: np.array([vm.cpu, vm.memory, 0.0, 0.0]) for vm in pod.vms.values()}
    for link in pod.links:
        demand[link.source][2] += link.bandwidth
        demand[link.target][3] += link.bandwidth
    room = {r.id: TOLERANCE * np.array([r.cpu, r.memory, r.io, r.io]) for r in pod.racks.values()}
    for vm in pod.vms.values():
        room[vm.rack] -= demand[vm.id]

    picked = evict(pod, demand, room)
    if not problem.changed:
        moves = first_fit(pod, picked, demand, room)
        return None if moves is None else bv.Outcome(moves)
    # Only the model knows the user's rules, so its follower places the VMs.
    reply = problem.reply(picked)
    if reply is None and problem.seconds_left > 0:
        raise bv.UnsupportedError(
            "it picks VMs by load alone, and the changed model allows no reply to those; "
            "use exact, search or solvers/local_branching.py"
        )
    return reply


def evict(pod: bv.Instance, demand: Vectors, room: Vectors) -> list[str]:
    picked = []
    for rack in [rack for rack in pod.racks if (room[rack] < 0).any()]:
        residents = [vm for vm in pod.vms.values() if vm.rack == rack]
        while residents and (over := room[rack] < 0).any():
            relief = [np.minimum(demand[vm.id][over] / -room[rack][over], 1) for vm in residents]
            cost = [
                vm.size / share.sum() if share.any() else np.inf
                for vm, share in zip(residents, relief, strict=True)
            ]
            picked.append(residents.pop(int(np.argmin(cost))).id)
            room[rack] += demand[picked[-1]]
    return picked


def first_fit(
    pod: bv.Instance, picked: list[str], demand: Vectors, room: Vectors
) -> dict[str, str] | None:
    partner = dict(pod.circuits) | {other: rack for rack, other in pod.circuits}
    total = sum(demand.values()) + np.finfo(float).tiny
    moves = {}
    for vm in sorted(picked, key=lambda vm: -(demand[vm] / total).max()):
        home = pod.vms[vm].rack
        racks = sorted(pod.racks, key=lambda rack: rack != partner.get(home))
        target = next((r for r in racks if r != home and (demand[vm] <= room[r]).all()), None)
        if target is None:
            return None
        moves[vm] = target
        room[target] -= demand[vm]
    return moves
