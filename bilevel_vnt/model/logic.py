"""Disjunctions and logical constraints, made linear on the level that states them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction, GDP_Error

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt._runtime.watchdog import run_within
from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.deferred import as_it_stands

BLOCKS = (pyo.Block, Disjunct)
_OPEN_ENDED_M = 1e13  # compiling tightens it, or else no proof is claimed


def has_logic(model: pyo.ConcreteModel) -> bool:
    """Whether it has to be made linear before it can be compiled."""
    kinds = Disjunction, pyo.LogicalConstraint
    return any(_active(level, kinds) for level in _levels(model))


@quiet()
@as_it_stands()
def make_linear(model: pyo.ConcreteModel, clock: Clock) -> None:
    """In place, by Pyomo's own transformations."""
    if not has_logic(model):
        return
    for truth in list(_truth_variables(model)):
        if truth.get_associated_binary() is None:  # Pyomo would put it on the level that uses it
            binary = pyo.Var(domain=pyo.Binary)
            truth.parent_block().add_component(f"{truth.getname()} as binary", binary)
            truth.associate_binary_var(binary)
        if truth.fixed:
            truth.get_associated_binary().fix(int(truth.value))
    for level in _levels(model):
        try:
            run_within(clock, partial(_transform, level))
        except (GDP_Error, ValueError, TypeError, NotImplementedError) as error:
            raise ModelError(" ".join(str(error).split())) from error


def load_truth_values(solved: Any, model: Any, value_of: Callable[[Any], float]) -> None:
    """Give each BooleanVar of `model` the value of its binary in `solved`, which may be a copy."""
    for truth in _truth_variables(solved):
        target, binary = model.find_component(truth), truth.get_associated_binary()
        if binary is not None and target is not None and not target.fixed:
            target.set_value(bool(value_of(binary) > 0.5))


def _transform(level: pyo.Block) -> None:
    if rules := _active(level, pyo.LogicalConstraint, inside=pyo.Block):
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(level, targets=rules)
    if disjunctions := _active(level, Disjunction, inside=pyo.Block):
        big_m = dict.fromkeys(_open_ended_rows(level), _OPEN_ENDED_M)
        pyo.TransformationFactory("gdp.bigm").apply_to(level, targets=disjunctions, bigM=big_m)


def _open_ended_rows(level: pyo.Block) -> Iterator[Any]:
    """The rows of disjuncts for which Pyomo cannot work out an M, such as a cap on the latency."""
    for disjunct in _active(level, Disjunct):
        for row in _active(disjunct, pyo.Constraint, inside=pyo.Block):
            if any(None in variable.bounds for variable in pyo.expr.identify_variables(row.body)):
                yield row


def _levels(model: pyo.ConcreteModel) -> list[pyo.Block]:
    return [level for level in (model, model.component("follower")) if level is not None]


def _active(block: pyo.Block, kinds: Any, inside: Any = BLOCKS) -> list[Any]:
    return list(block.component_data_objects(kinds, active=True, descend_into=inside))


def _truth_variables(model: pyo.ConcreteModel) -> Iterator[Any]:
    for level in _levels(model):
        yield from level.component_data_objects(pyo.BooleanVar, descend_into=BLOCKS)
