"""Rules that hold while a plan is carried out, and not only at its end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral

from bilevel_vnt.data.arrival_rules import Affinity, AntiAffinity, ArrivalRule, Skew, ZoneGroup
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import ModelError, near_miss

APART, TOGETHER, ARRIVALS = "apart", "together", "arrivals"


@dataclass
class StepRules:
    """What a model's `while_moving` collects. Each rule binds every step of the schedule."""

    rivals: list[list[str]] = field(default_factory=list)
    racks: dict[str, int] = field(default_factory=dict)
    groups: list[tuple[str, list[str], int]] = field(default_factory=list)
    companions: list[tuple[str, list[str]]] = field(default_factory=list)
    arrivals: list[ArrivalRule] = field(default_factory=list)
    order_required: bool = False

    def keep_apart(self, vms: Iterable[str]) -> None:
        """Let no two of these VMs share a rack during a step, unless they did before the plan."""
        self.rivals.append(list(vms))

    def keep_together(self, name: str, vms: Iterable[str]) -> None:
        """Move those of these VMs in the same steps that share a rack before and after the plan."""
        self.companions.append((name, list(vms)))

    def arrive_apart(self, group: ZoneGroup) -> None:
        """Let a bound VM arrive in a zone only after the counted ones have left it."""
        self.arrivals.append(AntiAffinity(group))

    def arrive_near(self, group: ZoneGroup) -> None:
        """Let a bound VM arrive only in a zone that holds a counted one.

        One that is counted itself may arrive in any zone while no zone holds one.
        """
        self.arrivals.append(Affinity(group))

    def arrive_evenly(self, group: ZoneGroup, skew: int, min_zones: int = 1) -> None:
        """Let a bound VM arrive only in a zone that then counts at most `skew` above the emptiest.

        With fewer zones than `min_zones`, the emptiest counts as 0.
        """
        self.arrivals.append(Skew(group, skew, min_zones))

    def limit_rack(self, rack: str, most: int) -> None:
        """Let no step have more than `most` moves from and to the rack."""
        self.racks[rack] = min(_from_one(most, f"rack {rack!r}"), self.racks.get(rack, most))

    def limit_group(self, name: str, vms: Iterable[str], most: int) -> None:
        """Let no step move more than `most` of these VMs."""
        self.groups.append((name, list(vms), _from_one(most, f"group {name!r}")))

    def require_order(self) -> None:
        """Let `rebalance` give only a plan that has an order, wherever staying put is allowed."""
        self.order_required = True

    @property
    def kinds(self) -> list[str]:
        """The kinds of rule that are in use, as a schedule records them."""
        kinds = {
            APART: self.rivals,
            "rack limits": self.racks,
            "group limits": self.groups,
            TOGETHER: self.companions,
            ARRIVALS: self.arrivals,
        }
        return [kind for kind, rules in kinds.items() if rules]

    def require_known_ids(self, pod: Instance) -> None:
        c, groups = pod.columns, [*self.rivals, *(vms for _, vms, _ in self.groups)]
        groups += [vms for _, vms in self.companions]
        vms = (vm for members in groups for vm in members)
        for noun, names, known in (("VM", vms, c.vm_index), ("rack", self.racks, c.rack_index)):
            if unknown := [name for name in names if name not in known]:
                raise ModelError(
                    f"while_moving names the {noun} {unknown[0]!r}, which is not in this pod"
                    + near_miss(unknown[0], known)
                )


def _from_one(most: int, what: str) -> int:
    if isinstance(most, bool) or not (isinstance(most, Integral) and most >= 1):
        raise ModelError(f"{what}: the moves at once must be a whole number from 1, not {most!r}")
    return int(most)
