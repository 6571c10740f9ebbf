"""A model with the variables of the whole pod and none of its rows, to read a user's rules from.

Every VM is movable in it, and a variable exists only once a rule mentions it. So it costs about as
much as the rules themselves, on a pod whose whole model could never be built.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import IndexedConstraint

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.model import follower, leader
from bilevel_vnt.model.blocks import Follower
from bilevel_vnt.model.build import empty_model
from bilevel_vnt.model.changes import remember_as_built
from bilevel_vnt.model.folded_variables import FoldedVar
from bilevel_vnt.model.library_patches import accepting_constant_rules
from bilevel_vnt.model.recipe import Recipe

_OF_LEADER = ("remaining_it", "remaining_io")
_OF_FOLLOWER = (
    *("picked_leave", "one_rack", "capacity", "sending_time", "receiving_time"),
    *("one_partner", "all_but_one", "capacity_holds", "it_hotspot", "far", "crossing"),
    *("far_if_elsewhere", "crossing_if_far", "uplink_hotspot", "downlink_hotspot"),
)


def outline(pod: Instance, recipe: Recipe) -> tuple[pyo.ConcreteModel, bool]:
    """The model with the user's changes, and whether those left every built-in row alone."""
    c, residents = pod.columns, defaultdict(list)
    for vm, rack in enumerate(c.home.tolist()):
        residents[c.rack_ids[rack]].append(vm)
    model = empty_model(pod, recipe.formulation, c.vm_ids)
    model.stays = pyo.Var(model.vms, domain=pyo.Binary)
    model.migrations = pyo.Expression(expr=len(c.vm_ids) - sum(model.stays.values()))
    model.follower = f = Follower(fixed=[model.stays])
    f.place = FoldedVar(model.vms, model.racks, domain=pyo.Binary, dense=False)
    f.paired = FoldedVar(list(combinations(c.rack_ids, 2)), domain=pyo.Binary, dense=False)
    f.latency = pyo.Var(domain=pyo.NonNegativeReals)
    follower.define_follower_objective(f)
    leader.define_leader_objective(model)

    def demands(resource: str) -> list[float]:
        return c.demand[:, RESOURCES.index(resource)].tolist()

    def load(rack: str, resource: str) -> Any:
        pairs = zip(c.vm_ids, demands(resource), strict=True)
        return sum(demand * f.place[vm, rack] for vm, demand in pairs)

    def remaining_load(rack: str, resource: str) -> Any:
        demand = demands(resource)
        return sum(demand[vm] * model.stays[c.vm_ids[vm]] for vm in residents[rack])

    def circuit(*racks: str) -> Any:
        return f.paired[tuple(sorted(racks, key=c.rack_index.__getitem__))]

    f.load = _OnDemand(model.racks * model.resources, load)
    model.remaining_load = _OnDemand(model.racks * model.resources, remaining_load)
    f.circuit = _OnDemand(model.racks * model.racks, circuit)
    stand_ins = []
    for block, names in ((model, _OF_LEADER), (f, _OF_FOLLOWER)):
        for name in names:
            stand_ins.append(_StandIn(pyo.Any))
            block.add_component(name, stand_ins[-1])
    remember_as_built(model)

    for stand_in in stand_ins:
        stand_in.touched = False
    with accepting_constant_rules(model, binding=True):
        recipe.apply(model)
    untouched = all(s.active and not s.touched and s.parent_block() is not None for s in stand_ins)
    return model, untouched


class _OnDemand:
    """An indexed expression that can only be read. Any other use fails, as it must."""

    def __init__(self, index: Any, entry: Callable[..., Any]) -> None:
        self._index, self._entry = index, entry

    def __getitem__(self, index: tuple[str, str]) -> Any:
        if index not in self._index:
            raise KeyError(index)
        return self._entry(*index)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._index)


class _StandIn(IndexedConstraint):
    """It holds the name of a built-in component, and notices when a rule looks inside."""

    touched = False

    def __getitem__(self, index: Any) -> Any:
        self.touched = True
        raise KeyError(index)

    def __len__(self) -> int:
        self.touched = True
        return 0

    def __contains__(self, index: Any) -> bool:
        self.touched = True
        return False

    def keys(self, *_: Any, **__: Any) -> Iterator[Any]:
        self.touched = True
        return iter(())

    values = items = keys
