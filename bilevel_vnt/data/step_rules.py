"""Rules that hold while a plan is carried out, and not only at its end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral

from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import ModelError, near_miss

APART = "apart"


@dataclass
class StepRules:
    """What a model's `while_moving` collects. Each rule binds every step of the schedule."""

    rivals: list[list[str]] = field(default_factory=list)
    racks: dict[str, int] = field(default_factory=dict)
    groups: list[tuple[str, list[str], int]] = field(default_factory=list)

    def keep_apart(self, vms: Iterable[str]) -> None:
        """Let no two of these VMs share a rack during a step, unless they did before the plan."""
        self.rivals.append(list(vms))

    def limit_rack(self, rack: str, most: int) -> None:
        """Let no step have more than `most` moves from and to the rack."""
        self.racks[rack] = min(_from_one(most, f"rack {rack!r}"), self.racks.get(rack, most))

    def limit_group(self, name: str, vms: Iterable[str], most: int) -> None:
        """Let no step move more than `most` of these VMs."""
        self.groups.append((name, list(vms), _from_one(most, f"group {name!r}")))

    @property
    def kinds(self) -> list[str]:
        """The kinds of rule that are in use, as a schedule records them."""
        kinds = {APART: self.rivals, "rack limits": self.racks, "group limits": self.groups}
        return [kind for kind, rules in kinds.items() if rules]

    def require_known_ids(self, pod: Instance) -> None:
        c, groups = pod.columns, (*self.rivals, *(vms for _, vms, _ in self.groups))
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
