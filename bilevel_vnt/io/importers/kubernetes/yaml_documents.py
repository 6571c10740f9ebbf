"""The documents of a YAML file, as the values that their JSON would give."""

from pathlib import Path
from typing import Any

import yaml

from bilevel_vnt.errors import InputError
from bilevel_vnt.io import limits
from bilevel_vnt.io.json_values import TOO_DEEP

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MOST_REPEATED = 10_000_000  # values that aliases stand for


class _Loader(_SafeLoader):
    """Times, and a lone `=`, are text to Kubernetes."""


for _tag in ("timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_yaml_str)


def parse_yaml(data: bytes, path: Path) -> list[Any]:
    try:
        _require_modest(data, path)
        return [document for document in yaml.load_all(data, _Loader) if document is not None]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError, LookupError, TypeError) as error:  # from a scalar's tag
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0][:100]}") from error


def _require_modest(data: bytes, path: Path) -> None:
    """Refuse nesting that would overflow the parser's stack, and aliases that multiply."""
    values, repeated = 0, 0
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}  # by anchor
    for event in yaml.parse(data, _Loader):
        values += 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            if len(opened) > 2 * limits.NESTING:
                raise InputError(f"{path}: {TOO_DEEP}")
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = values - start
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"{path}: the alias {event.anchor!r} contains itself")
            values += sizes.get(event.anchor, 0)
            repeated += sizes.get(event.anchor, 0)
            limits.require_within(repeated, _MOST_REPEATED, "values behind aliases", path)
    limits.require_within(values, limits.VALUES, "values", path)
