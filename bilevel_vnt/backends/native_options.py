"""Refusing the native options with which a solver proves something of another problem than ours.

Names are compared in lower case and without punctuation, as most solvers take several spellings.
"""

import re
from contextlib import suppress
from typing import Any

from bilevel_vnt.backends.catalogue import Entry
from bilevel_vnt.errors import InputError

_LOOSEST = 1e-5  # no solver's default is looser, among the tolerances below

# Gaps, cut-offs and relaxations, under the names that most solvers give them.
_OF_ANY_SOLVER = (
    r"gap|cutoff|objdifference|objective(bound|target)|obj(stop|limit)|(lower|upper)obj"
    r"|mip(rel|abs)stop|relaxation$|^(inc|ratio|allow(?!unbounded|edmatrix)|nomip$|max$|maximize)"
)
# By solver, from its own list of parameters. CBC takes any unambiguous start of a name.
_CUTTING_OFF = {
    "highs": r"^(infinite(bound|cost)|user(bound|objective|cost)scale)$",
    "scip": r"^(numerics(infinity|hugeval)|constraintscountsols|lpcheck(farkas|dualfeas))",
    "cbc": (
        r"^(cuto|sec|directi|maxi(m|$)|reverse|objective|really|rhs|tighten|fix|fakeb|dualb|vub"
        r"|d?extra\d|import|restore)"
    ),
    "glpk": r"^(minisat|objbnd|read)$",
    "gurobi": r"^optimalitytarget$",
    "cplex": r"objrange$",
}
# Loosening one of these lets a solver pass over the best point.
_TOLERANCES = {
    "highs": r"tolerance$|^smallmatrixvalue$",
    "scip": r"^numerics((sum)?epsilon|(dual)?feastol|barrierconvtol)$",
    "cbc": r"^(dual|primal|integer|zero|pre)t",
    "gurobi": r"^(optimality|feasibility|intfeas|barconv|pdhg(abs|conv|rel))tol$",
    "cplex": r"tolerances(optimality|feasibility|integrality)$|convergetol$",
    "xpress": r"^(optimality|feas|mip|matrix|input|eta)tol$|^bar(dual|primal)stop$",
}


def require_harmless(entry: Entry, option: Any, value: Any) -> None:
    """Raise InputError if time limits or proofs would not hold with this option."""
    if not (isinstance(option, str) and re.fullmatch(r"-*[A-Za-z][^\s*?]*", option)):
        raise InputError(f"give a back end's option by its whole name, not as {option!r}")
    name, solver = _squeezed(option), entry.solver
    patterns = filter(None, (_OF_ANY_SOLVER, _CUTTING_OFF.get(solver)))
    if name in map(_squeezed, entry.spelling.values()) or re.search("|".join(patterns), name):
        raise InputError(
            f"the back end's option {option} cannot be passed on, as time limits and proofs "
            "depend on it; use our own: time limit, gap, threads and seed"
        )
    if solver in _TOLERANCES and re.search(_TOLERANCES[solver], name):
        with suppress(TypeError, ValueError):
            if float(value) <= _LOOSEST:
                return
        raise InputError(
            f"the back end's option {option} must be a number up to {_LOOSEST:g}, "
            "as proofs depend on it"
        )


def _squeezed(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
