"""Level the load: CPU and memory above the threshold cost more, the fuller the rack is.

A count of hot-spots cannot tell 71% from 100%, so it fills some racks to cool others. Here a hot
rack also pays for each band of 2 points that it reaches, and each band costs more than the last.
The fullest rack's band comes before all else. Load up to the threshold is free, and hot ports count
as before. A low threshold evens out the whole pod.

`auto` takes it if the instance sets `level` to true, or to "cpu" or "memory" to even that alone.
Adds to the follower's objective, since it is the follower who places the VMs.
Where staying put is allowed, `rebalance` gives only a plan that can be carried out.
"""

from itertools import product
from math import ceil, floor

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"level": "instance"}
BAND = 0.02  # of a rack's capacity
RESOURCES = ("cpu", "memory")


def customize(model: pyo.ConcreteModel) -> None:
    f, pod = model.follower, model.instance
    resources = chosen_resources(model)
    model.while_moving.require_order()
    for rack, resource in product(pod.racks, set(RESOURCES) - set(resources)):
        if (rack, resource) in f.it_hotspot:
            f.it_hotspot[rack, resource].deactivate()
    # A band ends at today's peak, so that no plan can raise the peak within its band.
    threshold, peak = pod.thresholds.it, highest_share(pod, resources)
    edge = peak - BAND * floor((peak - threshold) / BAND + 1e-9) if peak > threshold else threshold
    bands = ceil((1 - edge) / BAND - 1e-9)
    if bands <= 0:
        return

    f.band = pyo.Var(model.racks, domain=pyo.NonNegativeIntegers, doc="Bands above the first")
    f.top_band = pyo.Var(domain=pyo.NonNegativeIntegers, doc="That of the fullest rack")
    f.band_cost = pyo.Var(model.racks, domain=pyo.NonNegativeIntegers, doc="2 + 3 + … by band")

    @f.Constraint(model.racks, resources)
    def within_band(f: pyo.Block, rack: str, resource: str) -> object:
        capacity = getattr(pod.racks[rack], resource)
        return f.load[rack, resource] - BAND * capacity * f.band[rack] <= edge * capacity

    @f.Constraint(model.racks)
    def within_top_band(f: pyo.Block, rack: str) -> object:
        return f.band[rack] <= f.top_band

    @f.Constraint(model.racks, range(bands))
    def rising_cost(f: pyo.Block, rack: str, band: int) -> object:
        return f.band_cost[rack] >= cost_of(band) + (band + 2) * (f.band[rack] - band)

    above_all_else = len(pod.racks) * (3 + cost_of(bands))
    (objective,) = f.component_data_objects(pyo.Objective, active=True)
    cost = above_all_else * f.top_band + sum(f.band_cost.values())
    objective.set_value(objective.expr + (cost if objective.is_minimizing() else -cost))


def chosen_resources(model: pyo.ConcreteModel) -> tuple[str, ...]:
    given = {key.casefold(): value for key, value in model.instance.attributes.items()}.get("level")
    if isinstance(given, str) and given.strip().casefold() in RESOURCES:
        return (bv.Attributes(model).of_instance("level", "name").strip().casefold(),)
    try:
        is_set = bv.Attributes(model).of_instance("level", "flag", default=True)
    except bv.InputError:
        raise bv.InputError(f"'level' must be true, false, cpu or memory, not {given!r}") from None
    if not is_set:
        model.notes.append("The attribute 'level' is false, but the rule was named, so it applies.")
    return RESOURCES


def cost_of(band: int) -> int:
    return band * (band + 3) // 2


def highest_share(pod: bv.Instance, resources: tuple[str, ...]) -> float:
    """Return the highest share of these resources that any rack uses now, and at most 1."""
    load = dict.fromkeys(product(pod.racks, resources), 0.0)
    for vm in pod.vms.values():
        for resource in resources:
            load[vm.rack, resource] += getattr(vm, resource)
    capacity = {(rack, resource): getattr(pod.racks[rack], resource) for rack, resource in load}
    return min(1.0, max((load[at] / capacity[at] for at in load if capacity[at]), default=0.0))
