"""The back ends that we know by name, and what each calls our four settings."""

from dataclasses import dataclass, field, replace
from typing import Any

from bilevel_vnt.errors import UnsupportedError

SETTINGS = ("time_limit", "gap", "threads", "seed")


@dataclass(frozen=True)
class Entry:
    """A setting that is not in `spelling` is refused."""

    name: str
    how_to_get: str = "see Pyomo's manual for how to install it"
    spelling: dict[str, str] = field(default_factory=dict)
    precision: dict[str, Any] = field(default_factory=dict)  # further options, through Pyomo

    @property
    def solver(self) -> str:
        """The name without Pyomo's interface: `gurobi` for `gurobi_persistent`."""
        return next((word for word in self.name.split("_") if word in CATALOGUE), self.name)

    def refusal(self, setting: str) -> UnsupportedError:
        able = ", ".join(entry.name for entry in CATALOGUE.values() if setting in entry.spelling)
        return UnsupportedError(
            f"back end {self.name} cannot be given the option {setting.replace('_', ' ')}; "
            f"leave it out, or use one of: {able}"
        )


def _spelt(*names: str | None) -> dict[str, str]:
    return {setting: name for setting, name in zip(SETTINGS, names, strict=True) if name}


_ENTRIES = (
    Entry(
        "highs",
        "run: pip install highspy",
        _spelt("time_limit", "mip_rel_gap", "threads", "random_seed"),
        {"mip_abs_gap": 1e-8, "mip_feasibility_tolerance": 1e-7},
    ),
    Entry(
        "scip",
        "run: pip install pyscipopt",
        _spelt("limits/time", "limits/gap", None, "randomization/randomseedshift"),
    ),
    Entry(
        "cbc",
        "on Debian or Ubuntu, run: apt install coinor-cbc",
        _spelt("seconds", "ratioGap", "threads", "randomCbcSeed"),
    ),
    Entry(
        "glpk",
        "on Debian or Ubuntu, run: apt install glpk-utils",
        _spelt("tmlim", "mipgap", None, None),
    ),
    Entry(
        "gurobi",
        "run: pip install gurobipy",
        _spelt("TimeLimit", "MIPGap", "Threads", "Seed"),
        {"IntFeasTol": 1e-7, "FeasibilityTol": 1e-7},
    ),
    Entry(
        "cplex",
        "run: pip install cplex",
        _spelt("timelimit", "mip_tolerances_mipgap", "threads", "randomseed"),
        {"mip_tolerances_absmipgap": 1e-8, "mip_tolerances_integrality": 1e-7},
    ),
    Entry(
        "xpress",
        "run: pip install xpress",
        _spelt("timelimit", "miprelstop", "threads", "randomseed"),
        {"feastol": 1e-7, "miptol": 1e-7, "mipaddcutoff": -1e-8, "miprelcutoff": 0.0},
    ),
)
CATALOGUE = {entry.name: entry for entry in _ENTRIES}


def entry_for(name: str) -> Entry:
    """Pyomo has several interfaces to one solver: `gurobi_persistent` is spelt as `gurobi` is."""
    return replace(CATALOGUE.get(Entry(name).solver, Entry(name)), name=name)
