"""A bound on a changed objective of the leader's, from the user's rows and a latency bound."""

import math
from contextlib import suppress

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.errors import ModelError, SolverError
from bilevel_vnt.matrix.changes import Changes
from bilevel_vnt.matrix.milp import Row
from bilevel_vnt.size_limits import LIMITS

_NODES = 200


def leader_bound(
    changes: Changes, rules: PlacementRules, latency: float, backend: Backend, clock: Clock
) -> float:
    """Return a value that no plan beats, given a `latency` that none beats.

    Of the built-in rows, it keeps only that the VMs which stay must fit.
    """
    milp, leader = changes.milp.bounded([changes.latency], lower=latency), changes.leader_objective
    used = leader.weights != 0
    ends = leader.weights[used] * [milp.lower[used], milp.upper[used]]
    bound = float(ends.min(axis=0).sum()) + leader.constant
    if len(milp.row_upper) > LIMITS.quick_rows and math.isfinite(bound):
        milp = milp.only_rows(np.zeros(0, np.int64))
    if changes.minimises_latency and changes.latency not in milp.matrix.indices:
        return bound

    c = rules.narrowed_pod.columns
    room = tolerated(c.capacity)
    milp = milp.with_rows(
        [
            Row(changes.stays[c.home == rack], c.demand[c.home == rack, k], upper=room[rack, k])
            for rack, k in np.argwhere(rack_loads(changes.pod, c.home) > room)
        ]
    )
    with suppress(ModelError, SolverError):  # this relaxation may be unbounded
        found = backend.solve(milp.minimising(leader), clock, nodes=_NODES).bound
        bound = max(bound, found) if found < math.inf else bound
    return bound
