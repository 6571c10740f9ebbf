"""A pod under search, in the records that the compiled loops update.

Loads are whole numbers of a tiny unit, so that undoing a move restores them exactly.
A free optical port has its own rack as its partner here.
"""

from dataclasses import astuple, fields
from typing import Any, NamedTuple

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Floats, Ints, sum_by
from bilevel_vnt.data.columns import RESOURCES, Columns
from bilevel_vnt.data.placement_rules import ANY_RACK, PlacementRules
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.heuristics.local_search.by_reference import by_reference
from bilevel_vnt.heuristics.local_search.jit import SOURCE_DIGEST
from bilevel_vnt.heuristics.local_search.params import KernelParams

_TOTAL_UNITS = 2.0**58
_REMEMBERED = 2**16
# Each nested step that may be undone has a checkpoint of its own.
CURRENT, BEST, REPLY, STEP, LAST = range(5)
# What a source of the formulas stands for. Those up to SLOWEST are *figures*, read from the racks.
CPU, MEMORY, IO_OUT, IO_IN, HOT_IT, HOT_UP, HOT_DOWN, SLOWEST, CIRCUIT, PLACE, GAUGE = range(11)
# The role of a formula that is not the floor of a gauge.
FOLLOWERS_RULE, LEADERS_RULE, OBJECTIVE = -1, -2, -3
COST, VALUE = 0, 1  # the formulas of the follower's and the leader's objective
VIOLATION = 1024  # a broken rule counts this, and as much for each typical term of its excess


def _record(whole: str, real: str = "") -> np.dtype:
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(fields, align=True)


RACK = _record(
    "cpu memory io_out io_in "  # room left: negative when over capacity
    "cool_cpu cool_memory "  # with less room than this, the rack is hot
    "uplink downlink "  # room below the threshold: negative when hot
    "port_limit hot ports circuit_bandwidth old_partners "  # the last is their number
    "it_price uplink_price downlink_price price "  # what the hot-spots cost the follower, and now
    "to_peers from_peers warmed spared_up spared_down spared_price "  # scratch space of
    "objections cost "  # `price_racks`
    "first_resident end_resident",
    "send_time",  # for each unit of data
)
CHANNEL = _record("data", "time")  # as in data/channels.py; the time is for each unit of data
VM = _record(
    "cpu memory io_out io_in size home rack first_peer end_peer "
    "slot "  # its position in `picked`
    "fingerprint goal pinned first_term first_rack_term end_term "
    "watched",  # its row in `sources_of`, or 0 if no formula names it
    "score",
)
PEER = _record("vm sent received")
TERM = _record("row vm rack weight base")  # `base`: what the VM adds to the row on any rack
ROW = _record(
    "slack first_member end_member "
    "broken "  # in the n-th record: the number of the n-th row that is broken
    "slot"  # for a broken row: that n
)
SOURCE = _record(
    "kind first second first_use end_use queued next_queued "
    "price "  # of a place: what it costs the follower
    "first_floor end_floor whole binary "  # of a gauge
    "raised",  # how many of a gauge's floors are above its base
    "value wanted "
    "base scale least",  # a gauge is base + scale × its highest floor; a load has a scale too
)
FORMULA = _record("excess role first_term end_term", "unit")  # `role`: a floor's gauge, or a role
FORMULA_TERM = _record("formula source", "weight")
MEMORY_ENTRY = _record("fingerprint cost work", "value")
COUNTERS = _record(
    f"hotspots broken picked fingerprint work disturbed fresh build_{SOURCE_DIGEST} "
    "pairs_all_racks "  # or else a port may be left free
    "tie "  # 1 if the follower breaks ties for the leader, and −1 if against it
    "cost_scale "  # the whole number that stands for the follower's cost of a typical hot-spot
    "follower_violation leader_violation "  # how far each level's formulas are broken
    "queue "  # the first source that waits for `settle`
    "figures rules "  # how many sources are figures, and how many formulas are rules
    "circuits "  # the number of racks if a formula names a circuit, and else 0
    "latency",  # the source that stands for the latency
    "latency_weight value_constant "  # in the leader's objective
    "latency_energy value_energy move_energy violation_energy",  # see Annealer._weigh_the_energy
)
PARAMS = np.dtype([(field.name, field.type) for field in fields(KernelParams)], align=True)


