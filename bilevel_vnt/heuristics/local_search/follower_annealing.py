"""The follower's local search: the lowest cost for the selection, and then its tie rule."""

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.heuristics.local_search.circuit_swaps import (
    NO_HOTTER,
    change_circuit,
    good_partner,
    pair,
    partner_to_leave,
    rewire,
    some_partner,
    swap_circuit,
)
from bilevel_vnt.heuristics.local_search.formulas import (
    broken_formula,
    culprit,
    leader_value,
    reply_cost,
)
from bilevel_vnt.heuristics.local_search.jit import as_int64, inner, kernel
from bilevel_vnt.heuristics.local_search.moves import (
    NO_ROOM,
    best_rack,
    lift,
    price_racks,
    put,
    random_below,
    restore,
    save,
    some_old_partner,
)
from bilevel_vnt.heuristics.local_search.state import (
    CIRCUIT,
    COST,
    FOLLOWERS_RULE,
    LAST,
    PLACE,
    REPLY,
    SLOWEST,
    STEP,
    State,
)

MOST_PASSES = 50  # of a descent. Ties between channels could let it go round in a circle.


@kernel
def descend(s: State) -> bool:
    """Move picked VMs until no single move lowers the cost or, at an equal one, wins the tie."""
    count, slot, unmoved, changed = s.counters[0].picked, 0, 0, False
    for _ in range(MOST_PASSES * count):
        if unmoved == count:
            break
        v = s.picked[slot]
        current = s.vms[v].rack
        lift(s, v)
        target = best_rack(s, v, current)
        if len(s.formulas) > 0 and target != current:
            _put_if_no_worse(s, v, target, current)
        else:
            put(s, v, target)
        unmoved = unmoved + 1 if s.vms[v].rack == current else 1
        changed |= s.vms[v].rack != current
        slot = (slot + 1) % count
    return changed


@inner
def _put_if_no_worse(s: State, v: int, target: int, current: int) -> None:
    """Put a lifted VM on the target, or back on `current` if the formulas make that better."""
    put(s, v, current)
    cost, tie = reply_cost(s), _tie(s)
    lift(s, v)
    put(s, v, target)
    if _is_preferred(cost, tie, reply_cost(s), _tie(s)):
        lift(s, v)
        put(s, v, current)


@inner
def _tie(s: State) -> float:
    """Return what the follower minimises among equally cheap replies."""
    value = leader_value(s)
    return value if value == np.inf else s.counters[0].tie * value


@inner
def _is_preferred(cost: int, tie: float, other_cost: int, other_tie: float) -> bool:
    return cost < other_cost or (cost == other_cost and tie < other_tie)


@inner
def is_best_known(s: State) -> bool:
    """Tell whether no reply seen for this selection refutes this one, and remember it.

    A cheaper one does, and for a pessimist so does an equally cheap one that is slower.
    """
    counters, cost = s.counters[0], reply_cost(s)
    entry = s.memory[counters.fingerprint % len(s.memory)]
    tie = _tie(s) if counters.tie < 0 else 0.0
    if entry.fingerprint != counters.fingerprint:
        entry.work = 0
    elif _is_preferred(entry.cost, entry.value + LOAD_TOLERANCE * abs(entry.value), cost, tie):
        return False
    entry.fingerprint, entry.cost, entry.value = counters.fingerprint, cost, tie
    return True


@kernel
def anneal_reply(s: State, work: int, seed: int) -> None:
    """Look for a cheaper reply by annealing over placement and circuits together."""
    np.random.seed(seed)
    counters = s.counters[0]
    counters.fresh = 0
    end, cost, tie = counters.work + work, reply_cost(s), _tie(s)
    save(s, as_int64(REPLY))
    while counters.work < end and _may_improve(s, cost):
        _step(s)
        if _refutes(s, cost, tie):
            cost, tie = reply_cost(s), _tie(s)
            save(s, as_int64(REPLY))
    # The annealing may have ended on an equally cheap reply that wins the tie.
    descend(s)
    cost, tie = reply_cost(s), _tie(s)
    save(s, as_int64(LAST))
    restore(s, as_int64(REPLY))
    descend(s)
    if _is_preferred(cost, tie, reply_cost(s), _tie(s)):
        restore(s, as_int64(LAST))
    is_best_known(s)


@inner
def find_better_reply(s: State) -> bool:
    """Anneal until the first reply that refutes this one, or else end where it began.

    It favours the `fresh` VMs, and skips a selection for which it has failed twice.
    """
    counters = s.counters[0]
    entry = s.memory[counters.fingerprint % len(s.memory)]
    work = s.params[0].verification_work * len(s.racks)
    if entry.work >= 2 * work:
        return False
    end, cost, tie = counters.work + work, reply_cost(s), _tie(s)
    save(s, as_int64(REPLY))
    while counters.work < end and _may_improve(s, cost):
        _step(s)
        if _refutes(s, cost, tie):
            return True
    entry.work += work
    restore(s, as_int64(REPLY))
    return False


@inner
def _may_improve(s: State, cost: int) -> bool:
    counters = s.counters[0]
    return len(s.formulas) > 0 or (counters.picked > 0 and (cost > 0 or counters.tie < 0))


@inner
def _refutes(s: State, cost: int, tie: float) -> bool:
    now = reply_cost(s)
    return now < cost or (now == cost and s.counters[0].tie < 0 and _tie(s) < tie)


