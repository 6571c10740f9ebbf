"""Each file of the gallery again: random attributes for it, and its meaning for the brute force."""

import math
import random
from collections import Counter

from tests.brute_force import above, bilevel_optimum
from tests.support import ROOT

TESTED_ELSEWHERE = {"affinity", "level", "max_parallel_moves", "disruption_budget"}
FILES = sorted((ROOT / "models").glob("*.py"))
GALLERY = {path.stem: path for path in FILES if path.stem not in TESTED_ELSEWHERE}


def mark(record, **attributes):
    record.setdefault("attributes", {}).update(attributes)


def keep_apart(document, rng):
    vms = rng.sample(document["vms"], 3)
    for vm, groups in zip(vms, ("a", ["a", "b"], ["b"]), strict=True):
        mark(vm, apart=groups)
    a, both, b = (vm["id"] for vm in vms)
    return {"follower_rule": lambda s: s.place[both] not in (s.place[a], s.place[b])}


def keep_together(document, rng):
    vms = rng.sample(document["vms"], rng.choice([2, 2, 3]))
    for vm in vms:
        mark(vm, together="t")
    return {"follower_rule": lambda s: len({s.place[vm["id"]] for vm in vms}) == 1}


def pin(document, rng):
    pinned, loose = rng.sample(document["vms"], 2)
    mark(pinned, pinned=True)
    mark(loose, pinned=False)
    return {"leader_rule": lambda s: pinned["id"] not in s.moved}


