"""The two blocks of our model, and how they answer Pyomo's own tools."""

import inspect
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.deferred import Deferring, as_it_stands
from bilevel_vnt.model.library_patches import SubModel
from bilevel_vnt.model.pickling import leave_out_local_rules

_SOLVERS = ("pyomo.solvers.", "pyomo.contrib.solver.", "pyomo.contrib.appsi.", "pyomo.opt.base.")
_TRANSFORMATIONS = ("pyomo.gdp.", "pyomo.contrib.cp.")
_TOOLS_FOR_BOTH_LEVELS = ("pyomo.util.infeasible",)
_RIGHT_CALL = 'call bv.solve(model{}) or pyo.SolverFactory("bilevel_vnt").solve(model{})'


class Follower(Deferring, SubModel):
    @property
    def ctype(self) -> type:
        """Pyomo's transformations of disjunctions take nothing but a plain Block."""
        caller = next(_library_callers(), "")
        return pyo.Block if caller.startswith(_TRANSFORMATIONS) else self._ctype


class BilevelModel(Deferring, pyo.ConcreteModel):
    """It can be pickled, and refuses a solver that would pass over the follower in silence.

    Pyomo has no hook for that, but every solver starts with one of these methods.
    """

    def block_data_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._refuse_other_solvers()
        return super().block_data_objects(*args, **kwargs)

    def component_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._refuse_other_solvers()
        return super().component_objects(*args, **kwargs)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._refuse_other_solvers()
        if next(_library_callers(), "") in _TOOLS_FOR_BOTH_LEVELS and len(args) < 4:
            kwargs["descend_into"] = pyo.Block, SubModel
        return super().component_data_objects(*args, **kwargs)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "instance" and vars(self).get(name, value) is not value:
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if name == "instance":
            raise ModelError(
                "model.instance cannot change once the model is built; build another from a "
                "changed copy, as in bv.build_model(model.instance.replace(...))"
            )
        super().__delattr__(name)

    def write(self, *args: Any, **kwargs: Any) -> Any:
        self._refuse_other_solvers()
        if self._is_bilevel():
            raise ModelError(
                "Pyomo's writers see one level, and would leave out model.follower; "
                'call bv.export(model, "NAME") for MPS and LP files with both'
            )
        return super().write(*args, **kwargs)

    @as_it_stands()
    def __reduce_ex__(self, protocol: Any) -> Any:
        leave_out_local_rules([self, *self._as_built.components.values()])
        return super().__reduce_ex__(protocol)

    @as_it_stands()
    def _create_objects_for_deepcopy(self, *args: Any) -> Any:
        return super()._create_objects_for_deepcopy(*args)

    def _is_bilevel(self) -> bool:
        """Tell whether the follower is still there: a user may make it a single-level model."""
        follower = self.component("follower")
        return follower is not None and follower.active and follower.ctype is SubModel

    def _refuse_other_solvers(self) -> None:
        for caller in _library_callers() if self._is_bilevel() else ():
            if caller.startswith("pao."):
                call = _RIGHT_CALL.format(', "pao-pccg"', ', options={"strategy": "pao-pccg"}')
                raise ModelError(f"PAO cannot read this model by itself; {call}")
            if caller.startswith(_SOLVERS):
                raise ModelError(
                    "this solver sees one level, and would leave out model.follower; "
                    + _RIGHT_CALL.format(', backend="highs"', "")
                )


def _library_callers() -> Iterator[str]:
    """The modules of Pyomo and PAO that the current call came through, the nearest first."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module not in (__name__, Deferring.__module__):
            if not module.startswith(("pyomo.", "pao.")):
                return
            yield module
        frame = frame.f_back
