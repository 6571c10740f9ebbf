"""Decision variables by VM, whose entries cost nothing until somebody mentions them."""

from operator import is_
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar, VarData

from bilevel_vnt.model.deferred import as_it_stands, is_left_as_it_stands
from bilevel_vnt.model.pod_data import PodData


class FoldedVar(IndexedVar):
    """A binary variable whose entries appear when they are mentioned, with the plan's values.

    Pyomo's methods reach the entries through `_data`. Reading that brings them all into being, and
    leaves an ordinary variable.

    The entry of a settled VM comes with a row in its block's `settled` that holds it at its
    constant. A rule therefore means the same here as in the full model, even one that fixes an
    entry or loops over them all.
    """

    planned: dict[str, str] | None = None  # each VM's rack in the latest plan

    def __init__(self, data: PodData, *sets: pyo.Set, doc: str) -> None:
        super().__init__(*sets, domain=pyo.Binary, dense=False, doc=doc)
        self._pod_data, self._racks = data, frozenset(data.racks if len(sets) == 2 else ())

    @property
    def _data(self) -> dict[Any, Any]:
        if is_left_as_it_stands():
            return self._entries
        self._unfold()
        return self._data

    @_data.setter
    def _data(self, entries: dict[Any, Any]) -> None:
        if "_entries" in vars(self):
            self._unfold()
            self._data = entries
        else:
            self._entries = entries

    def _unfold(self) -> None:
        self._pod_data.require_buildable(len(self), f"entries in {self.name}")
        self._entries = {index: self[index] for index in self.index_set()}
        self.planned, self.__class__ = None, IndexedVar
        self._data = dict(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is tuple and len(index) == 2 and type(index[0]) is type(index[1]) is str:
            if (entry := self._entries.get(index)) is not None:  # Pyomo's way takes far longer
                return entry
            if index[0] in self._pod_data.home and index[1] in self._racks:
                return self._getitem_when_not_present(index)
        with as_it_stands():
            return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> Any:
        if value is self.Skip:
            self._unfold()
            return self.__setitem__(index, value)
        with as_it_stands():
            return super().__setitem__(index, value)

    def _getitem_when_not_present(self, index: Any) -> Any:
        entry = self._entries[index] = VarData(self)
        entry._index, entry._domain = index, pyo.Binary
        vm, rack = index if isinstance(index, tuple) else (index, None)
        if vm in self._pod_data.settled:
            entry.value = int(rack in (None, self._pod_data.home[vm]))
            self.parent_block().settled[index] = entry == entry.value
        elif self.planned is not None:
            entry.value = int(self.planned[vm] == rack)
        return entry

    @as_it_stands()
    def _create_objects_for_deepcopy(self, *args: Any) -> Any:
        return super()._create_objects_for_deepcopy(*args)

    def __contains__(self, index: Any) -> bool:
        return index in self.index_set()

    def __len__(self) -> int:
        return len(self.index_set())

    def is_reference(self) -> bool:
        return False


def add_binaries_by_vm(
    block: pyo.Block, name: str, data: PodData, *sets: pyo.Set, doc: str
) -> None:
    if data.settled:
        block.settled = pyo.Constraint(pyo.Any, doc="The VMs that may not move keep their places.")
    if data.settled or (len(sets) > 1 and not data.is_small):
        block.add_component(name, FoldedVar(data, *sets, doc=doc))
    else:
        block.add_component(name, pyo.Var(*sets, domain=pyo.Binary, doc=doc))


def existing_entries(variable: pyo.Var) -> dict[Any, Any]:
    """Return the entries so far, without bringing the folded ones into being."""
    return variable._entries if isinstance(variable, FoldedVar) else variable._data


def has_lost_entries(component: Any) -> bool:
    """Tell whether an entry was deleted from a built-in variable or expression."""
    if "_entries" not in vars(component):
        return False
    built, now = component._entries, existing_entries(component)
    return len(now) < len(built) or not all(map(is_, now.values(), built.values()))
