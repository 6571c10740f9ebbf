"""Decision variables by VM, whose entries cost nothing until somebody mentions them."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar

from bilevel_vnt.model.pod_data import PodData


class FoldedVar(IndexedVar):
    """A variable whose entries appear when they are mentioned, with the latest plan's values.

    The entry of a settled VM comes with a row in its block's `settled` that holds it at its
    constant. A rule therefore means the same here as in the full model, even one that fixes an
    entry or loops over them all.
    """

    def _getitem_when_not_present(self, index: Any) -> Any:
        entry, block = super()._getitem_when_not_present(index), self.parent_block()
        data: PodData = block.model()._as_built.data
        vm, rack = index if isinstance(index, tuple) else (index, None)
        if vm in data.settled:
            entry.value = int(rack in (None, data.home[vm]))
            block.settled[index] = entry == entry.value
        elif self.planned is not None:
            entry.value = int(self.planned[vm] == rack)
        return entry

    def keys(self, *args: Any, **kwargs: Any) -> Any:
        if self.is_constructed() and len(self._data) < len(self):
            self.model()._as_built.data.require_buildable(len(self), f"entries in {self.name}")
            for index in self.index_set():
                self[index]
        return super().keys(*args, **kwargs)

    def __contains__(self, index: Any) -> bool:
        return index in self.index_set()

    def __len__(self) -> int:
        return len(self.index_set())

    planned: dict[str, str] | None = None  # each VM's rack in the latest plan


def add_binaries_by_vm(
    block: pyo.Block, name: str, data: PodData, *more_sets: pyo.Set, doc: str
) -> None:
    model = block.model()
    if data.settled:
        block.settled = pyo.Constraint(pyo.Any, doc="The VMs that may not move keep their places.")
    folded = data.settled or (more_sets and not data.is_small)
    kind = FoldedVar if folded else pyo.Var
    block.add_component(
        name, kind(model.vms, *more_sets, domain=pyo.Binary, dense=not folded, doc=doc)
    )


def existing_entries(variable: pyo.Var) -> dict[Any, Any]:
    """Return the entries so far, without bringing the folded ones into being."""
    return getattr(variable, "_data", {})
