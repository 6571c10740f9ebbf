"""The follower's problem for one selection, in Booleans and with no big-M.

A VM is *near* a rack when it is on it or on its partner. A threshold is a row that holds unless its
hot-spot's literal is true. A port that no reply can cool, or none can heat, gets no row.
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
from bilevel_vnt.bilevel.sat_placement import (
    Placement,
    add_rules,
    load_on,
    migration_times,
    placement_of,
)
from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, rack_loads, rack_traffic
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import pair_the_rest
from bilevel_vnt.data.placement_rules import PlacementRules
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
        self._alone: dict[int, Literal] = {}  # by rack: it is the odd one out
        self._near: dict[tuple[int, int], Literal] = {}

        self.place = self._define_placement()
        if (~picked & ~rules.may_stay).any():
            self.model.add_clause()
        self._define_capacity()
        add_rules(self.model, rules.rows, self.place, self._settled)
        limits = np.where(
            True if counted is None else counted[:, [0, 0, 1, 2]], rules.hot_above, np.inf
        )
        traffic = rack_traffic(pod, self._settled)
        uplinks = self._define_port_hotspots(traffic, limits[:, 2], c.source, c.target)
        downlinks = self._define_port_hotspots(traffic.T, limits[:, 3], c.target, c.source)
        it = self._define_it_hotspots(limits[:, :2])
        self.hot = list(zip(it, uplinks, downlinks, strict=True))

    def close(self, choosy: Iterable[int] = ()) -> None:
        """Add Eq. 8, once no more circuits will be asked for.

        The `choosy` racks get their partners here. The others may be left to be paired afterwards.
        """
        optical = np.flatnonzero(self.pod.columns.optical).tolist()
        alone = self._alone = {rack: self.model.new_literal() for rack in choosy if rack in optical}
        for rack, single in alone.items():
            partners = [self.circuit(rack, other) for other in optical if other != rack]
            self.model.add_exactly_one([single, *partners])
        if alone:
            self.model.add_row(dict.fromkeys(alone.values(), 1.0), len(optical) % 2)
        by_rack = defaultdict(list)
        for pair, literal in self._circuits.items():
            for rack in pair:
                by_rack[rack].append(literal)
        for rack in (rack for rack in by_rack if rack not in alone):
            self.model.add_at_most_one(by_rack[rack])

    def circuit(self, rack: int, other: int) -> Literal:
        if not (self.pod.columns.optical[rack] and self.pod.columns.optical[other]):
            return FALSE
        pair = min(rack, other), max(rack, other)
        if pair not in self._circuits:
            self._circuits[pair] = self.model.new_literal()
        return self._circuits[pair]

    def migration_times(self) -> list[Terms]:
        """Return each rack's time to send, and its time to receive (Eq. 16)."""
        return migration_times(self.pod, self.place)

    def literals_of(self, remapping: Remapping) -> list[Literal]:
        """Return the decisions of a reply, as the literals that are true in it."""
        rack_of, partner = remapping.rack_of.tolist(), remapping.partner.tolist()
        chosen = [
            (literal, rack_of[vm] == rack)
            for vm, racks in self.place.items()
            for rack, literal in racks.items()
        ]
        chosen += [(literal, partner[a] == b) for (a, b), literal in self._circuits.items()]
        return [literal if true else ~literal for literal, true in chosen]

    def remapping(self, found: Assignment) -> Remapping:
        """Return the reply. Racks without a partner keep their old circuits, or pair up."""
        c, partner = self.pod.columns, np.full(len(self._racks), NOBODY)
        unpaired = c.optical.copy()
        unpaired[[rack for rack, single in self._alone.items() if found[single]]] = False
        chosen = [pair for pair, literal in self._circuits.items() if found[literal]]
        for pair in [*chosen, *map(tuple, c.circuits.tolist())]:
            if unpaired[list(pair)].all():
                partner[list(pair)], unpaired[list(pair)] = pair[::-1], False
        return Remapping(
            placement_of(self.pod, self.place, found), pair_the_rest(partner, unpaired)
        )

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

    def _define_port_hotspots(
        self, traffic: Floats, limits: Floats, start: Ints, end: Ints
    ) -> list[Literal]:
        """Return the literals of hot ports: Eq. 13, or Eq. 14 with `start` and `end` swapped."""
        links = _PickedLinks(self.pod, self._settled, start, end)
        return [self._define_port(r, traffic[r], float(limits[r]), links) for r in self._racks]

    def _define_port(
        self, rack: int, settled: Floats, limit: float, links: "_PickedLinks"
    ) -> Literal:
        """Return its hot-spot. `settled` is the traffic of the VMs that stay, by the other rack."""
        room = limit - float(settled.sum())  # without a partner
        viable = settled + room >= 0  # the partners with which the port may be cool
        viable &= self.pod.columns.optical & self.pod.columns.optical[rack]
        viable[rack] = False
        guests = [vm for vm, racks in self.place.items() if rack in racks]
        if room < 0 and not viable.any():
            return TRUE
        if sum(links.to_picked[rack].values()) + sum(links.total[vm] for vm in guests) <= room:
            return FALSE

        model, terms = self.model, defaultdict[Literal, float](float)
        hot = model.new_literal()
        for other in np.flatnonzero(viable & (settled > 0)).tolist():
            terms[self.circuit(rack, other)] -= float(settled[other])
        if room < 0:
            model.add_clause(hot, *terms)
        for vm, bandwidth in links.to_picked[rack].items():
            terms[~self._is_near(vm, rack)] += bandwidth
        for vm in guests:
            here, sent = self.place[vm][rack], links.to_racks[vm].copy()
            sent[rack] = 0.0
            excess = sent.sum() - room
            cooling = viable & (settled + sent >= excess)
            if excess > 0:
                partners = (self.circuit(rack, other) for other in np.flatnonzero(cooling).tolist())
                model.add_clause(hot, ~here, *partners)
                if not cooling.any():
                    continue
            terms[here] += float(sent[~cooling].sum())
            for other in np.flatnonzero(cooling & (sent > 0)).tolist():
                terms[model.implied_by(here, ~self.circuit(rack, other))] += float(sent[other])
            for peer, bandwidth in links.between_picked[vm].items():
                terms[model.implied_by(here, ~self._is_near(peer, rack))] += bandwidth
        model.add_row(terms, room, [~hot])
        return hot

    def _is_near(self, vm: int, rack: int) -> Literal:
        if (vm, rack) not in self._near:
            self._near[vm, rack] = near = self.model.new_literal()
            for other, there in self.place[vm].items():
                if other != rack:
                    self.model.add_clause(~near, ~there, self.circuit(rack, other))
        return self._near[vm, rack]


class _PickedLinks:
    """The bandwidth of the links that have a picked end, in one direction."""

    def __init__(self, pod: Instance, settled: Ints, start: Ints, end: Ints) -> None:
        c = pod.columns
        self.to_picked: _Table = defaultdict(lambda: defaultdict(float))  # by rack and VM
        self.between_picked: _Table = defaultdict(lambda: defaultdict(float))  # by both VMs
        self.to_racks: dict[int, Floats] = defaultdict(lambda: np.zeros(len(c.rack_ids)))  # by VM
        self.total: dict[int, float] = defaultdict(float)  # by VM
        picked = (settled[start] == NOBODY) | (settled[end] == NOBODY)
        for link in np.flatnonzero(picked & (start != end) & (c.bandwidth > 0)).tolist():
            vm, peer, bandwidth = int(start[link]), int(end[link]), float(c.bandwidth[link])
            self.total[vm] += bandwidth
            if settled[vm] != NOBODY:
                self.to_picked[int(settled[vm])][peer] += bandwidth
            elif settled[peer] != NOBODY:
                self.to_racks[vm][settled[peer]] += bandwidth
            else:
                self.between_picked[vm][peer] += bandwidth


_Table = dict[int, dict[int, float]]
