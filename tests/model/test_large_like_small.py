"""Each public member of Pyomo's classes, on a model that is built and on one that is deferred."""

import copy
import inspect
import io
import pickle
import re
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.gdp import Disjunct

import bilevel_vnt as bv
from bilevel_vnt.matrix.change_reading import read_changes
from bilevel_vnt.model.library_patches import SubModel
from bilevel_vnt.size_limits import LIMITS
from tests.support import slow_among, tiny_pod

POD = tiny_pod(
    [("a", "r0", 55, 10), ("b", "r0", 55, 20)],
    links=[{"source": "a", "target": "b", "bandwidth": 80}],
)
BOTH = (pyo.Block, SubModel)
TARGETS = {
    "model": (lambda m: m, "remaining_it"),
    "follower": (lambda m: m.follower, "capacity"),
    "place": (lambda m: m.follower.place, ("a", "r1")),
    "circuit": (lambda m: m.follower.circuit, ("r0", "r1")),
    "capacity": (lambda m: m.follower.capacity, ("r0", "cpu")),
}
_HOLDERS = []
_OTHER_EDITS = ["replace", "rename", "clear", "deactivate"]
OPERATORS = [f"__{name}__" for name in ("len", "iter", "contains", "getitem", "setitem", "delitem")]


def suffix(model):
    model.marks = pyo.Suffix()
    return model.marks


def arguments(name, model, key):
    """The argument lists to try. `key` is a block's family, or a family's index."""
    kinds = [(), *((kind,) for kind in (pyo.Constraint, pyo.Var, pyo.Set, pyo.Param))]
    listings = [*kinds[:2], (pyo.Var, True), (None, None, True, BOTH)]
    makers = {
        "add": lambda: [(key,), (key, model.follower.latency <= 1)],
        "add_component": lambda: [(key, pyo.Var()), ("new", pyo.Var())],
        "contains_component": lambda: kinds[1:],
        "component_map": lambda: kinds,
        "find_component": lambda: [(key,), (f"{key}[r0,cpu]",), ("follower.far",), ("none",)],
        "reclassify_component_type": lambda: [(key, pyo.Suffix), (key, pyo.Suffix, False)],
        "transfer_attributes_from": lambda: [({key: pyo.Var()},)],
        "set_value": lambda: [({key: 1},)],
        "set_values": lambda: [({key: 1},)],
        "set_suffix_value": lambda: [(suffix(model), 1)],
        "fix": lambda: [(1,)],
        "load": lambda: [({},)],
        "__getitem__": lambda: [(key,), (("a", "nowhere"),), (np.s_["r0", :],), (["a", "r1"],)],
        "__setitem__": lambda: [(key, 1), (key, pyo.Var.Skip), (key, model.follower.latency <= 1)],
    }
    groups = {
        "component del_component __contains__ __delitem__": lambda: [(key,), ("none",)],
        "component_objects component_data_objects component_data_iterindex": lambda: listings,
        "setlb setub": lambda: [(0,), (1,)],
        "get_suffix_value clear_suffix_value": lambda: [(suffix(model),)],
    }
    makers |= {each: make for names, make in groups.items() for each in names.split()}
    return makers.get(name, lambda: [()])()


def described(value):
    """Plain data that is equal for the like parts of two models."""
    if isinstance(value, pyo.Block):
        return described([*value.component_data_objects((pyo.Constraint, pyo.Var))])
    if isinstance(value, ComponentBase):
        return value.name
    if isinstance(value, np.ndarray):
        return described(value.tolist())
    if isinstance(value, Mapping) or hasattr(value, "_ctypes"):
        ids = all(isinstance(key, int) for key in value)
        return len(value), described(value.values() if ids else value.items())
    if isinstance(value, set):
        return sorted(map(str, value))
    if isinstance(value, Iterable | IndexedComponent_slice) and not isinstance(value, str):
        return [described(item) for item in value]
    return re.sub(r"0x\w+|\d{12,}", "", str(value))


def outcome(call, *args):
    with redirect_stdout(io.StringIO()) as text:
        try:
            return described(call(*args)), text.getvalue()
        except Exception as error:
            return type(error)


def changes_in(model):
    changes = read_changes(model)
    names = [row.name for row in changes.constraints]
    return sorted(names), changes.follower_rows.sum(), changes.lifted.capacity, changes.are_none


