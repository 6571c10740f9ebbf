"""The public interface as plain data. `python -m tests.releases.interface` prints it.

At a release, save the output as `COMMIT/interface.json`.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from functools import cache
from importlib import metadata

import pyomo.environ as pyo
import typer

import bilevel_vnt as bv
from tests.support import SHOP


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": _default(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    plain = value is None or isinstance(value, str | int | float | tuple)
    return repr(value) if plain else "made for each call"


def members(kind):
    """Each public attribute of a class: the parameters of a method, or else None."""
    names = {name for name in dir(kind) if not name.startswith("_")}
    names -= set(dir(Exception)) | set(dir(str)) if issubclass(kind, Exception | str) else set()
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names - {"columns"})}
    return {n: parameters(m) if inspect.isfunction(m) else None for n, m in found.items()}


def python_names():
    public = {name: getattr(bv, name) for name in bv.__all__}
    functions = {n: parameters(f) for n, f in public.items() if not inspect.isclass(f)}
    classes = {n: c for n, c in public.items() if inspect.isclass(c)}
    functions |= {name: parameters(classes[name]) for name in ("Attributes", "Outcome", "Plan")}
    return {
        "functions": functions,
        "classes": {n: members(c) for n, c in (classes | _returned_classes()).items()},
        "bases": {
            n: [b.__name__ for b in c.__mro__[1:]] for n, c in classes.items() if "Error" in n
        },
    }


def _returned_classes():
    """Users never import these, but they read what the public functions return."""
    instance = bv.load(SHOP)
    plan, frontier = bv.solve(instance, "exact", options={"search": False}), bv.frontier(instance)
    comparison = bv.compare(instance, strategies="cpu-balance")
    pod = plan.pods[0]
    returned = {
        "a rack": instance.racks["r1"],
        "a VM": instance.vms["web"],
        "a link": instance.links[0],
        "the thresholds": instance.thresholds,
        "a pod's plan": pod,
        "a migration": plan.migrations[0],
        "a hot-spot": pod.hot[0],
        "a bottleneck": pod.bottleneck,
        "the state before": pod.before,
        "a diagnosis": bv.solve(bv.load(SHOP.with_name("no-room.json"))).pods[0].diagnosis,
        "a frontier": frontier,
        "a point's proof": frontier.proofs[0],
        "a comparison": comparison,
        "a comparison's row": comparison.rows[0],
        "a simulation": bv.simulate(k=4, pods=1, strategies="cpu-balance", runs=1, steps=1),
    }
    return {name: type(value) for name, value in returned.items()}


def model_names():
    names = {}
    for formulation in ("compact", "paper"):
        model = bv.build_model(bv.load(SHOP), formulation=formulation)
        kinds = pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression
        parts = [
            part for level in (model, model.follower) for part in level.component_objects(kinds)
        ]
        parts += [model.racks, model.vms, model.movable, model.resources]
        names[formulation] = {part.name: part.ctype.__name__ for part in parts}
        names[formulation] |= {n: type(getattr(model, n)).__name__ for n in ("instance", "notes")}
    return names


def commands():
    (script,) = metadata.entry_points(group="console_scripts", name="bilevel-vnt")
    program = typer.main.get_command(sys.modules[script.load().__module__].app)
    return {
        name: {
            "arguments": [
                {"many": p.nargs == -1, "required": p.required}
                for p in command.params
                if p.param_type_name == "argument"
            ],
            "options": {
                flag: {"repeatable": p.multiple, "required": p.required, "default": str(p.default)}
                for p in command.params
                if p.param_type_name == "option"
                for flag in p.opts
            },
        }
        for name, command in {"": program, **program.commands}.items()
    }


def strategies():
    command = [sys.executable, "-m", "bilevel_vnt", "strategies", "--json"]
    listing = json.loads(subprocess.check_output(command))
    return {
        "strategies": {
            s["name"]: {"ties": s["ties"], **{o["name"]: o["default"] for o in s["options"]}}
            for s in listing["strategies"]
        },
        "backends": {backend["name"]: backend["settings"] for backend in listing["backends"]},
    }


@cache
def interface():
    return python_names() | {"model": model_names(), "commands": commands()} | strategies()


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1, ensure_ascii=False))
