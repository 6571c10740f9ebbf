"""What the `strategies` command shows: every strategy and back end, and what each can do here."""

import json
from typing import Any

import msgspec
from msgspec import inspect
from rich.console import RenderableType

from bilevel_vnt._runtime.tables import paragraph, spaced, terminal_table
from bilevel_vnt.backends import registry as backends
from bilevel_vnt.backends.catalogue import CATALOGUE, SETTINGS, Entry
from bilevel_vnt.driver.registry import all_strategies
from bilevel_vnt.driver.strategy import Strategy
from bilevel_vnt.model.gallery import gallery

Listing = dict[str, list[dict[str, Any]]]


def capabilities() -> Listing:
    return {
        "strategies": [_strategy(strategy) for strategy in all_strategies()],
        "backends": [_backend(entry) for entry in CATALOGUE.values()],
        "rules": [
            {"name": rule.name, "summary": rule.summary, "attributes": rule.attributes}
            for rule in gallery().values()
        ],
    }


def _strategy(strategy: Strategy) -> dict[str, Any]:
    missing = strategy.missing()
    return {
        "name": strategy.name,
        "summary": strategy.summary,
        "available": missing is None,
        "missing": missing,
        "proves_optimal": strategy.proves,
        "ties": ["optimistic", *["pessimistic"] * strategy.pessimistic],
        "options": options_of(strategy),
    }


def options_of(strategy: Strategy) -> list[dict[str, Any]]:
    options = []
    for field in getattr(inspect.type_info(strategy.option_type), "fields", ()):
        default = field.default_factory() if callable(field.default_factory) else field.default
        about = getattr(field.type, "extra_json_schema", None) or {}
        options.append(
            {
                "name": field.name,
                "required": field.required,
                "default": None if field.required else msgspec.to_builtins(default, enc_hook=str),
                "description": about.get("description", ""),
            }
        )
    return options


def _backend(entry: Entry) -> dict[str, Any]:
    missing = backends.missing(entry.name)
    return {
        "name": entry.name,
        "available": missing is None,
        "missing": missing,
        "settings": {setting: entry.spelling.get(setting) for setting in SETTINGS},
    }


def tables(listing: Listing) -> RenderableType:
    strategies, solvers = listing["strategies"], listing["backends"]
    parts = [
        terminal_table(
            "Strategies (--strategy)",
            ["Name", "Available", "Can prove", "Pessimistic", "What it is"],
            [_strategy_row(strategy) for strategy in strategies],
        ),
        terminal_table(
            "Their options (--option KEY=VALUE)",
            ["Strategy", "Key", "Default", "Meaning"],
            [row for strategy in strategies for row in _option_rows(strategy)],
        ),
        terminal_table(
            "Back ends (--backend), and their names for our options",
            ["Name", "Available", *(f"--{setting.replace('_', '-')}" for setting in SETTINGS)],
            [_backend_row(solver) for solver in solvers],
        ),
        terminal_table(
            "Rules (--model NAME; --model auto takes those whose attribute the instance has)",
            ["Name", "Attributes", "What it is"],
            [[r["name"], ", ".join(r["attributes"]), r["summary"]] for r in listing["rules"]],
        ),
    ]
    if absent := [f"{e['name']}: {e['missing']}" for e in strategies + solvers if e["missing"]]:
        parts.append(paragraph("Not available", absent))
    return spaced(parts)


def _strategy_row(strategy: dict[str, Any]) -> list[str]:
    flags = strategy["available"], strategy["proves_optimal"], "pessimistic" in strategy["ties"]
    return [strategy["name"], *map(_yes_or_no, flags), strategy["summary"]]


def _option_rows(strategy: dict[str, Any]) -> list[list[str]]:
    return [
        ["" if position else strategy["name"], o["name"], _default(o), o["description"]]
        for position, o in enumerate(strategy["options"])
    ]


def _default(option: dict[str, Any]) -> str:
    value = option["default"]
    if value is None:
        return "required" if option["required"] else "–"
    return value if isinstance(value, str) else json.dumps(value)


def _backend_row(backend: dict[str, Any]) -> list[str]:
    names = (name or "refused" for name in backend["settings"].values())
    return [backend["name"], _yes_or_no(backend["available"]), *names]


def _yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"
