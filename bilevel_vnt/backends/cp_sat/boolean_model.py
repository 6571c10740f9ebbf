"""Clauses and linear rows over Booleans, with real coefficients, solved exactly by CP-SAT.

CP-SAT takes whole numbers. Each row is rounded so that it loses no solution, which keeps bounds
valid. An answer is then tested with the real coefficients, and cut off if it breaks a row.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.client import run_cp_sat

Literal = int  # a variable's number, or ~number for its negation
Terms = Mapping[Literal, float]
TRUE, FALSE = 0, ~0
_ROW_UNITS = 2.0**24  # into which a row's limit is divided
_FINE_UNITS = 2.0**38  # for a row that has to tell apart sums far below its limit
_ROUNDING = 2.0**-50
_MINUS_INFINITY = -(2**63)
# One worker makes every run repeatable. Unsatisfiable cores alone prove most replies at once, and
# presolve would take several times as long. Tight packing needs the LP, so the two take turns.
_CORES = (
    "optimize_with_core:true linearization_level:0 cp_model_presolve:false "
    "cp_model_probing_level:0 symmetry_level:0 use_sat_inprocessing:false"
)
# That step of presolve sums an enforced row in 32 bits, and then proves wrong optima
# (google/or-tools#5293).
_LINEAR = "linearization_level:2 presolve_inclusion_work_limit:0"
_WORK_PER_ROW = 5e-6  # for writing and reading the model, which CP-SAT does not count
_FIRST_TURN = 2.0  # units of work. Each later pair of turns is three times as long.


class Budget:
    """A limit in seconds, and one in CP-SAT's deterministic time, whose unit is about a second."""

    def __init__(self, clock: Clock, work: float = math.inf) -> None:
        self.clock, self._work, self.spent = clock, work, 0.0

    @property
    def work(self) -> float:
        """What is left."""
        return self._work - self.spent

    @property
    def exhausted(self) -> bool:
        return self.work <= 0 or self.clock.expired


@dataclass(frozen=True, eq=False)
class Assignment:
    """The best values found, if any, and a value of the objective that none can beat."""

    values: Sequence[int] | None = None
    bound: float = -math.inf
    conclusive: bool = False  # it is optimal, or there is provably none

    def __getitem__(self, literal: Literal) -> bool:
        assert self.values is not None
        return bool(self.values[literal]) if literal >= 0 else not self.values[~literal]


class Overflow(NamedTuple):
    """By how much a sum of positive terms exceeds a limit, if a literal is true; and else 0."""

    terms: Terms
    limit: float
    only_if: Literal