@inner
def _step(s: State) -> None:
    params = s.params[0]
    if len(s.formulas) > 0 and np.random.random() < params.formula_step_share:
        _step_by_formulas(s)
    elif s.partners.shape[1] > 1 and np.random.random() < params.rewiring_share:
        _rewire_a_rack(s)
    elif np.random.random() < params.vm_step_share and s.counters[0].picked > 0:
        _reassign_vms(s)
    else:
        chained = np.random.random() < params.chain_share
        r = s.counters[0].disturbed if chained else random_below(len(s.racks))
        swap_circuit(s, r, _allowance(s))


@inner
def _rewire_a_rack(s: State) -> None:
    """Rewire a rack, perhaps with a VM more or fewer, mend the racks that lose by it, and judge."""
    counters, r = s.counters[0], random_below(len(s.racks))
    limit = reply_cost(s) + _allowance(s)
    save(s, as_int64(STEP))
    if counters.picked > 0 and np.random.random() < s.params[0].guest_share:
        v = s.picked[random_below(counters.picked)]
        origin = s.vms[v].rack
        lift(s, v)
        if not _place_at_random(s, v):
            put(s, v, origin)
        r = s.vms[v].rack if random_below(2) == 0 else origin
    price = s.racks[r].price
    if min(s.racks[r].uplink, s.racks[r].downlink) < 0:
        rewire(s, r)
    if s.racks[r].price < price and reply_cost(s) > limit:
        swap_circuit(s, counters.disturbed, NO_HOTTER)
    if reply_cost(s) > limit:
        restore(s, as_int64(STEP))


@inner
def _step_by_formulas(s: State) -> None:
    """Swap a circuit or change a term of the cost, mend the rules that break, and judge it."""
    allowance = _allowance(s)
    limit = reply_cost(s) + allowance
    save(s, as_int64(STEP))
    if s.counters[0].circuits > 0 and random_below(4) > 0:
        r = random_below(len(s.racks))
        left = partner_to_leave(s, r)
        other = good_partner(s, r, left, allowance)
        if other != NOBODY:
            pair(s, r, left, other)
    elif s.counters[0].follower_violation == 0:
        _change(s, culprit(s, as_int64(COST)))
    for _ in range(s.params[0].mending_steps):
        rule = broken_formula(s, as_int64(FOLLOWERS_RULE))
        if rule != NOBODY:
            _change(s, culprit(s, rule))
    if reply_cost(s) > limit:
        restore(s, as_int64(STEP))


@inner
def _change(s: State, number: int) -> None:
    """Try to change a source as the follower can: by a circuit, or by moving a picked VM."""
    if number == NOBODY:
        return
    source, counters = s.sources[number], s.counters[0]
    if source.kind == CIRCUIT:
        change_circuit(s, source)
        return
    v, start = source.first if source.kind == PLACE else NOBODY, random_below(counters.picked)
    for slot in range(counters.picked if v == NOBODY else 0):
        u = s.picked[(start + slot) % counters.picked]
        if v == NOBODY and (source.kind == SLOWEST or s.vms[u].rack == source.first):
            v = u
    if v == NOBODY or s.vms[v].rack == s.vms[v].home:
        return
    origin = s.vms[v].rack
    lift(s, v)
    price_racks(s, v)
    wanted = source.kind == PLACE and not source.value
    target = source.second if wanted else random_below(len(s.racks))
    put(s, v, origin if s.racks[target].cost == NO_ROOM else target)


@inner
def _allowance(s: State) -> float:
    """Return by how much a step may raise the cost and still be accepted."""
    temperature = s.params[0].follower_temperature * s.counters[0].cost_scale
    return -temperature * np.log(1.0 - np.random.random())


@inner
def _reassign_vms(s: State) -> None:
    """Place one VM anew, or two at once, which lets them swap on full racks."""
    counters = s.counters[0]
    v, u = s.picked[random_below(counters.picked)], s.picked[random_below(counters.picked)]
    if counters.fresh > 0 and np.random.random() < s.params[0].focus_share:
        v = s.fresh[random_below(counters.fresh)]
    if np.random.random() < s.params[0].single_vm_share:
        u = v
    v_was, u_was, limit = s.vms[v].rack, s.vms[u].rack, reply_cost(s) + _allowance(s)
    lift(s, v)
    lift(s, u)
    if _place_at_random(s, v) and (u == v or _place_at_random(s, u)) and reply_cost(s) <= limit:
        counters.disturbed = s.vms[v].rack if np.random.random() < 0.5 else v_was
        return
    lift(s, v)
    lift(s, u)
    put(s, v, v_was)
    if u != v:
        put(s, u, u_was)


@inner
def _place_at_random(s: State, v: int) -> bool:
    """Put a lifted VM on one of the cheapest racks, at random."""
    price_racks(s, v)
    vm, racks = s.vms[v], len(s.racks)
    favourite = random_below(racks)
    if vm.end_peer > vm.first_peer and np.random.random() < s.params[0].peer_appeal:
        peer = s.vms[s.peers[vm.first_peer + random_below(vm.end_peer - vm.first_peer)].vm]
        if peer.rack != NOBODY:
            favourite = peer.rack if np.random.random() < 0.5 else some_partner(s, peer.rack)
    if s.racks[vm.home].old_partners > 0 and np.random.random() < s.params[0].free_appeal:
        favourite = some_old_partner(s, vm.home)
    best, cost = favourite, s.racks[favourite].cost - _allowance(s)
    start = random_below(racks)
    for step in range(racks):
        r = start + step - (racks if start + step >= racks else 0)
        if s.racks[r].cost < cost:
            best, cost = r, s.racks[r].cost
    if s.racks[best].cost == NO_ROOM:
        return False
    put(s, v, best)
    return True