def printed(model):
    model.follower.component("it_hotspot")  # its big-Ms follow the capacities once they are read
    read_changes(model)
    model.pprint()


def at_both_sizes(monkeypatch, call, formulation="compact"):
    """What the call gives, what a solve would then read, and how the model then prints."""
    found = []
    for rows in (LIMITS.cheap_rows, 0):
        with monkeypatch.context() as patch:
            patch.setattr(LIMITS, "cheap_rows", rows)
            model = bv.build_model(POD, formulation=formulation)
        assert ("capacity" in vars(model.follower)) == bool(rows)
        given, read = outcome(call, model), outcome(changes_in, model)
        found.append((given, read, read is bv.ModelError or outcome(printed, model)))
    return found


def members_of(target):
    kind = type(TARGETS[target][0](bv.build_model(POD)))
    public = [name for name in dir(kind) if not name.startswith("_")]
    return [n for n in public + OPERATORS if not inspect.isclass(getattr(kind, n, None))]


@pytest.mark.parametrize("target", slow_among(TARGETS, ["model", "circuit", "capacity", "place"]))
def test_every_public_member_does_the_same(target, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # for `write`
    find, key = TARGETS[target]
    for name in members_of(target):
        for case in range(len(arguments(name, bv.build_model(POD), key))):

            def call(model, name=name, case=case):
                member = getattr(find(model), name)
                if not inspect.ismethod(member):
                    return member
                return member(*arguments(name, model, key)[case])

            small, large = at_both_sizes(monkeypatch, call)
            assert small == large, (name, case)


@pytest.mark.parametrize("target", TARGETS)
def test_every_method_is_given_the_arguments_that_it_needs(target):
    """It fails when Pyomo gains a method that the comparison above would not reach."""
    find, key = TARGETS[target]
    for name in members_of(target):
        model = bv.build_model(POD)
        if inspect.isfunction(method := getattr(type(find(model)), name, None)):
            parameters = [*inspect.signature(method).parameters.values()][1:]
            needed = [p for p in parameters if p.default is p.empty and "*" not in str(p)]
            assert len(needed) <= max(map(len, arguments(name, model, key))), name


@pytest.mark.slow
def test_placement_limits_do_what_the_same_rows_in_a_constraint_do():
    def with_rows(as_limits):
        model = bv.build_model(POD)
        f = model.follower
        f.apart = bv.PlacementLimits() if as_limits else pyo.Constraint(pyo.Any)
        if as_limits:
            f.apart.limit("ab", ["a", "b"], at_most=1)
        for rack in () if as_limits else model.racks:
            f.apart["ab", rack] = f.place["a", rack] + f.place["b", rack] <= 1
        return model

    def result(model, name, case):
        member = getattr(model.follower.apart, name)
        given = arguments(name, model, ("ab", "r1"))[case]
        return member(*given) if inspect.ismethod(member) else member

    for name in members_of("capacity"):
        for case in range(len(arguments(name, with_rows(False), "ab"))):
            plain, limits = (
                (outcome(result, m, name, case), outcome(changes_in, m), outcome(printed, m))
                for m in (with_rows(False), with_rows(True))
            )
            assert plain == limits, (name, case)


def moved(block, name, to, new_name=None):
    component = block.component(name)
    block.del_component(name)
    to.add_component(new_name or name, component)


@pytest.mark.parametrize("formulation", slow_among(["compact", "paper"], ["paper"]))
@pytest.mark.parametrize("edit", ["delete", "move", *slow_among(_OTHER_EDITS, _OTHER_EDITS)])
def test_every_built_in_component_takes_an_edit_the_same(edit, formulation, monkeypatch):
    whole = bv.build_model(POD, formulation=formulation)
    for component in whole.component_objects(descend_into=BOTH):
        if (edit, component.local_name) == ("clear", "rack_pairs"):
            continue  # no public name, and only an index

        def call(model, name=component.local_name, own=component.parent_block() is whole):
            block, other = (model, model.follower) if own else (model.follower, model)
            {
                "delete": lambda: delattr(block, name),
                "replace": lambda: setattr(block, name, pyo.Var()),
                "move": lambda: moved(block, name, other, "elsewhere"),
                "rename": lambda: moved(block, name, block, "renamed"),
                "clear": lambda: block.component(name).clear(),
                "deactivate": lambda: block.component(name).deactivate(),
            }[edit]()

        small, large = at_both_sizes(monkeypatch, call, formulation)
        assert small == large, component.name
        assert not isinstance(small[1], type) or small[1] is bv.ModelError, component.name


def held_by_another(model):
    outer = pyo.ConcreteModel()
    outer.pod = model
    _HOLDERS.append(outer)  # a block's link to its parent is weak
    return outer


@pytest.mark.parametrize(
    "call",
    [
        lambda m: held_by_another(m).component_data_objects(descend_into=BOTH),
        lambda m: held_by_another(m).clone().pprint(),
        lambda m: pickle.loads(pickle.dumps(held_by_another(m))).pprint(),
        lambda m: m.clone().follower,
        lambda m: copy.deepcopy(m.follower),
        lambda m: pyo.ConcreteModel().transfer_attributes_from(m.follower),
        lambda m: pyo.Reference(m.follower.place[:, "r1"]).values(),
        lambda m: pyo.ComponentUID("follower.capacity[r0,*]").list_components(m),
        lambda m: [name for name in dir(m.follower) if not name.startswith("_")],
        lambda m: np.array(m.follower.hot.index_set()).shape,
        lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m),
        lambda m: (bv.solve(m).latency, m.follower.place.get_values(), m.follower.far.get_values()),
    ],
)
def test_pyomo_s_tools_see_the_same(call, monkeypatch):
    small, large = at_both_sizes(monkeypatch, call)
    assert small == large
    assert not isinstance(small[0], type)


