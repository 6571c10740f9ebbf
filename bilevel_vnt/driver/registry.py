"""Strategies by name: the built-in ones, plug-in files and installed plug-ins."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bilevel_vnt.driver.plugins.loading import PlugIn, from_file, installed
from bilevel_vnt.driver.strategy import BUILT_IN, Strategy
from bilevel_vnt.errors import InputError, near_miss


def find_strategy(name: Any) -> Strategy:
    """Return a built-in strategy, or a plug-in by its name, file or function. None of it runs."""
    if callable(name):
        title = getattr(name, "__name__", type(name).__name__).strip("<>")
        title = f"{title}()" if title in BUILT_IN else title
        return PlugIn(name=title, origin=name, find_strategy=find_strategy)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a strategy is a name, a .py file or a function, not {name!r}")
    name = os.fspath(name)
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.endswith(".py"):
        return from_file(name, find_strategy)
    plug_ins = installed(find_strategy)
    matches = [plug_in for plug_in in plug_ins if plug_in.name == name]
    if not matches:
        known = list(dict.fromkeys([*BUILT_IN, *(plug_in.name for plug_in in plug_ins)]))
        raise InputError(
            f"there is no strategy {name!r}{near_miss(name, known)}; "
            f"choose from {', '.join(known)}, or give a .py file"
        )
    return matches[0]


def all_strategies() -> list[Strategy]:
    """The built-in strategies, then the installed plug-ins. A broken one says why in `missing`."""
    return [*BUILT_IN.values(), *(plug_in.described() for plug_in in installed(find_strategy))]


def share_options(
    options: Mapping[str, Any], takes: Sequence[Collection[str] | None]
) -> list[dict[str, Any]]:
    """For each strategy, the options among the names that it takes; None if those are unknown."""
    known = sorted({name for names in takes for name in names or ()})
    unknown = [name for name in options if name not in known]
    if unknown and None not in takes:
        raise InputError(
            f"none of the strategies has an option {unknown[0]!r}{near_miss(unknown[0], known)}; "
            f"they take: {', '.join(known) or 'none'}"
        )
    return [{k: v for k, v in options.items() if k in (names or ())} for names in takes]
