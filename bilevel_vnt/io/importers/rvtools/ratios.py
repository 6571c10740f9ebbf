"""The hosts' capacities, from the ratios by which they may be overcommitted."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory, positive
from bilevel_vnt.io.importers.records import host_loads
from bilevel_vnt.io.importers.rvtools.vms import Site

Ratio = float | Literal["fit"]
DEFAULT_RATIOS = {"cpu": 4.0, "memory": 1.0}
_NOUNS = {"cpu": "CPU", "memory": "memory"}
_MEANINGS = {"cpu": "A core holds {:g} vCPUs", "memory": "VMs may have {:.0%} of a host's memory"}
_CLUSTERS_NAMED = 50


def checked_ratio(resource: str, given: object) -> Ratio:
    if isinstance(given, str) and given != "fit":
        raise InputError(f"the {_NOUNS[resource]} ratio must be a number or fit, not {given!r}")
    return "fit" if given == "fit" else positive(f"the {_NOUNS[resource]} ratio", given)


def set_capacities(site: Site, inventory: Inventory, ratios: Mapping[str, Ratio]) -> None:
    """Set each host's capacity, less its agent VMs, and name the clusters that this overloads."""
    loads = host_loads(inventory)
    of_agents = defaultdict[tuple[Host, str], float](float)
    for agent in site.agents:
        for resource, amount in agent.demand.items():
            of_agents[agent.host, resource] += amount
    usable = {}
    for esx, host in site.hosts.items():
        host.capacity = dict.fromkeys(ratios, 0.0)
        if esx.in_maintenance and host.rack not in inventory.drained:
            reason = "The capacity of hosts in maintenance, in racks that have others"
            inventory.left_out[reason].append(host.name)
        else:
            usable[host] = {"cpu": esx.cores, "memory": esx.row.number("# Memory")}

    for resource, given in ratios.items():
        needed = defaultdict[str, float](float)  # by pod
        for host, has in usable.items():
            used = loads[host][resource] + of_agents[host, resource]
            needed[host.pod] = max(needed[host.pod], used / has[resource] if has[resource] else 0)
        base = DEFAULT_RATIOS[resource] if given == "fit" else given
        above = {pod: n for pod, n in needed.items() if n > base * (1 + LOAD_TOLERANCE)}
        for host, has in usable.items():
            ratio = above.get(host.pod, base) if given == "fit" else base
            room = round(has[resource] * ratio, 9) - of_agents[host, resource]
            host.capacity[resource] = max(room, 0.0)
        _explain(inventory, resource, base, above, fitted=given == "fit")


def ratios_to_fit(inventory: Inventory) -> tuple[str, ...]:
    """Return the resources that overload a host, unless plain moves are seen to cure it."""
    loads, stuck = host_loads(inventory), set[str]()
    guests, targets = defaultdict[Host, list[Guest]](list), defaultdict[str, list[Host]](list)
    for guest in inventory.guests:
        guests[guest.host].append(guest)
    for host in (host for hosts in inventory.racks.values() for host in hosts):
        targets[host.pod] += [host] * (not host.closed)

    def excess(host: Host, guest: Guest | None = None) -> set[str]:
        return {
            name
            for name, has in host.capacity.items()
            if loads[host][name] + (guest.demand[name] if guest else 0) > has * (1 + LOAD_TOLERANCE)
        }

    for host, own in guests.items():
        if not (any(map(host.capacity.get, DEFAULT_RATIOS)) and (overloaded := excess(host))):
            continue
        for guest in sorted(own, key=lambda guest: -guest.demand[min(overloaded)]):
            if not excess(host):
                break
            roomy = (h for h in targets[host.pod] if guest.may_move_to(h) and not excess(h, guest))
            target = next((h for h in roomy if h.rack not in inventory.drained), None)
            if target and not (guest.pins or guest.attributes):
                for name, amount in guest.demand.items():
                    loads[host][name] -= amount
                    loads[target][name] += amount
        stuck |= overloaded if excess(host) else set()
    return tuple(sorted(stuck))


def _explain(
    inventory: Inventory, resource: str, ratio: float, above: dict[str, float], *, fitted: bool
) -> None:
    noun, option = _NOUNS[resource], f"--{resource}-ratio"
    inventory.assumed.append(f"{_MEANINGS[resource].format(ratio)}; {option} sets that.")
    needs = [f"{pod} ({math.ceil(needed * 100 - 1e-9) / 100:g})" for pod, needed in above.items()]
    brief = f"a {noun} ratio of {ratio:g}"
    if needs and fitted:
        brief += f" (raised for {some_of(needs, 2)})"
        inventory.assumed.append(
            f"The {noun} ratio is raised until each host holds what it runs today, in: "
            f"{some_of(needs, _CLUSTERS_NAMED)}."
        )
    elif needs:
        brief += f" (which overloads {some_of(list(above), 2)})"
        inventory.assumed.append(
            f"That {noun} ratio overloads hosts of these clusters, which may then have no plan. "
            f"{option} fit gives each the ratio that it needs: {some_of(needs, _CLUSTERS_NAMED)}."
        )
    inventory.assumed_in_brief.append(brief)