@pytest.mark.parametrize("large", [False, True])
def test_a_family_that_is_moved_to_the_leader_binds_the_leader_alone(large, request):
    """The follower overfills b for the fewest hot-spots, and the leader can accept no reply."""
    racks = [{"id": rack, "cpu": 10, "memory": 99} for rack in "abc"]
    loads = [("a", 7), ("a", 4), ("b", 4), ("c", 8)]
    vms = [{"id": f"v{n}", "rack": r, "cpu": c, "memory": 1} for n, (r, c) in enumerate(loads)]
    if large:
        request.getfixturevalue("as_large_pod")
    model = bv.build_model(bv.from_records(racks, vms))
    moved(model.follower, "capacity", model)
    plan = bv.solve(model, "enumerate")
    assert (plan.status, plan.pods[0].model_changed) == ("infeasible", True)


def test_a_family_counts_in_a_block_of_its_level_until_that_is_deactivated():
    model = bv.build_model(POD)
    model.follower.part = pyo.Block()
    moved(model.follower, "capacity", model.follower.part)
    assert read_changes(model).are_none
    model.follower.part.deactivate()
    assert read_changes(model).lifted.capacity.all()


@pytest.mark.parametrize("large", [False, True])
def test_an_edited_model_can_be_pickled_and_stays_as_it_was(large, request):
    if large:
        request.getfixturevalue("as_large_pod")
    model = bv.build_model(POD)
    f = model.follower
    del f.sending_time
    moved(f, "it_hotspot", f, "renamed")
    model.slow = pyo.Set(initialize=lambda m: ["a", "b"], filter=lambda m, vm: vm == "a")
    model.price = pyo.Param(model.vms, default=lambda m, vm: 2, mutable=True)
    model.keep = pyo.Constraint(model.slow, rule=lambda m, vm: m.price[vm] * m.stays[vm] >= 2)
    f.spare = pyo.Var(model.racks, bounds=lambda f, rack: (0, 7), dense=False)
    f.unused = Disjunct(rule=lambda d: setattr(d, "x", pyo.Var([1], initialize=lambda d, n: n)))
    f.unused.deactivate()

    twin = pickle.loads(pickle.dumps(model))
    assert outcome(changes_in, twin) == outcome(changes_in, model)
    assert [move.vm for move in bv.solve(twin, "enumerate").migrations] == ["b"]
    assert f.spare["r0"].ub == model.clone().follower.spare["r1"].ub == 7
    with pytest.raises(bv.ModelError, match="lost when the model was pickled"):
        twin.follower.spare["r2"]
