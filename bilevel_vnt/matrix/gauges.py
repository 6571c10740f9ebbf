"""The columns whose best value follows from the others, so that no solver has to choose it.

A *gauge* is a column that every aim wants low, and that some rows, its *floors*, push up. Its value
is the highest floor. The latency is one, and so is `used` in `place[vm, rack] <= used[rack]`.
A column that every aim wants high is a gauge with its sign turned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Ints
from bilevel_vnt.matrix.big_m import useful_ranges
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.milp import Linear, Milp, row_numbers

WIDEST_INTEGER = 2**20  # that is worth spelling in binary digits


@dataclass(frozen=True, eq=False)
class Gauges:
    sign: Ints  # by column: 1 for a gauge, −1 for one with its sign turned, and else 0
    floor_of: Ints  # by row: the gauge whose floor it is, or NOBODY


def find_gauges(
    milp: Milp,
    candidates: Flags,
    may_turn: Flags,
    aims: Sequence[Linear],
    may_push: Flags | bool = True,
) -> Gauges:
    """Return the gauges among the candidates. Every row must read A · x ≤ limit.

    A floor may use other gauges, but no other candidate, and never in a circle.
    `may_push` tells of each entry of the matrix whether its row may be a floor of its column.
    """
    row, column, weight = row_numbers(milp.matrix), milp.matrix.indices, milp.matrix.data
    costs = np.array([aim.weights for aim in aims])
    sign, floor_of = np.zeros(milp.width, np.int64), np.full(len(milp.row_upper), NOBODY)
    left, before = candidates.copy(), -1
    while before != (before := int(left.sum())):
        for side, bound, allowed in ((1, milp.lower, True), (-1, milp.upper, may_turn)):
            crowded = np.bincount(row[left[column]], minlength=len(floor_of)) > 1
            pushing = left[column] & (side * weight < 0) & may_push
            has_floor, entangled = np.isfinite(bound), np.zeros(milp.width, dtype=bool)
            has_floor[column[pushing]] = entangled[column[pushing & crowded[row]]] = True
            found = left & allowed & has_floor & ~entangled & (side * costs >= 0).all(axis=0)
            floors = pushing & found[column]
            sign[found], floor_of[row[floors]] = side, column[floors]
            left &= ~found
    return Gauges(sign, floor_of)


def with_implied_integers(changes: Changes, milp: Milp) -> Milp:
    """Mark the real gauges whose floors are whole as integers, and give integers their bounds."""
    is_open, weights = milp.lower < milp.upper, np.array([o.weights for o in changes.objectives])
    real = ~milp.integer & is_open
    gauges = find_gauges(
        milp, real & (changes.kind != Kind.LOAD), changes.added, changes.objectives
    )
    row, column, data = row_numbers(milp.matrix), milp.matrix.indices, milp.matrix.data
    own, size = column == gauges.floor_of[row], np.ones(len(milp.row_upper))
    size[row[own]] = np.abs(data[own])
    room = milp.row_upper - milp.matrix @ np.where(is_open, 0.0, milp.lower)
    uneven = (room / size) % 1 != 0
    uneven[row[~own & is_open[column] & (real[column] | ((data / size[row]) % 1 != 0))]] = True

    whole = changes.added & (gauges.sign != 0)
    whole[gauges.floor_of[uneven & (gauges.floor_of != NOBODY)]] = False
    whole &= np.isfinite(start := np.where(gauges.sign > 0, milp.lower, milp.upper))
    whole[whole] = start[whole] % 1 == 0
    marked = replace(milp, integer=milp.integer | whole)
    integers = changes.added & marked.integer & is_open
    may_fall, may_rise = (integers & (side * weights >= 0).all(axis=0) for side in (1, -1))
    lower, upper = useful_ranges(marked, may_fall, may_rise)
    lower, upper = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    whole &= upper - lower <= WIDEST_INTEGER
    narrowed = (milp.integer & integers) | whole
    return replace(
        milp,
        integer=milp.integer | whole,
        lower=np.where(narrowed, lower, milp.lower),
        upper=np.where(narrowed, upper, milp.upper),
    )
