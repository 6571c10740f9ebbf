"""The hot-spots of the electrical ports in Booleans (Eqs. 10–14).

A VM is *near* a rack when it is on it or on a partner. A port that no reply can cool, or none can
heat, gets no row.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import FALSE, TRUE, BooleanModel, Literal, Overflow
from bilevel_vnt.bilevel.sat.placement import Placement
from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import rack_traffic
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.port_relief import ROUNDING, cooling_partners, relief

_Table = dict[int, dict[int, float]]


class SatPorts:
    def __init__(
        self,
        pod: Instance,
        model: BooleanModel,
        place: Placement,
        circuit: Callable[[int, int], Literal],
    ) -> None:
        """`place` has the picked VMs, and `circuit` gives the literal of two racks' circuit."""
        self.pod, self.model, self.place, self.circuit = pod, model, place, circuit
        self._settled = pod.columns.home.copy()
        self._settled[list(place)] = NOBODY
        self._traffic = rack_traffic(pod, self._settled)
        self._near: dict[tuple[int, int], Literal] = {}

    def hotspots(self, side: int, limits: Floats) -> list[Literal]:
        """Return each rack's literal for a hot uplink (side 0) or downlink (side 1)."""
        c = self.pod.columns
        traffic, ends = (
            (self._traffic.T, (c.target, c.source))
            if side
            else (self._traffic, (c.source, c.target))
        )
        links = _PickedLinks(self.pod, self._settled, *ends)
        return [self._port(r, traffic[r], limit, links) for r, limit in enumerate(limits.tolist())]

    def _port(self, rack: int, settled: Floats, limit: float, links: "_PickedLinks") -> Literal:
        """Return its hot-spot. `settled` is the traffic of the VMs that stay, by the other rack."""
        c, model, terms = self.pod.columns, self.model, defaultdict[Literal, float](float)
        room = limit - float(settled.sum()) * (1 - ROUNDING)  # without a partner
        guests = [vm for vm, racks in self.place.items() if rack in racks]
        if sum(links.to_picked[rack].values()) + sum(links.total[vm] for vm in guests) <= room:
            return FALSE
        carried = relief(c, settled, rack)
        viable = cooling_partners(carried, -room, c.ports[rack]) & c.optical
        viable[rack] = False
        if room < 0 and not viable.any():
            return TRUE

        hot = model.new_literal()
        for other in np.flatnonzero(viable & (carried > 0)).tolist():
            terms[self.circuit(rack, other)] -= float(carried[other])
        if room < 0:
            model.add_clause(hot, *terms)
        for vm, bandwidth in links.to_picked[rack].items():
            terms[~self._is_near(vm, rack)] += bandwidth
        for vm in guests:
            here, sent = self.place[vm][rack], links.to_racks[vm].copy()
            sent[rack] = 0.0
            excess, cooling = sent.sum() - room, viable
            if excess > 0:
                carried = relief(c, settled + sent, rack)
                cooling = viable & cooling_partners(carried, excess, c.ports[rack])
                useful = np.flatnonzero(cooling & (carried > 0)).tolist()
                model.add_clause(hot, ~here, *(self.circuit(rack, other) for other in useful))
                if not useful:
                    continue
            terms[here] += float(sent[~cooling].sum())
            for other in np.flatnonzero(cooling & (sent > 0)).tolist():
                terms[model.implied_by(here, ~self.circuit(rack, other))] += float(sent[other])
            for peer, bandwidth in links.between_picked[vm].items():
                terms[model.implied_by(here, ~self._is_near(peer, rack))] += bandwidth
        spills = self._spills(rack, settled, viable, guests, links) if c.has_narrow_circuits else ()
        model.add_row(terms, room, [~hot], plus=list(spills))
        return hot

    def _spills(
        self, rack: int, settled: Floats, viable: Flags, guests: list[int], links: "_PickedLinks"
    ) -> Iterator[Overflow]:
        """Yield what each circuit cannot carry of the picked VMs' traffic, if it may be full."""
        place, to_picked = self.place, links.to_picked[rack]
        spare = np.maximum(self.pod.columns.bandwidth_between(rack, slice(None)) - settled, 0.0)
        between = [(vm, *link) for vm in guests for link in links.between_picked[vm].items()]
        anywhere = sum(to_picked.values()) + sum(bandwidth for *_, bandwidth in between)
        most = anywhere + sum(links.to_racks[vm] for vm in guests)
        for other in np.flatnonzero(viable & (most > spare)).tolist():
            terms = defaultdict[Literal, float](float)
            for vm, bandwidth in to_picked.items():
                terms[place[vm].get(other, FALSE)] += bandwidth
            for vm in (vm for vm in guests if links.to_racks[vm][other]):
                terms[place[vm][rack]] += float(links.to_racks[vm][other])
            for vm, peer, bandwidth in between:
                ends = sorted((place[vm][rack], place[peer].get(other, FALSE)))
                terms[self.model.implied_by(*ends)] += bandwidth
            terms.pop(FALSE, None)
            if sum(terms.values()) > spare[other]:
                yield Overflow(terms, float(spare[other]), self.circuit(rack, other))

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