@by_reference
class State(NamedTuple):
    racks: Any
    vms: Any  # ordered by home
    peers: Any
    rows: Any  # the user's rules
    terms: Any  # their terms, by VM and rack
    members: Any  # the same, by row and VM
    flow: Ints  # racks × racks: the traffic between them
    partners: Ints  # racks × ports
    paired: Any  # racks × racks: whether they are partners
    old_partners: Ints  # racks × ports
    channels: Any
    route: Any  # racks × racks: the first channel of a move between them
    picked: Ints  # the VMs that migrate; the counters have their number
    fresh: Ints  # those of them that the last step of the leader picked; likewise
    checkpoints: Ints  # a row each: the count, the partners, then pairs of VM and rack
    memory: Any  # by a selection's fingerprint: its best reply, and the work spent on it
    sources: Any  # what the formulas are made of; see formulas.py
    formulas: Any  # none, if the rules on the placement are the whole change
    formula_terms: Any  # by source, and then once more by formula
    sources_of: Any  # a row for each rack's circuits, and then one for each watched VM's places
    counters: Any  # a single record
    params: Any  # a single record with the fields of KernelParams


def empty_state(rules: PlacementRules, params: KernelParams) -> tuple[State, Ints]:
    """Return the state with no VM on a rack yet, and each of its VMs' position in the pod."""
    pod = rules.narrowed_pod
    c, count = pod.columns, len(pod.columns.vm_ids)
    order = np.argsort(c.home, kind="stable")
    racks, vms = np.zeros(len(c.rack_ids), RACK), np.zeros(count, VM)
    units, hot_above = load_units(c), rules.hot_above
    for k, resource in enumerate(RESOURCES):
        racks[resource] = _limit(tolerated(c.capacity[:, k]), units[k])
        vms[resource] = _amount(c.demand[order, k], units[k])
    for k, resource in enumerate(RESOURCES[:2]):
        racks[f"cool_{resource}"] = racks[resource] - _limit(hot_above[:, k], units[k])
    racks["uplink"], racks["downlink"] = _limit(hot_above[:, 2:].T, units[2])
    racks["port_limit"] = racks["uplink"]
    racks["it_price"] = racks["uplink_price"] = racks["downlink_price"] = 1
    racks["ports"], racks["old_partners"] = np.minimum(c.ports, c.most_partners), c.pairing.counts
    racks["circuit_bandwidth"] = _limit(c.circuit_bandwidth, units[2])
    racks["send_time"] = _unit(c.size) / c.migration_out
    racks["first_resident"], racks["end_resident"] = spans(c.home, len(racks))

    vms["size"], vms["home"], vms["rack"] = (
        _amount(c.size[order], _unit(c.size)),
        c.home[order],
        NOBODY,
    )
    vms["fingerprint"] = np.random.default_rng(0).integers(1, 2**62, count)
    between = c.source != c.target
    rank = np.argsort(order)
    source, target = rank[c.source[between]], rank[c.target[between]]
    owner, bandwidth = np.append(source, target), _amount(c.bandwidth[between], units[2])
    by_owner, peers = np.argsort(owner, kind="stable"), np.zeros(len(owner), PEER)
    peers["vm"] = np.append(target, source)[by_owner]
    peers["sent"] = np.append(bandwidth, 0 * bandwidth)[by_owner]
    peers["received"] = np.append(0 * bandwidth, bandwidth)[by_owner]
    vms["first_peer"], vms["end_peer"] = spans(owner, count)
    vms["pinned"] = rules.pinned[order] & (len(racks) > 1)
    rows, terms, members = _rule_records(rules, rank)
    vms["first_term"], vms["end_term"] = spans(terms["vm"], count)
    vms["first_rack_term"] = vms["first_term"] + np.bincount(
        terms["vm"][terms["rack"] == ANY_RACK], minlength=count
    )
    state = _state(racks, vms, peers, (rows, terms, members), params, c.most_partners)
    channels, each = np.zeros(c.channels.free + 1, CHANNEL), np.arange(len(racks))
    channels["time"] = _unit(c.size) / c.channels.bandwidth
    state.route[:] = c.channels.used_by(each[:, None], each)[0]
    state.counters["pairs_all_racks"] = c.pairs_all_racks
    return state._replace(channels=channels, old_partners=c.pairing.partners.copy()), order


