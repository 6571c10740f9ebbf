"""Strategies by name: the built-in ones, plug-in files and installed plug-ins."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bilevel_vnt.driver.plugins.loading import from_file, installed
from bilevel_vnt.driver.strategy import BUILT_IN, Strategy
from bilevel_vnt.errors import InputError, near_miss


def find_strategy(name: str) -> Strategy:
    """A built-in strategy, a plug-in file, or an installed plug-in. No plug-in's code runs yet."""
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
