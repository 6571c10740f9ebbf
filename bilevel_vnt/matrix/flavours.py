"""The VMs that neither their figures nor a rule tell apart, and moves between counts of them."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Ints, group_by
from bilevel_vnt.data.placement_rules import PlacementRules


@dataclass(frozen=True, eq=False)
class Flavours:
    """A *flavour* is VMs that any rack would take alike. A *batch* is those of one on one rack."""

    home: Ints  # of each VM
    batch_of: Ints  # each VM's batch; NOBODY if it stays
    flavour: Ints  # of each batch
    sample: Ints  # a VM of each batch
    count: Ints  # of each batch
    must_leave: Flags  # of each batch
    takers: Flags  # flavours × racks: where one may arrive

    @classmethod
    def of(
        cls, rules: PlacementRules, singled_out: Flags, kind_at_home: Ints, picked: Flags | None
    ) -> "Flavours":
        """Group the VMs that may move, or just the `picked` ones, which must.

        A VM that is `singled_out` is a flavour of its own, and `kind_at_home` splits batches.
        """
        c, vms = rules.pod.columns, np.flatnonzero(~rules.pinned if picked is None else picked)
        allowed = rules.allowed[vms]
        if picked is not None:
            allowed[np.arange(len(vms)), c.home[vms]] = False
        places = _numbered(np.packbits(allowed, axis=1))
        alone = np.where(singled_out[vms], vms, NOBODY)
        flavour = _numbered(np.column_stack([c.demand[vms], c.size[vms], places, alone]))
        batch_of = np.full(len(c.home), NOBODY)
        batch_of[vms] = _numbered(np.column_stack([flavour, c.home[vms], kind_at_home[vms]]))
        _, first, count = np.unique(batch_of[vms], return_index=True, return_counts=True)
        firsts = np.unique(flavour, return_index=True)[1]
        typical, takers = vms[firsts], allowed[firsts]
        must_leave = ~allowed[first, c.home[vms[first]]]
        only = np.flatnonzero(np.bincount(flavour, minlength=len(typical)) == 1)
        takers[only, c.home[typical[only]]] = False
        return cls(c.home, batch_of, flavour[first], vms[first], count, must_leave, takers)

    def placement(self, leaving: Ints, optical: Ints, arriving: Ints) -> Ints:
        """Return each VM's rack, from how many leave each batch and arrive (flavours × racks).

        `optical` has rows of a batch, an old partner, and how many go there. A VM that would leave
        the rack on which one of its flavour arrives stays instead.
        """
        rack_of, arriving = self.home.copy(), arriving.copy()
        members = group_by(self.batch_of + 1, len(self.count) + 1)[0][1:]
        home, paid = self.home[self.sample], dict[int, list[int]]()
        to_partner = np.zeros(len(leaving), np.int64)
        for batch, partner, count in optical[optical[:, 2] > 0].tolist():
            rack_of[members[batch][to_partner[batch] :][:count]] = partner
            arriving[self.flavour[batch], partner] -= count
            to_partner[batch] += count
        for batch in np.flatnonzero(leaving > to_partner).tolist():
            vms, at = (
                members[batch][to_partner[batch] : leaving[batch]],
                (self.flavour[batch], home[batch]),
            )
            staying = min(len(vms), arriving[at])
            arriving[at] -= staying
            paid.setdefault(int(at[0]), []).extend(vms[staying:].tolist())
        for flavour, moving in paid.items():
            rack_of[moving] = np.repeat(np.arange(arriving.shape[1]), arriving[flavour])
        return rack_of


def _numbered(rows: np.ndarray) -> Ints:
    """Return a number for each row, the same for equal ones."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows], np.int64)
