"""The part of the follower's objective that the leader has fixed, set apart where it is large.

Every tolerance is relative, so a large part that no reply can change would hide the rest.
"""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.matrix.compiled_model import NO_COLUMN
from bilevel_vnt.matrix.milp import Linear

_HARMLESS = 1e3  # times the smallest weight that the follower controls


def split_objective(
    objective: Linear, follower_columns: Flags, stays: Ints, place: Ints, home: Ints
) -> tuple[Linear, Linear]:
    """Split the objective into what the follower can change, and the offset."""
    own, fixed = objective.weights * follower_columns, objective.weights * ~follower_columns
    constant = objective.constant
    # The leader also decides whether a VM is at home, and so whether it is on some other rack.
    vms = np.flatnonzero((place != NO_COLUMN).all(axis=1) & (stays != NO_COLUMN))
    if len(vms) and place.shape[1] > 1:
        weights, at_home = own[place[vms]], np.arange(place.shape[1]) == home[vms, None]
        elsewhere = weights[~at_home].reshape(len(vms), -1)
        away = np.clip(0.0, elsewhere.min(axis=1), elsewhere.max(axis=1))
        own[place[vms]] = np.where(at_home, 0.0, weights - away[:, None])
        fixed[stays[vms]] += weights[at_home] - away
        constant += float(away.sum())
    smallest = np.abs(own[own != 0]).min(initial=np.inf)
    if np.abs(fixed).sum() + abs(constant) <= _HARMLESS * smallest:
        return objective, Linear(np.zeros(len(own)))
    return Linear(own), Linear(fixed, constant)


def joined_objective(own: Linear, offset: Linear, stays: Ints) -> tuple[Linear, Linear]:
    """Undo the split, for one level. Only a constant stays apart: the value if no VM moves."""
    constant = offset.constant + float(offset.weights[stays[stays != NO_COLUMN]].sum())
    whole = Linear(own.weights + offset.weights, own.constant + offset.constant - constant)
    return whole, Linear(0 * offset.weights, constant)