def _rule_records(rules: PlacementRules, rank: Ints) -> tuple[Any, Any, Any]:
    given = rules.rows_with_bans()
    total = sum_by(given.row, np.abs(given.weight), len(given.limit))
    scale = 2.0 ** np.floor(np.log2(_TOTAL_UNITS / np.maximum(total, 1e-200)))
    rows, terms = np.zeros(len(scale), ROW), np.zeros(len(given.row), TERM)
    rows["slack"] = np.clip(given.limit, 0, total) * scale
    rows["first_member"], rows["end_member"] = spans(given.row, len(rows))
    terms["row"], terms["vm"], terms["rack"] = given.row, rank[given.vm], given.rack
    terms["weight"] = np.round(given.weight * scale[given.row])
    pair, anywhere = given.pairs()[2], given.rack == ANY_RACK
    base = np.zeros(len(terms), np.int64)
    base[pair[anywhere]] = terms["weight"][anywhere]
    terms["base"] = base[pair]
    by_vm, by_row = (
        np.lexsort((terms["rack"], terms["vm"])),
        np.lexsort((terms["vm"], terms["row"])),
    )
    return rows, terms[by_vm], terms[by_row]


def state_of_nothing() -> State:
    rules = np.zeros(0, ROW), np.zeros(0, TERM), np.zeros(0, TERM)
    return _state(np.zeros(0, RACK), np.zeros(0, VM), np.zeros(0, PEER), rules, KernelParams(), 1)


def _state(
    racks: Any, vms: Any, peers: Any, rules: tuple[Any, Any, Any], params: KernelParams, ports: int
) -> State:
    counters = np.zeros(1, COUNTERS)
    counters["tie"] = counters["cost_scale"] = counters["latency_energy"] = 1
    return State(
        racks,
        vms,
        peers,
        *rules,
        flow=np.zeros((len(racks), len(racks)), np.int64),
        partners=np.arange(len(racks)).repeat(ports).reshape(-1, ports),
        paired=np.zeros((len(racks), len(racks)), np.int8),
        old_partners=np.zeros((0, 1), np.int64),
        channels=np.zeros(0, CHANNEL),
        route=np.zeros((len(racks), len(racks)), np.int32),
        picked=np.zeros(len(vms), np.int64),
        fresh=np.zeros(len(vms), np.int64),
        checkpoints=np.zeros((LAST + 1, 1 + len(racks) * ports + 2 * len(vms)), np.int64),
        memory=np.zeros(_REMEMBERED, MEMORY_ENTRY),
        sources=np.zeros(0, SOURCE),
        formulas=np.zeros(0, FORMULA),
        formula_terms=np.zeros(0, FORMULA_TERM),
        sources_of=np.zeros((0, 0), np.int32),
        counters=counters,
        params=np.array([astuple(params)], PARAMS),
    )


def load_units(c: Columns) -> list[float]:
    """Return, for each of RESOURCES, the amount that the state counts as 1."""
    return [_unit(c.cpu), _unit(c.memory), _unit(c.bandwidth), _unit(c.bandwidth)]


def _unit(amounts: Floats) -> float:
    return float(amounts.sum()) / _TOTAL_UNITS or 1.0


def _amount(values: Floats, unit: float) -> Ints:
    return np.ceil(values / unit).astype(np.int64)


def _limit(values: Floats, unit: float) -> Ints:
    """Return limits in whole units. One far above all loads is cut down, as it would overflow."""
    return (np.minimum(values, 2 * _TOTAL_UNITS * unit) / unit).astype(np.int64)


def spans(groups: Ints, count: int) -> tuple[Ints, Ints]:
    sizes = np.bincount(groups, minlength=count)
    return np.cumsum(sizes) - sizes, np.cumsum(sizes)
