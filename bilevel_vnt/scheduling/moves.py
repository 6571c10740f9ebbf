"""The VMs that a plan moves, and the room that the other VMs leave them.

A *party* is VMs that must move together. Most VMs are a party of one.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.scheduling.arrivals import Arrivals, Move, Racks, connected

Steps = list[list[Move]]


@dataclass(frozen=True, eq=False)
class Moves:
    columns: Columns
    parties: list[list[int]]  # their VMs' positions in the pod
    source: Ints
    target: Ints
    size: Floats
    demand: Floats  # parties × resources
    room: Floats  # racks × resources, without these VMs and with the tolerance
    allowed: Callable[[], Flags]  # the pod's VMs × racks; costly, and needed only for staging
    rivals: list[list[int]]  # for each party, the others that it must not meet
    held_by_rivals: list[list[int]]  # for each party, the racks of the rivals that stay
    groups: list[list[int]]  # for each party, the positions in `most_at_once` of each VM's groups
    most_at_once: list[float]  # the moves in one step: for each rack, and then for each group
    arrivals: Arrivals

    def __len__(self) -> int:
        return len(self.parties)

    @cached_property
    def is_limited(self) -> bool:
        """Whether a step's moves are limited in number."""
        return min(self.most_at_once) < math.inf

    def slots(self, *step: Move) -> list[int]:
        """Return the positions in `most_at_once` that the moves count against, once for each VM."""
        return [
            slot
            for party, source, target in step
            for slot in [source, target] * len(self.parties[party]) + self.groups[party]
        ]

    def exceeded(self, joining: Iterable[Move], used: Counter[int] | None = None) -> list[int]:
        """Return the limits that these moves break, in a step that has used those slots."""
        needed, used = Counter(self.slots(*joining) if self.is_limited else ()), used or Counter()
        return [
            slot for slot, count in needed.items() if used[slot] + count > self.most_at_once[slot]
        ]

    def meet_a_rival(self, rack_of: Racks, joining: Iterable[Move]) -> bool:
        """Tell whether one of the moves goes to a rack that holds a rival at the step's start."""
        return any(rack_of[r] == target for party, _, target in joining for r in self.rivals[party])

    def keep_the_rules(self, rack_of: Racks, step: list[Move]) -> bool:
        """Tell whether these moves can be a step, if there is room for them."""
        hindered = self.exceeded(step) or self.meet_a_rival(rack_of, step)
        return not hindered and self.arrivals.admit(rack_of, step)

    def vm_count(self, steps: Steps) -> int:
        """Return how often a VM moves."""
        return sum(len(self.parties[party]) for step in steps for party, _, _ in step)

    def direct(self, rack_of: Racks, parties: Iterable[int]) -> list[Move]:
        """Return the parties' moves from these racks to their targets."""
        return [(int(party), int(rack_of[party]), int(self.target[party])) for party in parties]

    def may_stop(self) -> Flags:
        """Parties × racks."""
        allowed = self.allowed()
        stops: Flags = np.asarray((self.demand[:, None] <= self.room).all(axis=2))
        for party, (vms, racks) in enumerate(zip(self.parties, self.held_by_rivals, strict=True)):
            stops[party] &= allowed[vms].all(axis=0)
            stops[party, racks] = False
        stops[np.arange(len(self)), self.target] = True
        return stops

    def room_at(self, rack_of: Ints) -> Floats:
        return self.room - self.load_at(rack_of)

    def load_at(self, rack_of: Ints) -> Floats:
        return np.column_stack([sum_by(rack_of, own, len(self.room)) for own in self.demand.T])

    def only(self, parties: Ints) -> "Moves":
        """As if the others were on no rack, and the arrival rules that name them were lifted."""
        old = parties.tolist()
        new = dict(zip(old, range(len(old)), strict=True))
        return replace(
            self,
            parties=[self.parties[party] for party in old],
            rivals=[[new[rival] for rival in self.rivals[party] if rival in new] for party in old],
            held_by_rivals=[self.held_by_rivals[party] for party in old],
            groups=[self.groups[party] for party in old],
            arrivals=self.arrivals.only(old),
            **{
                name: getattr(self, name)[parties]
                for name in ("source", "target", "size", "demand")
            },
        )

    def times(self, party: int, source: int, target: int) -> list[tuple[int, float]]:
        """Return the move's two channels, and the time that it adds to each."""
        channels, size = self.columns.channels, self.size[party]
        used = map(int, channels.used_by(source, target))
        return [(channel, float(size / channels.bandwidth[channel])) for channel in used]

    def duration(self, steps: Steps) -> float:
        total = 0.0
        for step in filter(None, steps):
            party, source, target = np.array(step).T
            total += float(self.columns.channels.times(source, target, self.size[party]).max())
        return total

    def in_one_step(self) -> Steps | None:
        room = self.room_at(self.source) - self.load_at(self.target)
        step = self.direct(self.source, range(len(self)))
        if (room[self.target] < 0).any() or not self.keep_the_rules(self.source, step):
            return None
        return [step] if step else []


