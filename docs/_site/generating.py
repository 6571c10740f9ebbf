"""The parts of the manual that come from the code, the site's menu, and equations as MathML."""

import ast
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from latex2mathml.converter import convert

import bilevel_vnt as bv
from bilevel_vnt.cli.app import app
from bilevel_vnt.driver.strategy import BUILT_IN
from bilevel_vnt.model.gallery import gallery
from bilevel_vnt.report.capabilities import options_of

_CODE_OR_MATH = re.compile(r"```math\n(?P<block>.*?)```|```.*?```|`.*?`|\$(?P<inline>.+?)\$", re.S)
_NOTEBOOK = "getting-started/modelling"
_WITH_METHODS = {
    "Attributes": "",
    "PlacementLimits": " limit",
    "Problem": "",
    "Instance": " replace, to_frames, to_graph",
}


def setup(sphinx: Any) -> dict[str, bool]:
    sphinx.connect("source-read", _complete)
    return {"parallel_read_safe": True}


def _complete(_: Any, page: str, source: list[str]) -> None:
    if page == _NOTEBOOK:
        return
    parts = {"commands": _commands, "options": _options, "rules": _rules, "contributing": _guide}
    text = _CODE_OR_MATH.sub(_as_mathml, source[0])
    text = re.sub(r"<!-- generated: (\w+) -->.*", lambda m: "\n".join(parts[m[1]]()), text)
    if page == "reference/python":
        text = re.sub(r"^- `bv\.(\w+)`$", lambda m: _from_docstring(m[1]), text, flags=re.M)
    source[0] = text + ("\n".join(_menu(text)) if page == "index" else "")


def _menu(index: str) -> Iterator[str]:
    """From the table on the first page."""
    for part, links in re.findall(r"^\| (.*) \| (\[.*)", index, re.M):
        pages = "\n".join(re.findall(r"\((\S+)\.(?:md|ipynb)\)", links))
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```"


def _as_mathml(match: re.Match[str]) -> str:
    """Browsers draw it themselves, so the site loads nothing from elsewhere."""
    if match["block"]:
        mathml = convert(match["block"], display="block")
        return f"<div>{mathml.replace('&#x029F5;', '&#x2216;')}</div>"  # more fonts have this one
    return convert(match["inline"]) if match["inline"] else match[0]


def _from_docstring(name: str) -> str:
    if inspect.isfunction(getattr(bv, name)):
        return f"```{{eval-rst}}\n.. autofunction:: bilevel_vnt.{name}\n```"
    members = f"   :members:{_WITH_METHODS[name]}\n" if name in _WITH_METHODS else ""
    made_by_users = name in ("Attributes", "Outcome", "PlacementLimits")
    call = "" if made_by_users else "()"
    return f"```{{eval-rst}}\n.. autoclass:: bilevel_vnt.{name}{call}\n{members}```"


def _commands(group: Any = None, parent: Any = None) -> Iterator[str]:
    group = group or typer.main.get_command(app)
    parent = parent or group.make_context("bilevel-vnt", [], resilient_parsing=True)
    for name, command in group.commands.items():
        context = command.make_context(name, [], parent, resilient_parsing=True, terminal_width=88)
        if hasattr(command, "commands"):
            yield from _commands(command, context)
        else:
            title = context.command_path.partition(" ")[2]
            yield f"## {title}\n\n```text\n{command.get_help(context)}\n```\n"


def _options() -> Iterator[str]:
    yield "| Strategy | Option | Default | Meaning |\n|---|---|---|---|"
    for name, strategy in BUILT_IN.items():
        for option in options_of(strategy):
            default = "" if option["default"] is None else str(option["default"]).lower()
            yield f"| `{name}` | `{option['name']}` | {default} | {option['description']} |"


def _rules() -> Iterator[str]:
    for name, rule in gallery().items():
        yield f"### {name}\n\n{ast.get_docstring(ast.parse(rule.path.read_text('utf-8')))}\n"


def _guide() -> Iterator[str]:
    text = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")
    yield text.partition("\n")[2].replace("](docs/", "](../")
