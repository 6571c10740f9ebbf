"""A small set of constraints that cannot all hold."""

from collections import defaultdict

import numpy as np

from bilevel_vnt.backends.base import Backend
from bilevel_vnt.clock import Clock
from bilevel_vnt.strategies.diagnosis.amounts import FIELD_OF, units
from bilevel_vnt.strategies.diagnosis.narrowing import narrow
from bilevel_vnt.strategies.diagnosis.system import System
from bilevel_vnt.strategies.diagnosis.wording import FAMILIES, OWN, in_words

_SHARE_OF_ONE_SOLVE = 0.25


def conflict_in_words(system: System, backend: Backend, clock: Clock) -> list[str]:
    """Why a system that is known to have no solution has none; nothing if there was no time."""
    rows, irreducible = conflict(system, backend, clock)
    if not irreducible and len(rows) == len(system.conditions):
        return []
    opening = (
        "These conditions cannot all hold, though without any one of them the rest can."
        if irreducible
        else "These conditions cannot all hold; the time ran out while narrowing them down."
    )
    return [opening, *in_words(system.pod, [system.conditions[row] for row in sorted(rows)])]


def conflict(system: System, backend: Backend, clock: Clock) -> tuple[list[int], bool]:
    """Rows that have no solution, and whether each of them is proven to be needed for that."""
    definitions = np.ones(len(system.milp.row_upper), dtype=bool)
    definitions[list(system.conditions)] = False

    def has_no_solution(rows: list[int]) -> bool | None:
        kept = definitions.copy()
        kept[rows] = True
        found = backend.solve(system.milp.only_rows(kept), clock.share(_SHARE_OF_ONE_SOLVE))
        return found.infeasible if found.conclusive else None

    return narrow(_in_order_of_dropping(system), has_no_solution, clock)


def _in_order_of_dropping(system: System) -> list[list[int]]:
    """By family and resource. Large VMs go last, since few of them make a conflict."""
    groups = defaultdict(list)
    for row, condition in system.conditions.items():
        groups[condition.family, condition.resource].append(row)
    c = system.pod.columns
    bulk = (c.demand / units(system.pod)[FIELD_OF]).max(axis=1, initial=0.0)
    groups["one_rack", ""].sort(key=lambda row: bulk[c.vm_index[system.conditions[row].subject]])
    order = [*reversed(FAMILIES), OWN]
    return [groups[key] for key in sorted(groups, key=lambda key: order.index(key[0]))]