def ban_racks(document, rng):
    racks, banned = [rack["id"] for rack in document["racks"]], set()
    for vm in rng.sample(document["vms"], 2):
        mark(vm, banned_racks=rng.sample(racks, rng.randint(1, len(racks) // 2)))
        banned |= {(vm["id"], rack) for rack in vm["attributes"]["banned_racks"]}
    return {"follower_rule": lambda s: banned.isdisjoint(s.place.items())}


def drain(document, rng):
    rack = rng.choice(document["racks"])
    mark(rack, drain=True)
    return {"follower_rule": lambda s: rack["id"] not in s.place.values()}


def migration_budget(document, rng):
    mark(document, max_migrations_per_pod=(budget := rng.choice([0, 1, 1, 2, 2])))
    return {"leader_rule": lambda s: len(s.moved) <= budget}


def hotspot_cap(document, rng):
    plain = bilevel_optimum(document)
    mark(document, max_hotspots_per_pod=(cap := max(0, plain.hotspots - 1) if plain else 3))
    return {"leader_rule": lambda s: len(hot(document, s)) <= cap}


def weighted_hotspots(document, rng):
    weights = {}
    for rack in document["racks"]:
        for kind in rng.sample(["it", "uplink", "downlink"], 2):
            weights[rack["id"], kind] = rng.choice([0, 0.25, 2, 5])
            mark(rack, **{f"{kind}_weight": weights[rack["id"], kind]})
    return {"follower_objective": lambda s: sum(weights.get(spot, 1) for spot in hot(document, s))}


def circuit_changes(document, rng):
    mark(document, max_circuit_changes_per_pod=(limit := rng.choice([0, 0, 1])))
    old = document["circuits"]
    return {"follower_rule": lambda s: sum(s.partner.get(a) != b for a, b in old) <= limit}


def optical_bandwidth(document, rng):
    for rack in rng.sample(document["racks"], len(document["racks"]) - rng.randint(0, 1)):
        mark(rack, optical_bandwidth=rng.randint(1, 6))

    def latency(state):
        sent = Counter()
        for vm in document["vms"]:
            ends = [vm["rack"], state.place[vm["id"]]]
            if ends in document["circuits"] or ends[::-1] in document["circuits"]:
                sent[tuple(ends)] += vm["size"] / optical(document, *ends)
        return max([state.latency, *sent.values()])

    return {"leader_objective": latency, "follower_objective": lambda s: len(hot(document, s))}


def resources(document, rng):
    needs = {vm["id"]: rng.randint(0, 2) for vm in document["vms"]}
    has = {rack["id"]: rng.randint(1, 3) for rack in document["racks"]}
    for record in (*document["vms"], *document["racks"]):
        mark(record, GPU=(needs | has)[record["id"]])

    def fits(state):
        return all(sum(needs[vm] for vm in needs if state.place[vm] == r) <= has[r] for r in has)

    return {"follower_rule": fits}


def spread(document, rng):
    zone = two_zones(document)
    group = rng.sample(document["vms"], rng.choice([2, 3]))
    for vm in group:
        mark(vm, spread="s")
    most = math.ceil(len(group) / 2)
    return {
        "follower_rule": lambda s: (
            max(Counter(zone[s.place[vm["id"]]] for vm in group).values()) <= most
        )
    }


def two_zones(document):
    zone = {rack["id"]: f"z{number % 2}" for number, rack in enumerate(document["racks"])}
    for rack in document["racks"]:
        mark(rack, zone=zone[rack["id"]])
    return zone


def anti_affinity(document, rng):
    return pair_in_two_zones(document, rng, anti_affinity={"a": "zone"})


def max_skew(document, rng):
    return pair_in_two_zones(document, rng, max_skew={"m": {"skew": 1, "by": "zone"}})


def pair_in_two_zones(document, rng, **attributes):
    zone, pair = two_zones(document), rng.sample(document["vms"], 2)
    for vm in pair:
        mark(vm, **attributes)
    ids = [vm["id"] for vm in pair]
    return {
        "follower_rule": lambda s: (
            s.moved.isdisjoint(ids) or len({zone[s.place[vm]] for vm in ids}) == 2
        )
    }


def even_count(document, rng):
    """Of VMs that need not leave, so that none is dealt out."""
    racks = [r["id"] for r in document["racks"] if not r.get("attributes", {}).get("drain")]
    group = [
        vm
        for vm in document["vms"]
        if vm["rack"] in racks
        and vm["rack"] not in vm.get("attributes", {}).get("banned_racks", ())
    ]
    for vm in group:
        mark(vm, even_count=True)
    now, mean = Counter(vm["rack"] for vm in group), math.ceil(len(group) / len(racks))

    def is_even(state):
        after = Counter(state.place[vm["id"]] for vm in group)
        return all(after[rack] <= max(now[rack], mean) for rack in racks)

    return {"follower_rule": is_even}


def one_step(document, rng):
    def has_room(state, rack, name):
        def amount(record):
            return record.get(name, record.get("attributes", {}).get(name, 0))

        there = [vm for vm in document["vms"] if rack["id"] in (vm["rack"], state.place[vm["id"]])]
        return all(vm["rack"] == rack["id"] for vm in there) or sum(map(amount, there)) <= amount(
            rack
        )

    names = ("cpu", "memory", "GPU")
    return {
        "follower_rule": lambda s: all(has_room(s, r, n) for r in document["racks"] for n in names)
    }


def optical(document, *racks):
    ends = [rack.get("attributes", {}) for rack in document["racks"] if rack["id"] in racks]
    return min(end.get("optical_bandwidth", math.inf) for end in ends)


def hot(document, state):
    """The hot-spots when each circuit takes what it can, and the rest goes electrically."""
    flows, ports = Counter(), Counter()
    for link in document["links"]:
        flows[state.place[link["source"]], state.place[link["target"]]] += link["bandwidth"]
    for (start, end), amount in flows.items():
        if start != end:
            carried = optical(document, start, end) if state.partner.get(start) == end else 0
            ports[start, "uplink"] += max(0, amount - carried)
            ports[end, "downlink"] += max(0, amount - carried)
    limit = {r["id"]: document["thresholds"]["bandwidth"] * r["eps"] for r in document["racks"]}
    over = {port for port, amount in ports.items() if above(amount, limit[port[0]])}
    return over | {spot for spot in state.hot if spot[1] == "it"}


def with_attributes(document, names, seed):
    """Add attributes for these files, and return what they mean as the brute force's arguments."""
    rng = random.Random(seed)
    # The weighted objective replaces the plain one, so it comes last.
    parts = [globals()[name](document, rng) for name in sorted(names)]
    meaning = {key: value for part in parts for key, value in part.items()}
    for key in ("leader_rule", "follower_rule"):
        rules = [part[key] for part in parts if key in part]
        meaning[key] = lambda state, rules=rules: all(rule(state) for rule in rules)
    return meaning