def moves_of(
    pod: Instance,
    rack_of: Ints,
    held: tuple[Floats, Floats],
    allowed: Callable[[], Flags] | None,
    rules: StepRules,
) -> Moves:
    """Return the moves of a placement. `held` is the VMs' demands and the racks' capacities."""
    c, (demand, capacity) = pod.columns, held
    moving, home = rack_of != c.home, c.home.tolist()
    parties = _parties(c, rack_of, rules)
    position = {vm: party for party, vms in enumerate(parties) for vm in vms}
    rivals, held_by_rivals = ([set[int]() for _ in parties] for _ in range(2))
    for ids in rules.rivals:
        members = [c.vm_index[vm] for vm in ids]
        for vm in filter(position.__contains__, members):
            others = [other for other in members if home[other] != home[vm]]
            rivals[position[vm]] |= {position[other] for other in others if other in position}
            held_by_rivals[position[vm]] |= {home[o] for o in others if o not in position}
    most_at_once = [rules.racks.get(rack, math.inf) for rack in c.rack_ids]
    groups: list[list[int]] = [[] for _ in parties]
    for _, ids, most in rules.groups:
        for vm in filter(position.__contains__, map(c.vm_index.__getitem__, set(ids))):
            groups[position[vm]].append(len(most_at_once))
        most_at_once.append(most)

    vms, party = np.array([[*position], [*position.values()]], dtype=np.int64)
    firsts = np.array([own[0] for own in parties], dtype=np.int64)
    load = [sum_by(c.home, own * ~moving, len(c.rack_ids)) for own in demand.T]
    binding = [r for r in rules.arrivals if any(c.vm_index[vm] in position for vm in r.group.bound)]
    return Moves(
        columns=c,
        parties=parties,
        source=c.home[firsts],
        target=rack_of[firsts],
        size=sum_by(party, c.size[vms], len(parties)),
        demand=np.column_stack([sum_by(party, own, len(parties)) for own in demand[vms].T]),
        room=tolerated(capacity) - np.column_stack(load),
        allowed=cache(allowed or (lambda: np.ones((len(home), len(c.rack_ids)), dtype=bool))),
        rivals=list(map(sorted, rivals)),
        held_by_rivals=list(map(sorted, held_by_rivals)),
        groups=groups,
        most_at_once=most_at_once,
        arrivals=Arrivals(c, [[c.vm_ids[vm] for vm in own] for own in parties], binding),
    )


def _parties(c: Columns, rack_of: Ints, rules: StepRules) -> list[list[int]]:
    moving = set(np.flatnonzero(rack_of != c.home).tolist())
    companions = defaultdict(set)
    for number, (_, ids) in enumerate(rules.companions):
        for vm in moving.intersection(map(c.vm_index.__getitem__, ids)):
            companions[number, c.home[vm], rack_of[vm]].add(vm)
    alone = moving.difference(*companions.values())
    return sorted([*connected(companions.values()), *([vm] for vm in alone)])
