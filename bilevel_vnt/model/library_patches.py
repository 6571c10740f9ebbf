"""Every patch that we make to another library. Import PAO from here.

- PAO's last release (1.0.2) needs `np.NINF`, `np.PINF` and three names from PyUtilib, which no
  longer imports. It gets stand-ins that only its own modules see once the import is over.
- PAO's PCCG writes each row with every column in it, so it gets a `sum` that drops the zeros.
- Pyomo imports `scipy.stats` as soon as SciPy is loaded, which takes longer than Pyomo itself. It
  is put off until somebody uses it.
- Pyomo refuses a rule that is plain True or False, and has no option or hook for that. A user's
  sum over no movable VM is such a rule, so one method is wrapped while the user's code runs.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from bilevel_vnt._runtime.import_isolation import lock
from bilevel_vnt._runtime.quiet import quiet

_INFINITIES = {"NINF": -np.inf, "PINF": np.inf}


def _no_commands(*_: Any, **__: Any) -> NoReturn:
    raise NotImplementedError("PAO's own MibS runner cannot read MibS 1.2; use strategy pao-mibs")


def _module(name: str, **members: Any) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(members)
    return module


def _import_pyomo() -> Any:
    def on_first_use(name: str, member: str) -> Any:
        if member.startswith("__"):
            raise AttributeError(member)
        if sys.modules.get(name) is stand_ins[name]:
            del sys.modules[name]
        return getattr(import_module(name), member)

    unused = {"scipy.stats", "scipy.integrate", "scipy.spatial"} - sys.modules.keys()
    stand_ins = {name: _module(name, __getattr__=partial(on_first_use, name)) for name in unused}
    sys.modules.update(stand_ins)
    try:
        import_module("scipy")
        return import_module("pyomo.environ")
    finally:
        for name in [name for name in unused if sys.modules.get(name) is stand_ins[name]]:
            del sys.modules[name]


@contextmanager
def _what_pao_expects() -> Iterator[None]:
    from pyomo.common.collections import Bunch

    stand_ins = [
        _module("pyutilib"),
        _module("pyutilib.misc", Bunch=Bunch, Options=Bunch),
        _module("pyutilib.subprocess", run_command=_no_commands),
    ]
    modules = {m.__name__: m for m in stand_ins if "pyutilib" not in sys.modules}
    constants = {name: value for name, value in _INFINITIES.items() if name not in vars(np)}
    sys.modules.update(modules)
    vars(np).update(constants)
    try:
        with quiet():
            yield
    finally:
        for name in modules:
            del sys.modules[name]
        for name in constants:
            del vars(np)[name]


def _sum_without_zeros(terms: Iterable[Any]) -> Any:
    """The first term stays, so that the row does."""
    monomial, value = pyo.expr.MonomialTermExpression, pyo.value
    return sum(
        term
        for position, term in enumerate(terms)
        if position == 0 or type(term) is not monomial or value(term.arg(0))
    )


def _import_pao() -> ModuleType:
    with _what_pao_expects():
        import pao

    old_numpy = _module("numpy", __getattr__=lambda name: getattr(np, name), **_INFINITIES)
    for name, module in list(sys.modules.items()):
        if name.startswith("pao.") and vars(module).get("np") is np:
            vars(module)["np"] = old_numpy
    vars(sys.modules["pao.mpr.solvers.pccg_solver"])["sum"] = _sum_without_zeros
    return pao


@contextmanager
def accepting_constant_rules(model: Any) -> Iterator[None]:
    """Let a rule be plain True or False, as one on a sum over no movable VM is."""
    from pyomo.core.base.constraint import ConstraintData

    with lock:
        original = ConstraintData.set_value

        def set_value(row: Any, expr: Any) -> None:
            if isinstance(expr, bool | np.bool_) and row.model() is model:
                expr = pyo.Constraint.Feasible if expr else pyo.Constraint.Infeasible
            original(row, expr)

        ConstraintData.set_value = set_value
        try:
            yield
        finally:
            ConstraintData.set_value = original


pyo = _import_pyomo()
pao = _import_pao()
SubModel = pao.pyomo.SubModel
