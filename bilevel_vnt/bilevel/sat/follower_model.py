"""The follower's problem for one selection, in Booleans and with no big-M.

A threshold is a row that holds unless its hot-spot's literal is true. `ports.py` has those of
the electrical ports.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import (
    FALSE,
    TRUE,
    Assignment,
    BooleanModel,
    Literal,
    Terms,
)
from bilevel_vnt.bilevel.sat.placement import (
    Placement,
    add_rules,
    load_on,
    migration_times,
    placement_of,
)
from bilevel_vnt.bilevel.sat.ports import SatPorts
from bilevel_vnt.data.arrays import NOBODY, Flags, Floats
from bilevel_vnt.data.evaluation import Remapping, rack_loads
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.rewiring import within_ports
from bilevel_vnt.data.tolerances import tolerated


class FollowerSatModel:
    """Only the circuits that might cool a port are modelled, until `close` is told of others."""

    def __init__(self, rules: PlacementRules, picked: Flags, counted: Flags | None = None) -> None:
        """State the follower. Only the `counted` hot-spots (racks × HOTSPOT_KINDS) get rows."""
        self.pod = pod = rules.narrowed_pod
        c, self.model, self.rules, self.picked = pod.columns, BooleanModel(), rules, picked
        self._racks = range(len(c.rack_ids))
        self._settled = np.where(picked, NOBODY, c.home)
        self._load = rack_loads(pod, self._settled)
        self._circuits: dict[tuple[int, int], Literal] = {}
        self._choosy: list[int] = []

        self.place = self._define_placement()
        if (~picked & ~rules.may_stay).any():
            self.model.add_clause()
        self._define_capacity()
        add_rules(self.model, rules.rows, self.place, self._settled)
        limits = np.where(
            True if counted is None else counted[:, [0, 0, 1, 2]], rules.hot_above, np.inf
        )
        ports = SatPorts(pod, self.model, self.place, self.circuit)
        uplinks, downlinks = (ports.hotspots(side, limits[:, 2 + side]) for side in (0, 1))
        it = self._define_it_hotspots(limits[:, :2])
        self.hot = list(zip(it, uplinks, downlinks, strict=True))

    def close(self, choosy: Iterable[int] = ()) -> None:
        """Add Eq. 8, once no more circuits will be asked for.

        The `choosy` racks get their partners here. The others may be left to be paired afterwards.
        """
        c = self.pod.columns
        optical, alone = np.flatnonzero(c.optical).tolist(), list[Literal]()
        self._choosy = [rack for rack in choosy if c.optical[rack]]
        for rack in self._choosy:
            partners = [self.circuit(rack, other) for other in optical if other != rack]
            if c.pairs_all_racks:
                alone.append(self.model.new_literal())
                self.model.add_clause(alone[-1], *partners)
        self.model.add_row(dict.fromkeys(alone, 1.0), len(optical) % 2)
        by_rack = defaultdict(list)
        for pair, literal in self._circuits.items():
            for rack in pair:
                by_rack[rack].append(literal)
        for rack, literals in by_rack.items():
            self.model.add_at_most(int(c.ports[rack]), literals)

    def circuit(self, rack: int, other: int) -> Literal:
        if not (self.pod.columns.optical[rack] and self.pod.columns.optical[other]):
            return FALSE
        pair = min(rack, other), max(rack, other)
        if pair not in self._circuits:
            self._circuits[pair] = self.model.new_literal()
        return self._circuits[pair]

    def migration_times(self) -> list[Terms]:
        """Return each channel's time (Eq. 16)."""
        return migration_times(self.pod, self.place)

    def literals_of(self, remapping: Remapping) -> list[Literal]:
        """Return the decisions of a reply, as the literals that are true in it."""
        rack_of, pairs = (
            remapping.rack_of.tolist(),
            set(map(tuple, remapping.pairing.pairs.tolist())),
        )
        chosen = [
            (literal, rack_of[vm] == rack)
            for vm, racks in self.place.items()
            for rack, literal in racks.items()
        ]
        chosen += [(literal, pair in pairs) for pair, literal in self._circuits.items()]
        return [literal if true else ~literal for literal, true in chosen]

    def remapping(self, found: Assignment) -> Remapping:
        """Return the reply. Free ports keep their old circuits, or pair up where Eq. 8 says so."""
        c = self.pod.columns
        pairs = [pair for pair, literal in self._circuits.items() if found[literal]]
        chosen = Pairing.of(pairs, len(self._racks))
        free = c.ports - chosen.counts
        free[self._choosy] = 0
        kept = within_ports(c.circuits[~chosen.joins(*c.circuits.T)], free)
        free -= np.bincount(kept.ravel(), minlength=len(free))
        alone = np.flatnonzero(free * c.pairs_all_racks)
        pairing = Pairing.of(
            [*pairs, *kept, *alone[: len(alone) // 2 * 2].reshape(-1, 2)], len(free)
        )
        return Remapping(placement_of(self.pod, self.place, found), pairing)

    def _define_placement(self) -> Placement:
        """Send each picked VM to one other rack that has room for it (Eqs. 5 and 6)."""
        c, place = self.pod.columns, {}
        room = tolerated(c.capacity) - self._load
        for vm in np.flatnonzero(self.picked).tolist():
            fits = np.flatnonzero(
                (c.demand[vm] <= room).all(axis=1) & self.rules.allowed[vm]
            ).tolist()
            place[vm] = {rack: self.model.new_literal() for rack in fits if rack != c.home[vm]}
            self.model.add_exactly_one(place[vm].values())
        return place

    def _define_capacity(self) -> None:
        """Keep every load within its capacity (Eq. 7)."""
        c = self.pod.columns
        for rack, rooms in enumerate((tolerated(c.capacity) - self._load).tolist()):
            for resource, room in enumerate(rooms):
                self.model.add_row(load_on(rack, self.place, c.demand[:, resource]), room)

    def _define_it_hotspots(self, limits: Floats) -> Iterator[Literal]:
        """Yield each rack's literal for a load above its threshold (Eq. 15)."""
        demand = self.pod.columns.demand
        for rack, rooms in enumerate((limits - self._load[:, :2]).tolist()):
            rows = [(load_on(rack, self.place, demand[:, k]), rooms[k]) for k in range(2)]
            if min(rooms) < 0 or all(sum(terms.values()) <= room for terms, room in rows):
                yield TRUE if min(rooms) < 0 else FALSE
                continue
            yield (hot := self.model.new_literal())
            for terms, room in rows:
                self.model.add_row(terms, room, [~hot])
