"""Tables for a notebook's `_repr_html_`. Users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

_MAX_ROWS = 30


def html_table(
    caption: str, headers: Sequence[str], rows: Iterable[Sequence[object]], total: int
) -> str:
    """The first rows of `total`."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    headers = [header.replace("-\n", "-").replace("\n", " ") for header in headers]
    body = "".join(line("td", row) for row in islice(rows, _MAX_ROWS))
    more = f" (first {_MAX_ROWS} of {total:,})" if total > _MAX_ROWS else ""
    # The classes keep MathJax from typesetting the text between two dollar signs.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}{more}</caption>'
        f"<thead>{line('th', headers)}</thead><tbody>{body}</tbody></table>"
    )


def _text(cell: object) -> str:
    if cell is None:
        return "–"
    return f"{cell:.6g}" if isinstance(cell, float) else escape(str(cell))
