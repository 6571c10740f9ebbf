"""Bilevel remapping of virtual networks in a hybrid optical/electrical datacenter.

The names in `__all__` are the public interface; every submodule is internal.
They are imported on first use, so that reading a file or asking for help does not load Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers
    from bilevel_vnt.backends.exporting import export as export
    from bilevel_vnt.errors import BilevelError as BilevelError
    from bilevel_vnt.errors import InputError as InputError
    from bilevel_vnt.errors import ModelError as ModelError
    from bilevel_vnt.errors import UnsupportedError as UnsupportedError
    from bilevel_vnt.experiments.comparison import compare as compare
    from bilevel_vnt.experiments.frontier import frontier as frontier
    from bilevel_vnt.experiments.generator import generate as generate
    from bilevel_vnt.experiments.generator import virtual_networks as virtual_networks
    from bilevel_vnt.experiments.simulation import simulate as simulate
    from bilevel_vnt.formulation.attributes import Attributes as Attributes
    from bilevel_vnt.formulation.build import build_model as build_model
    from bilevel_vnt.instance.building import from_graph as from_graph
    from bilevel_vnt.instance.building import from_records as from_records
    from bilevel_vnt.instance.instance import Instance as Instance
    from bilevel_vnt.instance.reading import load as load
    from bilevel_vnt.instance.writing import save as save
    from bilevel_vnt.plan.plan import Plan as Plan
    from bilevel_vnt.plan.plan import Status as Status
    from bilevel_vnt.plan.reading import load_plan as load_plan
    from bilevel_vnt.report.page import write_report as write_report
    from bilevel_vnt.strategies.plugins.interface import Outcome as Outcome
    from bilevel_vnt.strategies.plugins.interface import Problem as Problem
    from bilevel_vnt.strategies.solving import solve as solve
    from bilevel_vnt.strategies.verification import check as check

__version__ = "0.1.0"

_HOMES = {
    "BilevelError": "errors",
    "InputError": "errors",
    "ModelError": "errors",
    "UnsupportedError": "errors",
    "Instance": "instance.instance",
    "load": "instance.reading",
    "Plan": "plan.plan",
    "Status": "plan.plan",
    "load_plan": "plan.reading",
    "build_model": "formulation.build",
    "check": "strategies.verification",
    "solve": "strategies.solving",
    "from_records": "instance.building",
    "from_graph": "instance.building",
    "save": "instance.writing",
    "Attributes": "formulation.attributes",
    "virtual_networks": "experiments.generator",
    "export": "backends.exporting",
    "Problem": "strategies.plugins.interface",
    "Outcome": "strategies.plugins.interface",
    "compare": "experiments.comparison",
    "frontier": "experiments.frontier",
    "generate": "experiments.generator",
    "simulate": "experiments.simulation",
    "write_report": "report.page",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
