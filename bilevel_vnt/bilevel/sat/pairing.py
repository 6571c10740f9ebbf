"""The coolest circuits for one placement, where racks have several ports."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.sat.follower_model import FollowerSatModel
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import port_relief
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.rewiring import closer_to

_MOST_RESTORED = 12  # where more old circuits are lost, CP-SAT does not look for a way to keep some


def coolest_pairing(pod: Instance, start: Remapping, budget: Budget) -> Pairing:
    """Look for the circuits with the fewest hot ports, and then with the most old ones."""
    c, relief = pod.columns, port_relief(pod, start.rack_of)

    def rank(pairing: Pairing) -> tuple[int, int]:
        return int(relief.hot(pairing.matrix).sum()), pairing.missing(c.circuits)

    best, fewest = closer_to(c.pairing, relief, start.pairing), relief.hopeless.sum()
    if rank(best) == (fewest, 0):
        return best
    placed = replace(c, home=start.rack_of, capacity=np.full(c.capacity.shape, np.inf))
    nobody = np.zeros(len(c.home), dtype=bool)
    follower = FollowerSatModel(PlacementRules.none(replace(pod, columns=placed)), nobody)
    hot = Counter(literal for rack in follower.hot for literal in rack[1:])
    lost = {~follower.circuit(*pair): 1 for pair in c.circuits.tolist()}
    follower.close()
    for turn, costs in enumerate((hot, lost)):
        now = rank(best)[turn]
        if now > fewest if costs is hot else 0 < now <= _MOST_RESTORED:
            hint = follower.literals_of(replace(start, pairing=best))
            found = follower.model.minimise(costs, budget, at_most=now - 1, hint=hint)
            if found.values is not None:
                best = min(
                    best, closer_to(c.pairing, relief, follower.remapping(found).pairing), key=rank
                )
        follower.model.add_row(costs, rank(best)[turn])
    return best
