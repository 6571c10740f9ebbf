"""The template, with the styles, the scripts and the data inlined.

The summary is plain HTML. The scripts draw the rest from the data, one pod at a time.
"""

import gzip
import hashlib
import json
from base64 import b64encode
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from bilevel_vnt import __version__
from bilevel_vnt._runtime.text import printable
from bilevel_vnt.report.page import wording
from bilevel_vnt.report.page.data import page_data
from bilevel_vnt.report.review import Review

_STYLES = ("base", "page", "tables", "bars", "charts", "print")
# They share one scope, and each uses only those before it.
_SCRIPTS = (
    "dom",
    "table",
    "racks",
    "migrations",
    "schedule",
    "circuits",
    "circuit_grid",
    "traces",
    "pod",
    "overview",
    "main",
)
_LARGEST_PLAIN_DATA = 200_000  # characters; up to here the page's source can be searched


def render(reviewed: Review) -> bytes:
    style = "\n".join(_source(f"styles/{name}.css") for name in _STYLES)
    script = "\n".join(_source(f"scripts/{name}.js") for name in _SCRIPTS)
    data_type, data = _packed(page_data(reviewed))
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_as_text,
    )
    page = environment.from_string(_source("page.html.jinja")).render(
        name=reviewed.instance.name,
        plan=reviewed.plan,
        cautions=reviewed.cautions,
        byline=wording.byline(reviewed),
        tiles=wording.tiles(reviewed.pods),
        proven=wording.proven(reviewed),
        obstacles=wording.obstacles(reviewed),
        notes=wording.notes(reviewed),
        settings=wording.settings(reviewed),
        version=__version__,
        policy=_policy(style, script),
        style=Markup(style),
        script=Markup(script),
        data_type=data_type,
        data=Markup(data),
    )
    return page.encode(errors="backslashreplace")  # a file's name need not be valid Unicode


def _as_text(value: object) -> object:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(str(value), multiline=True) if is_text else value


def _source(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _packed(data: dict[str, Any]) -> tuple[str, str]:
    """A media type, and text that cannot end the script element around it."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    if len(text) <= _LARGEST_PLAIN_DATA:
        return "application/json", text.replace("<", "\\u003c")
    return "application/gzip", b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _policy(style: str, script: str) -> str:
    """The browser may load nothing, and run only the one style sheet and the one script."""

    def digest(source: str) -> str:
        return f"'sha256-{b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"

    return (
        f"default-src 'none'; style-src {digest(style)}; script-src {digest(script)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
