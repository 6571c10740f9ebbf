"""A small set of constraints that cannot all hold."""

from collections import defaultdict

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import Backend
from bilevel_vnt.diagnosis.conditions import FAMILIES, OWN, in_words
from bilevel_vnt.diagnosis.deletion_filter import deletion_filter
from bilevel_vnt.diagnosis.extra_capacity import FIELD_OF, units
from bilevel_vnt.diagnosis.system import System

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

    own = system.rows_of(OWN)
    built_in, first = deletion_filter(
        _built_in(system), lambda rows: has_no_solution(rows + own), clock
    )
    own, second = deletion_filter(
        _own(system, built_in), lambda rows: has_no_solution(built_in + rows), clock
    )
    return built_in + own, first and second


def _built_in(system: System) -> list[list[int]]:
    """By family and resource. Large VMs are dropped last, since few of them make a conflict."""
    groups = defaultdict(list)
    for row in system.rows_of(*FAMILIES):
        groups[system.conditions[row].family, system.conditions[row].resource].append(row)
    c = system.pod.columns
    bulk = (c.demand / units(system.pod)[FIELD_OF]).max(axis=1, initial=0.0)
    groups["one_rack", ""].sort(key=lambda row: bulk[c.vm_index[system.conditions[row].subject]])
    return [groups[key] for key in sorted(groups, key=lambda key: -FAMILIES.index(key[0]))]


def _own(system: System, built_in: list[int]) -> list[list[int]]:
    """By rule. Rows that share no variable with the built-in ones left are dropped first."""
    milp, groups = system.milp, defaultdict(list)
    used = np.isin(np.arange(milp.width), milp.matrix[np.array(built_in, dtype=int)].indices)
    near = milp.rows_touching(used)
    for row in system.rows_of(OWN):
        groups[bool(near[row]), system.conditions[row].opening].append(row)
    return [groups[key] for key in sorted(groups)]
