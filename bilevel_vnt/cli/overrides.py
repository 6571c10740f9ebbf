"""The option `--set`, which every command that solves takes."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bilevel_vnt.cli.options import as_mapping

if TYPE_CHECKING:
    from bilevel_vnt.data.instance import Instance

Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="For this run: thresholds.it, thresholds.bandwidth or attributes.NAME. Repeatable.",
    ),
]


class Overrides:
    """What `--set` gave. It warns of an attribute that none of the `models` could read."""

    def __init__(self, pairs: list[str] | None, models: list[Path] | None) -> None:
        from bilevel_vnt.io.overrides import read_overrides

        self.values = read_overrides(as_mapping(pairs))
        for key, value in self.values.items():
            if key.startswith("attributes.") and value is not None:
                _warn_if_unread(key.removeprefix("attributes."), models or [])

    def load(self, path: Path) -> "Instance":
        from bilevel_vnt.io.instance_reading import load
        from bilevel_vnt.io.overrides import overridden

        return overridden(load(path), self.values)

    def record_in(self, *results: Any) -> None:
        """Add the values to the `options` of each plan or comparison."""
        from bilevel_vnt.io.overrides import RECORDED_AS

        for result in results if self.values else ():
            if result is not None:
                result.options[RECORDED_AS] = self.values


def _warn_if_unread(name: str, models: list[Path]) -> None:
    from bilevel_vnt._runtime.text import printable
    from bilevel_vnt.errors import near_miss
    from bilevel_vnt.model.gallery import gallery

    rules = gallery().values()
    known = [key for rule in rules for key, on in rule.attributes.items() if "instance" in on]
    if name.casefold() not in known and not any(model.is_file() for model in models):
        text = f"no rule reads the instance's attribute {name!r}{near_miss(name, known)}."
        print(f"caution: {printable(text)}", file=sys.stderr)