@dataclass(eq=False)
class BooleanModel:
    variables: int = 1  # the first is TRUE
    _text: list[str] = field(default_factory=lambda: ["constraints{bool_or{literals:0}}"])
    _rounded: list[tuple[Terms, float, Sequence[Literal], Sequence[Overflow]]] = field(
        default_factory=list
    )
    _widths: dict[int, int] = field(default_factory=dict)  # of the variables that are not Boolean
    _implied: dict[tuple[Literal, ...], Literal] = field(default_factory=dict)

    def copy(self) -> "BooleanModel":
        return BooleanModel(
            self.variables, self._text[:], self._rounded[:], dict(self._widths), dict(self._implied)
        )

    def new_literal(self) -> Literal:
        self.variables += 1
        return self.variables - 1

    def implied_by(self, *literals: Literal) -> Literal:
        """A literal that is true if all of these are, and may be true otherwise too."""
        literals = tuple(literal for literal in literals if literal != TRUE)
        if FALSE in literals or len(literals) < 2:
            return FALSE if FALSE in literals else literals[0] if literals else TRUE
        if literals not in self._implied:
            self._implied[literals] = self.new_literal()
            self.add_clause(self._implied[literals], *(~literal for literal in literals))
        return self._implied[literals]

    def add_clause(self, *literals: Literal) -> None:
        if TRUE not in literals:
            self._text.append(f"constraints{{bool_or{{literals:{list(literals)}}}}}")

    def add_exactly_one(self, literals: Iterable[Literal]) -> None:
        self._text.append(f"constraints{{exactly_one{{literals:{list(literals)}}}}}")

    def add_at_most(self, most: int, literals: Sequence[Literal]) -> None:
        if most == 1:
            self._text.append(f"constraints{{at_most_one{{literals:{list(literals)}}}}}")
        else:
            self.add_row(dict.fromkeys(literals, 1.0), most)

    def add_row(
        self,
        terms: Terms,
        limit: float,
        only_if: Sequence[Literal] = (),
        units: float = _ROW_UNITS,
        plus: Sequence[Overflow] = (),
    ) -> None:
        """Add Σ coefficient · literal + Σ plus ≤ limit, exactly, if all of `only_if` are true."""
        positive: dict[Literal, float] = {}
        for literal, weight in terms.items():
            if weight < 0:
                literal, weight, limit = ~literal, -weight, limit - weight
            if literal == TRUE:
                limit -= weight
            elif literal != FALSE and weight:
                positive[literal] = positive.get(literal, 0.0) + weight
        unless = [~literal for literal in only_if]
        if limit < 0:
            return self.add_clause(*unless)
        for literal in [literal for literal, weight in positive.items() if weight > limit]:
            self.add_clause(~literal, *unless)
            del positive[literal]
        most = sum(positive.values()) + sum(sum(own.terms.values()) - own.limit for own in plus)
        if most <= limit or FALSE in only_if:
            return None
        scale, size = 1.0, limit + max((own.limit for own in plus), default=0.0) or most
        if plus or limit > units or any(weight % 1 for weight in positive.values()):
            scale = 2.0 ** math.floor(math.log2(units / size))
            self._rounded.append((positive, limit, only_if, plus))
        whole = {literal: int(weight * scale) for literal, weight in positive.items()}
        for own in plus:
            self._widths[amount := self.new_literal()], whole[amount] = int(limit * scale), 1
            part = {literal: int(min(w, 2 * size) * scale) for literal, w in own.terms.items()}
            self._add_whole(
                part | {amount: -1}, math.ceil(own.limit * scale), [*only_if, own.only_if]
            )
        return self._add_whole(whole, int(limit * scale), only_if)

    def _add_whole(
        self, terms: Mapping[Literal, int], limit: int, only_if: Sequence[Literal]
    ) -> None:
        numbers, weights, offset = _on_variables(terms)
        self._text.append(
            f"constraints{{enforcement_literal:{list(only_if)} linear{{vars:{numbers} "
            f"coeffs:{weights} domain:[{_MINUS_INFINITY},{limit - offset}]}}}}"
        )

    def add_at_least(self, terms: Terms, limit: float, only_if: Sequence[Literal] = ()) -> None:
        """Add Σ coefficient · literal ≥ limit. Terms are capped, so that none drowns the others."""
        positive: dict[Literal, float] = {}
        for literal, weight in terms.items():
            literal, limit = (~literal, limit - weight) if weight < 0 else (literal, limit)
            positive[literal] = positive.get(literal, 0.0) + abs(weight)
        capped = {literal: -min(weight, limit) for literal, weight in positive.items()}
        if limit > 0:
            self.add_row(capped, -limit * (1 - _ROUNDING * len(terms)), only_if, _FINE_UNITS)

    def minimise(
        self,
        costs: Mapping[Literal, int],
        budget: Budget,
        *,
        at_most: float = math.inf,
        hint: Sequence[Literal] = (),
        linear_first: bool = False,
    ) -> Assignment:
        """Only values up to `at_most` count. `linear_first` suits a problem of packing."""
        best = Assignment()
        for turn in count():
            if budget.exhausted:
                break
            work = min(budget.work, _FIRST_TURN * 3 ** (turn // 2))
            method = (_CORES, _LINEAR)[(turn + linear_first) % 2]
            method += f" num_workers:1 max_deterministic_time:{work}"
            found = self._run(_goal(costs, at_most, hint), method, budget)
            values = best.values if found.values is None else found.values
            best = Assignment(values, max(best.bound, found.bound), found.conclusive)
            if found.conclusive:
                break
            if found.values is not None:
                at_most = sum(cost for literal, cost in costs.items() if found[literal])
                hint = [
                    n if value else ~n
                    for n, value in enumerate(found.values)
                    if n not in self._widths
                ]
        return best

    def _run(self, goal: str, method: str, budget: Budget) -> Assignment:
        variables = ["variables{domain:[0,1]}"] * self.variables
        for number, width in self._widths.items():
            variables[number] = f"variables{{domain:[0,{width}]}}"
        while not budget.exhausted:
            text = "\n".join([*variables, *self._text, goal])
            response = run_cp_sat(text, method, budget.clock)
            budget.spent += response.work + _WORK_PER_ROW * len(self._text)
            if response.status == "INFEASIBLE":
                return Assignment(None, math.inf, conclusive=True)
            if response.status == "UNKNOWN":
                break
            found = Assignment(response.values, response.bound, response.status == "OPTIMAL")
            if not self._cut_off(found):
                return found
        return Assignment()

    def _cut_off(self, found: Assignment) -> bool:
        """Whether it breaks a row that was rounded. If so, those literals may not all be true."""
        size = len(self._text)
        for terms, limit, only_if, plus in self._rounded:
            true = [literal for literal in terms if found[literal]]
            total = sum(terms[literal] for literal in true)
            for own in (own for own in plus if found[own.only_if]):
                among = [literal for literal in own.terms if found[literal]]
                if (excess := sum(own.terms[literal] for literal in among) - own.limit) > 0:
                    total, true = total + excess, [*true, *among, own.only_if]
            if total > limit and all(found[c] for c in only_if):
                self.add_clause(*(~literal for literal in (*true, *only_if)))
        return len(self._text) > size


def _goal(costs: Mapping[Literal, int], most: float, hint: Sequence[Literal]) -> str:
    numbers, weights, offset = _on_variables({FALSE: 1} | dict(costs))  # never an empty objective
    span = sum(map(abs, weights))
    low, high = -span - 1, int(min(max(most - offset, -span - 1), span))
    text = f"objective{{vars:{numbers} coeffs:{weights} offset:{offset} domain:[{low},{high}]}}"
    hinted = {max(literal, ~literal): int(literal >= 0) for literal in hint}
    if hinted:
        text += f" solution_hint{{vars:{list(hinted)} values:{list(hinted.values())}}}"
    return text


def _on_variables(terms: Mapping[Literal, int]) -> tuple[list[int], list[int], int]:
    """Variables, their weights and a constant: a negated literal is 1 − its variable."""
    weights: dict[int, int] = {}
    for literal, weight in terms.items():
        number = max(literal, ~literal)
        weights[number] = weights.get(number, 0) + (weight if literal >= 0 else -weight)
    return list(weights), list(weights.values()), sum(w for lit, w in terms.items() if lit < 0)
