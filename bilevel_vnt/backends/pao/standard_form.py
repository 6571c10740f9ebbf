"""The model as PAO's matrices, already in the standard form that its solvers work on.

PAO's own conversions lose the bounds of integers, so they are left nothing to do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.matrix.bilevel_form import BilevelForm
from bilevel_vnt.model.library_patches import pao


@dataclass(frozen=True, eq=False)
class _Level:
    """Its columns are `origin + basis · z`, for z ≥ 0 with the real entries first."""

    basis: sparse.csr_array
    upper: Floats
    integer: Flags


class StandardForm:
    """`mpr` is PAO's problem. `relaxed` flags the columns that lose their integrality."""

    def __init__(
        self,
        problem: BilevelForm,
        *,
        relaxed: Flags | None = None,
        equalities: bool,
        pad: bool = False,
    ) -> None:
        self.problem, milp = problem, problem.milp
        integer = milp.integer if relaxed is None else milp.integer & ~relaxed
        self._origin = np.where(
            np.isfinite(milp.lower), milp.lower, np.where(np.isfinite(milp.upper), milp.upper, 0.0)
        )
        owned = problem.follower_columns
        levels = [self._level(~owned, integer), self._level(owned, integer)]
        if pad:
            levels[0] = _padded(levels[0], int(levels[1].integer.sum()))
        systems = [self._rows(levels, side, equalities) for side in (0, 1)]
        self._leader = levels[0]
        self._slacks = [int((~exact).sum()) if equalities else 0 for _, _, exact in systems]

        self.mpr = pao.mpr.LinearMultilevelProblem()
        sizes = [
            {"nxR": slacks + int((~level.integer).sum()), "nxZ": int(level.integer.sum())}
            for level, slacks in zip(levels, self._slacks, strict=True)
        ]
        leader = self.mpr.add_upper(**sizes[0])
        theirs = leader, leader.add_lower(**sizes[1])
        for side, (blocks, limits, exact) in enumerate(systems):
            level = theirs[side]
            level.x.lower_bounds = np.zeros(len(level.x))
            level.b, level.inequalities = limits, not equalities
            cost = (milp.cost, problem.follower_cost)[side]
            for other, block in enumerate(blocks):
                slacks = sparse.csr_array((len(limits), self._slacks[other]))
                if equalities and other == side:
                    slacks = sparse.eye_array(len(limits), format="csc")[:, ~exact]
                if len(limits):
                    level.A[theirs[other]] = sparse.csr_matrix(sparse.hstack([slacks, block]))
                level.c[theirs[other]] = np.pad(cost @ levels[other].basis, (slacks.shape[1], 0))

    @property
    def follower_cost(self) -> Floats:
        """On the columns of PAO's follower."""
        follower = self.mpr.U.LL[0]
        return follower.c[follower]

    def choice(self, leader_values: list[float]) -> Floats:
        """The values of PAO's leader, on the columns of `problem`."""
        z = np.array(leader_values, dtype=float)[self._slacks[0] :]
        return self._origin + self._leader.basis @ z

    def _level(self, own: Flags, integer: Flags) -> _Level:
        """A column without a lower bound runs downwards, and one without any bound both ways."""
        milp = self.problem.milp
        rising = np.flatnonzero(own & (np.isfinite(milp.lower) | np.isinf(milp.upper)))
        falling = np.flatnonzero(own & np.isinf(milp.lower))
        columns = np.concatenate([rising, falling])
        signs = np.repeat([1.0, -1.0], [len(rising), len(falling)])
        order = np.argsort(integer[columns], kind="stable")
        columns, count = columns[order], len(columns)
        basis = sparse.csr_array((signs[order], (columns, np.arange(count))), (milp.width, count))
        return _Level(basis, (milp.upper - milp.lower)[columns], integer[columns])

    def _rows(
        self, levels: list[_Level], side: int, equalities: bool
    ) -> tuple[list[sparse.csr_array], Floats, Flags]:
        """One level's rows and bounds as A · z ≤ b, with A by level, and which rows are exact."""
        milp = self.problem.milp.only_rows(self.problem.follower_rows == bool(side))
        used = milp.matrix @ self._origin
        exact = (milp.row_lower == milp.row_upper) & equalities
        above, below = np.isfinite(milp.row_upper), np.isfinite(milp.row_lower) & ~exact
        matrix = sparse.vstack([milp.matrix[above], -milp.matrix[below]], format="csr")
        limits = np.concatenate([(milp.row_upper - used)[above], (used - milp.row_lower)[below]])
        blocks = [matrix @ level.basis for level in levels]

        own = levels[side]
        capped = own.upper < _implied_ceilings(blocks, side, limits)
        floored = own.integer & equalities  # PAO's KKT model leaves integers unbounded below
        unit = sparse.eye_array(len(own.upper), format="csr")
        bounds = sparse.vstack([unit[capped], -unit[floored]])
        for other, block in enumerate(blocks):
            more = bounds if other == side else sparse.csr_array((bounds.shape[0], block.shape[1]))
            blocks[other] = sparse.vstack([block, more], format="csr")
        limits = np.concatenate([limits, own.upper[capped], np.zeros(floored.sum())])
        return blocks, limits, np.pad(exact[above], (0, len(limits) - above.sum()))


def _padded(leader: _Level, integers: int) -> _Level:
    """PCCG reads only as many of the follower's integer columns as the leader has."""
    more = max(0, integers - int(leader.integer.sum()))
    idle = sparse.csr_array((leader.basis.shape[0], more))
    return _Level(
        sparse.hstack([leader.basis, idle], format="csr"),
        np.append(leader.upper, np.full(more, np.inf)),
        np.append(leader.integer, np.ones(more, dtype=bool)),
    )


def _implied_ceilings(blocks: list[sparse.csr_array], side: int, limits: Floats) -> Floats:
    """A row without negative entries caps each of its columns, which saves PAO a row for it."""
    negatives = (sparse.hstack(blocks, format="csr") < 0).sum(axis=1)
    entries = blocks[side].tocoo()
    caps = (negatives[entries.row] == 0) & (entries.data > 0)
    ceilings = np.full(entries.shape[1], np.inf)
    np.minimum.at(ceilings, entries.col[caps], limits[entries.row[caps]] / entries.data[caps])
    return ceilings
