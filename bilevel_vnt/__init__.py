"""Bilevel remapping of virtual networks in a hybrid optical/electrical datacenter.

The names in `__all__` are the public interface; every submodule is internal.
They are imported on first use, so that reading a file or asking for help does not load Pyomo.
"""

from importlib import import_module
from typing import Any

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
