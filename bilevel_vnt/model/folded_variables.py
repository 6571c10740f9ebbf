"""Decision variables by VM that cost nothing for the VMs that are settled."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar

from bilevel_vnt.model.pod_data import PodData


class FoldedVar(IndexedVar):
    """A variable whose entries for settled VMs appear only when a rule mentions them.

    Each comes with a row in its block's `settled` that holds it at its constant. A rule therefore
    means the same here as in the full model, even one that fixes an entry or loops over them all.
    """

    def _getitem_when_not_present(self, index: Any) -> Any:
        entry = super()._getitem_when_not_present(index)
        model = self.model()
        vm, rack = index if isinstance(index, tuple) else (index, None)
        if vm not in model.movable and vm in model.vms:
            entry.value = int(rack in (None, model.instance.vms[vm].rack))
            self.parent_block().settled[index] = entry == entry.value
        return entry

    def keys(self, *args: Any, **kwargs: Any) -> Any:
        if self.is_constructed():
            for index in self.index_set():
                self[index]
        return super().keys(*args, **kwargs)

    def __contains__(self, index: Any) -> bool:
        return index in self.index_set()

    def __len__(self) -> int:
        return len(self.index_set())


def add_binaries_by_vm(
    block: pyo.Block, name: str, data: PodData, *more_sets: pyo.Set, doc: str
) -> None:
    model = block.model()
    if data.is_movable.all():
        block.add_component(name, pyo.Var(model.vms, *more_sets, domain=pyo.Binary, doc=doc))
        return
    block.settled = pyo.Constraint(pyo.Any, doc="The VMs that may not move keep their places.")
    variable = FoldedVar(model.vms, *more_sets, domain=pyo.Binary, dense=False, doc=doc)
    block.add_component(name, variable)


def existing_entries(variable: pyo.Var) -> dict[Any, Any]:
    """The entries so far, without bringing the folded ones into being."""
    return getattr(variable, "_data", {})
