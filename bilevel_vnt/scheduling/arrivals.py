"""The arrival rules that bind a plan's moves: whether a step keeps them, and in which order."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.arrival_rules import ArrivalRule
from bilevel_vnt.data.columns import Columns

Move = tuple[int, int, int]  # a party by its position in `Moves`, its rack, and the rack it goes to
Arrival = tuple[str, int, int]  # the same for one VM, by its id
Racks = Sequence[int] | Ints  # of each party


def connected(groups: Iterable[set[int]]) -> list[list[int]]:
    """Merge the groups that overlap, and return them sorted."""
    merged: dict[int, set[int]] = {}
    for group in groups:
        union = group.union(*{id(own): own for own in map(merged.get, group) if own}.values())
        merged |= dict.fromkeys(union, union)
    return sorted(map(sorted, {id(union): union for union in merged.values()}.values()))


@dataclass(frozen=True, eq=False)
class Arrivals:
    columns: Columns
    parties: list[list[str]]
    rules: list[ArrivalRule]  # those that bind a moving VM

    @cached_property
    def circles(self) -> dict[int, int]:
        """A number for each party that a rule names, the same for all that the rules connect."""
        circles = connected({self._party_of[vm] for vm in vms} for vms in self._moving)
        return {party: circle[0] for circle in circles for party in circle}

    def by_circle(self, moves: Iterable[Move]) -> list[list[Move]]:
        """Group the moves that can hinder or help each other. The others are left out."""
        groups = defaultdict(list)
        for move in (move for move in moves if move[0] in self.circles):
            groups[self.circles[move[0]]].append(move)
        return list(groups.values())

    def only(self, parties: list[int]) -> "Arrivals":
        """Keep these parties, and the rules that name no other moving VM."""
        kept = [self.parties[party] for party in parties]
        vms = {vm for party in kept for vm in party}
        pairs = zip(self.rules, self._moving, strict=True)
        return Arrivals(self.columns, kept, [rule for rule, own in pairs if vms.issuperset(own)])

    def admit(self, rack_of: Racks, joining: list[Move], step: Iterable[Move] = ()) -> bool:
        """Tell whether all can arrive, if these moves join a step in which all can."""
        circles = {self.circles[party] for party, _, _ in joining if party in self.circles}
        if not circles:
            return True
        related = [move for move in (*step, *joining) if self.circles.get(move[0]) in circles]
        return not self.in_turn(rack_of, related)[1]

    def in_turn(
        self, rack_of: Racks, step: list[Move]
    ) -> tuple[list[Arrival], dict[str, ArrivalRule]]:
        """Return the step's VMs in the order of arrival, and the rule that stops any other.

        That is the step's own order, except that a VM which is refused tries again at the end.
        """
        waiting = [(vm, a, b) for party, a, b in step for vm in self.parties[party]]
        numbers = {number for vm, _, _ in waiting for number in self._rules_of.get(vm, ())}
        before = {number: self._counts(number, rack_of) for number in numbers}
        leaving = {number: Counter[str | None]() for number in numbers}
        for vm, source, _ in waiting:
            for number in self._counting(vm):
                leaving[number][self._zone(number, source)] += 1
        counts = {n: {z: had - leaving[n][z] for z, had in before[n].items()} for n in numbers}

        def refusing(vm: str, source: int, target: int) -> ArrivalRule | None:
            for number in self._rules_of.get(vm, ()):
                rule, zone = self.rules[number], self._zone(number, target)
                itself = vm in rule.group.counted and zone == self._zone(number, source)
                others = leaving[number][zone] - itself
                if vm in rule.group.bound and not rule.admits(vm, zone, counts[number], others):
                    return rule
            return None

        arrived: list[Arrival] = []
        while True:
            refused = {}
            for vm, source, target in waiting:
                if rule := refusing(vm, source, target):
                    refused[vm] = rule
                    continue
                arrived.append((vm, source, target))
                for number in self._counting(vm):
                    if (zone := self._zone(number, target)) is not None:
                        counts[number][zone] += 1
            if len(refused) in (0, len(waiting)):
                return arrived, refused
            waiting = [arrival for arrival in waiting if arrival[0] in refused]

    def _counts(self, number: int, rack_of: Racks) -> dict[str, int]:
        counts, rule = dict(self._settled[number]), self.rules[number]
        for vm in rule.group.counted.intersection(self._moving[number]):
            if (zone := self._zone(number, rack_of[self._party_of[vm]])) is not None:
                counts[zone] += 1
        return counts

    def _zone(self, number: int, rack: int) -> str | None:
        return self.rules[number].group.zone_of.get(self.columns.rack_ids[rack])

    def _counting(self, vm: str) -> list[int]:
        return [
            number
            for number in self._rules_of.get(vm, ())
            if vm in self.rules[number].group.counted
        ]

    @cached_property
    def _party_of(self) -> dict[str, int]:
        return {vm: party for party, vms in enumerate(self.parties) for vm in vms}

    @cached_property
    def _moving(self) -> list[list[str]]:
        """For each rule, the moving VMs that it names."""
        return [sorted(self._party_of.keys() & rule.group.home.keys()) for rule in self.rules]

    @cached_property
    def _rules_of(self) -> dict[str, list[int]]:
        numbers = defaultdict(list)
        for number, vms in enumerate(self._moving):
            for vm in vms:
                numbers[vm].append(number)
        return dict(numbers)

    @cached_property
    def _settled(self) -> list[dict[str, int]]:
        """For each rule, what every zone holds without the moving VMs."""
        c, settled = self.columns, []
        for number, rule in enumerate(self.rules):
            staying = rule.group.counted.difference(self._party_of)
            here = Counter(self._zone(number, c.home[c.vm_index[vm]]) for vm in staying)
            settled.append({z: here[z] + rule.group.others.get(z, 0) for z in rule.group.racks})
        return settled
