"""PAO's projection-based column and constraint generation (Yue, Gao, Zeng and You)."""

import math
from collections import Counter
from typing import Annotated, Any

import msgspec
import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.backends.pao.runner import Done, PaoRun
from bilevel_vnt.backends.pao.standard_form import StandardForm
from bilevel_vnt.backends.pao.subproblem import Subproblem
from bilevel_vnt.bilevel.proposals import SOLVER_SHARE, Proposals, require_small
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.bilevel_form import BilevelForm
from bilevel_vnt.matrix.scaling import activity_range

_OPEN_ENDED_BIGM = 1e4
_MOST_ENTRIES = 3_000_000  # PAO makes a Pyomo object of each, zero or not


class Options(msgspec.Struct):
    iterations: Annotated[int, msgspec.Meta(ge=1, description="the most master problems")] = 1000
    bigm: Annotated[
        Annotated[float, msgspec.Meta(gt=0, le=1e9)] | None,
        msgspec.Meta(description="PCCG's bound on every variable; by default from the data"),
    ] = None
    epsilon: Annotated[
        Annotated[float, msgspec.Meta(gt=0, le=1e9)] | None,
        msgspec.Meta(
            description="the least violation that rules a reply out; by default from the data"
        ),
    ] = None


def solve(task: Task) -> Result:
    require_small(task, "PCCG", lambda traits: traits.quick_model)
    return _Pccg(task).run()


class _Pccg:
    def __init__(self, task: Task) -> None:
        self.task, self.proposals = task, Proposals(task)
        self.problem = BilevelForm.of(self.proposals.compiled).for_solving()
        if (entries := 2 * math.prod(self.problem.milp.matrix.shape)) > _MOST_ENTRIES:
            raise SolverError(
                f"PCCG would hold over {entries:,} matrix entries in memory, and the limit is "
                f"{_MOST_ENTRIES:,}; use strategy exact or search"
            )
        self.form = StandardForm(self.problem, equalities=False, pad=True)
        self.clock = task.clock.share(SOLVER_SHARE)
        self.repeats: Counter[bytes] = Counter()

    def run(self) -> Result:
        options, stop = self.task.strategy_options, ""
        used = {"bigm": options.bigm or self._bigm(), "epsilon": options.epsilon or self._epsilon()}
        try:
            # By default it stops silently after 5 iterations, and its status is always "unknown".
            limits = {"maxit": options.iterations, "atol": 1e-7, "rtol": 1e-7}
            PaoRun(self.clock, self._subsolve).run("PCCG", self.form.mpr, **used, **limits)
            if self.repeats.total() >= options.iterations:
                stop = f"PCCG stopped at its limit of iterations, {options.iterations}."
        except OutOfTimeError:
            stop = "PCCG was stopped before it had a proof."
        except SolverError as error:
            stop = f"Failed: {error}"

        # PCCG's own bound holds only if bigm and epsilon happen to suit, so it is not used.
        bound, best = self.proposals.bound(), self.proposals.best
        result = self.proposals.result(bound)
        if not reaches(bound, math.inf if best is None else best.value):
            result.notes.append(
                stop or "PCCG came to an end, but we could not confirm that its answer is the best."
            )
        result.details = {"iterations": self.repeats.total(), **used}
        return result

    def _subsolve(self, block: Any) -> bool:
        problem = Subproblem(block, self.clock)
        found = problem.load(self.task.backend.solve(problem.milp, self.clock))
        if block.local_name == "Master":
            if not found:
                raise Done
            self._consider([x.value for x in (*block.xu.values(), *block.yu.values())])
        return found

    def _consider(self, leader_values: list[float]) -> None:
        """PCCG would return its last master's point, which need not hold the follower's reply."""
        choice = self.problem.to_compiled(self.form.choice(leader_values))
        proposals, key = self.proposals, self.proposals.key(choice)
        self.repeats[key] += 1
        proposals.check(choice)
        best = "none" if proposals.best is None else f"{proposals.best.value:.6g}"
        self.task.report(f"pao-pccg: iteration {self.repeats.total()}, best {best}")
        if self.repeats[key] > 2:  # the second time is how it ends
            raise SolverError("PCCG kept returning to one choice; try other bigm and epsilon")

    def _bigm(self) -> float:
        """Room for every column, and for the most by which a row can be broken."""
        problem, milp = self.problem, self.problem.milp
        least, most = activity_range(milp.matrix, milp.lower, milp.upper)
        sizes = np.concatenate([milp.upper - milp.lower, most - least, [1.0]])
        unknown = np.isinf(sizes).any() or problem.follower_cost[~milp.integer].any()  # its duals
        return float(max(np.ceil(sizes[np.isfinite(sizes)].max()), unknown * _OPEN_ENDED_BIGM))

    def _epsilon(self) -> float:
        """A reply to one selection misses Eq. 5 for any other by at least 1."""
        return 1e-2 if self.proposals.compiled.user_columns[self.proposals.open].any() else 0.5
