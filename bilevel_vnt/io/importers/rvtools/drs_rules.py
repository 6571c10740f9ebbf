"""DRS rules between VMs, and fault-tolerant pairs."""

import re
from collections import Counter, defaultdict

from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.importers.groups import Groups
from bilevel_vnt.io.importers.inventory import Guest, Inventory
from bilevel_vnt.io.importers.rvtools.sheets import Row
from bilevel_vnt.io.importers.rvtools.vms import Site

_APART, _TOGETHER = "antiaffinity", "affinity"
_ROLE = re.compile(r"\s*\((primary|secondary)\)$", re.IGNORECASE)


def add_drs_rules(site: Site, groups: Groups, inventory: Inventory) -> None:
    kinds: dict[tuple[str, str], set[str]] = defaultdict(set)  # by pod and name
    sizes = Counter[tuple[str, str]]()
    for esx, host in site.hosts.items():
        for name, kind in (rule for row in site.rows_on[esx] for rule in _rules_of(row)):
            kinds[host.pod, name] |= {kind} - {""}
            sizes[host.pod, name] += 1
    members: dict[tuple[str, str], dict[Guest, None]] = defaultdict(dict)
    for row, _, guest in site.guests:
        for name, _ in _rules_of(row):
            members[guest.host.pod, name][guest] = None

    for (pod, name), own in members.items():
        guests, stated = list(own), kinds[pod, name]
        if name and stated == {_APART}:
            groups.on_different_hosts(f"DRS rule {name}", guests)
            if sizes[pod, name] == 1:
                inventory.left_out["DRS anti-affinity rules of only one VM"].append(name)
        elif not name or stated != {_TOGETHER} or sizes[pod, name] == 1:
            for guest in guests:
                guest.pin("the export does not say to what its DRS rule ties it")
        elif len({guest.host for guest in guests}) > 1:
            for guest in guests:
                guest.pin("its DRS affinity rule is broken already")
        else:
            groups.on_one_host(f"DRS rule {name}", guests)
    inventory.assumed.append(
        "Every DRS rule is enabled. There are none between VMs and hosts: RVTools omits those."
    )
    inventory.assumed_in_brief.append("no rules between VMs and hosts")


def add_fault_tolerant_pairs(site: Site, groups: Groups) -> None:
    """Keep a primary and its secondary apart. vCenter lists them as two VMs of one name."""
    pairs: dict[tuple[str, str], list[Guest]] = defaultdict(list)
    for row, _, guest in site.guests:
        if folded(row.text("FT State")) not in ("", "notconfigured", "disabled"):
            pairs[guest.host.pod, _ROLE.sub("", row.text("VM"))].append(guest)
    for (_, name), guests in pairs.items():
        if guests[1:]:
            groups.on_different_hosts(f"fault-tolerant pair {name}", guests)
        else:
            guests[0].pin("it is fault tolerant, and the export does not list its other half")


def _rules_of(row: Row) -> list[tuple[str, str]]:
    """Return the name and the kind of each rule. Either is empty where the row does not tell."""
    kinds, names = (
        [word.strip() for word in re.split("[,;\n]", row.text(header)) if word.strip()]
        for header in ("Cluster rule(s)", "Cluster rule name(s)")
    )
    kinds = [folded(kind) for kind in kinds]
    if len(kinds) == len(names):
        return list(zip(names, kinds, strict=True))
    kind = kinds[0] if len(set(kinds)) == 1 else ""
    nameless = [("", kind)] * (len(kinds) > len(names))
    return [(name, kind) for name in names] + nameless
