"""The problem solved by trying everything, on an instance's JSON. It shares no code with ours."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations, permutations, product


@dataclass(frozen=True)
class State:
    """One remapping. A circuit is a set of two racks, and `hot` holds (rack, kind) pairs."""

    place: dict
    circuits: frozenset
    moved: frozenset
    latency: float
    hot: frozenset

    @property
    def partner(self):
        """Where each rack has one."""
        return {rack: other for pair in self.circuits for rack, other in permutations(pair)}

    @property
    def hotspots(self):
        return len(self.hot)

    @property
    def figures(self):
        return {"latency": self.latency, "migrations": len(self.moved), "hotspots": self.hotspots}


def above(load, limit):
    return load > limit * (1 + 1e-9)


def pairings(ports):
    """Every set of circuits. With at most one port a rack, those that leave at most one free."""
    found = [frozenset()]
    for pair in combinations(ports, 2):
        fitting = [
            own for own in found if all(sum(r in other for other in own) < ports[r] for r in pair)
        ]
        found += [own | {frozenset(pair)} for own in fitting]
    fewest = sum(ports.values()) // 2 if max(ports.values()) <= 1 else 0
    return [own for own in found if len(own) >= fewest]


def states(document, capacities=True):
    """Every placement that fits, with every pairing."""
    racks = {r["id"]: document.get("rack_defaults", {}) | r for r in document["racks"]}
    vms, links = document["vms"], document.get("links", [])
    share = {"it": 0.7, "bandwidth": 0.7} | document.get("thresholds", {})
    old = {frozenset(circuit) for circuit in document.get("circuits", [])}
    every_pairing = pairings(
        {r: own.get("optical_ports", own.get("optical", 1)) for r, own in racks.items()}
    )

    def bandwidth(*ends):
        return min(racks[end].get("circuit_bandwidth", math.inf) for end in ends)

    for targets in product(racks, repeat=len(vms)):
        place = {vm["id"]: rack for vm, rack in zip(vms, targets, strict=True)}
        load, time = Counter(), Counter()
        for vm in vms:
            source, target, size = vm["rack"], place[vm["id"]], vm.get("size", vm["memory"])
            load[target, "cpu", ""] += vm["cpu"]
            load[target, "memory", ""] += vm["memory"]
            if {source, target} in old:
                time[source, target] += size / bandwidth(source, target)
            elif source != target:
                for rack, way in ((source, "migration_out"), (target, "migration_in")):
                    time[rack, way] += size / racks[rack].get(way, racks[rack]["eps"])
        for link in links:
            for end in ("source", "target"):
                load[place[link[end]], "io", end] += link["bandwidth"]
        if capacities and any(above(x, racks[r][field]) for (r, field, _), x in load.items()):
            continue
        hot_it = {
            (rack, "it")
            for (rack, field, _), amount in load.items()
            if field != "io" and above(amount, share["it"] * racks[rack][field])
        }
        moved = frozenset(vm["id"] for vm in vms if vm["rack"] != place[vm["id"]])
        traffic = Counter()
        for link in links:
            traffic[place[link["source"]], place[link["target"]]] += link["bandwidth"]
        for circuits in every_pairing:
            ports = Counter()
            for (start, end), amount in traffic.items():
                if start != end:
                    optical = min(amount, bandwidth(start, end)) if {start, end} in circuits else 0
                    ports[start, "uplink"] += amount - optical
                    ports[end, "downlink"] += amount - optical
            hot = {p for p, x in ports.items() if above(x, share["bandwidth"] * racks[p[0]]["eps"])}
            yield State(
                place, circuits, moved, max(time.values(), default=0.0), frozenset(hot | hot_it)
            )


def bilevel_optimum(document, ties="optimistic", **meaning):
    """The best State, or None. See `best_replies` for the changes."""
    objective = meaning.get("leader_objective", lambda state: state.latency)
    replies = [s for own in best_replies(document, ties, **meaning).values() for s in own]
    finalists = _least(replies, objective)
    return min(finalists, key=lambda state: (len(state.moved), state.hotspots), default=None)


def best_replies(
    document,
    ties="optimistic",
    *,
    follower_rule=lambda state: True,
    leader_rule=lambda state: True,
    follower_objective=lambda state: state.hotspots,
    leader_objective=lambda state: state.latency,
    capacities=True,
):
    """By selection, the States that the follower may give. Changes are functions of a State."""
    by_selection = defaultdict(list)
    for state in filter(follower_rule, states(document, capacities)):
        by_selection[state.moved].append(state)
    replies = {}
    for moved, options in by_selection.items():
        best = [state for state in _least(options, follower_objective) if leader_rule(state)]
        sign = 1 if ties == "optimistic" else -1
        replies[moved] = _least(best, lambda state, sign=sign: sign * leader_objective(state))
    return replies


def _least(options, objective):
    lowest = min(map(objective, options), default=None)
    return [option for option in options if math.isclose(objective(option), lowest, rel_tol=1e-6)]


def random_document(seed, racks=None, vms=None):
    """A small crowded pod with uneven racks. Most overflow; some have no plan at all."""
    rng = random.Random(seed)
    racks = racks or rng.choice([2, 3, 3, 4, 4, 4, 5])
    vms = vms or rng.randint(3, 5 if racks == 5 else 6)
    rack_ids, vm_ids = [f"r{n}" for n in range(racks)], [f"v{n}" for n in range(vms)]
    room = max(1.0, vms / racks)
    paired = rng.sample(rack_ids, 2 * rng.randint(0, racks // 2))
    return {
        "name": f"random-{seed}",
        "thresholds": {"it": rng.choice([0.5, 0.7, 0.9]), "bandwidth": rng.choice([0.5, 0.7])},
        "racks": [
            {
                "id": rack,
                "cpu": round(room * rng.randint(8, 13)),
                "memory": round(room * rng.randint(8, 16)),
                "io": round(room * rng.randint(12, 30)),
                "eps": rng.randint(4, 14),
                "migration_out": rng.randint(1, 5),
                "migration_in": rng.randint(1, 5),
            }
            for rack in rack_ids
        ],
        "circuits": [paired[n : n + 2] for n in range(0, len(paired), 2)],
        "vms": [
            {
                "id": vm,
                "rack": rng.choice([rack_ids[0], rack_ids[0], *rack_ids]),
                "cpu": rng.randint(2, 9),
                "memory": rng.randint(1, 9),
                "size": rng.randint(0, 30),
            }
            for vm in vm_ids
        ],
        "links": [
            {"source": source, "target": target, "bandwidth": rng.randint(1, 7)}
            for source, target in (rng.sample(vm_ids, 2) for _ in range(rng.randint(0, 2 * vms)))
        ],
    }


def random_fabric(seed, racks=None, vms=None):
    """A random pod with busy links, whose racks have 0 to 3 ports and may have narrow circuits."""
    rng = random.Random(-seed - 1)
    racks = racks or rng.choice([3, 4, 4, 4, 5])
    document = random_document(seed, racks, vms or rng.randint(3, 4 if racks == 5 else 5))
    counts = rng.choice([[1], [2], [0, 1, 2], [1, 2, 2, 3]])
    narrow = counts == [1] or rng.random() < 0.6
    for rack in document["racks"]:
        rack |= {
            "optical_ports": rng.choice(counts),
            "eps": rng.randint(0, 6),
            "io": 3 * rack["io"],
        }
        if narrow and rng.random() < 0.8:
            rack["circuit_bandwidth"] = rng.choice([1, 2.5, 4, 7])
    ids = [vm["id"] for vm in document["vms"]]
    for source, target in (rng.sample(ids, 2) for _ in ids):
        document["links"].append(
            {"source": source, "target": target, "bandwidth": rng.randint(1, 70) / 10}
        )
    old = rng.choice(pairings({rack["id"]: rack["optical_ports"] for rack in document["racks"]}))
    return document | {"circuits": sorted(map(sorted, old))}
