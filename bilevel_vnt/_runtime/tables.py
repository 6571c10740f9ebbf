"""Tables and paragraphs for the terminal. Users' text stays text."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bilevel_vnt._runtime.text import printable

MAX_TERMINAL_ROWS = 50
_DASHED = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def terminal_table(
    title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], *, numbers_from: int = 99
) -> RenderableType:
    """A titled table of plain text, cut off where the terminal would be flooded."""
    numbers = headers[numbers_from:]
    grid = table(headers, rows[:MAX_TERMINAL_ROWS], numbers, padding=(0, 1), header_style="dim")
    parts: list[RenderableType] = [Text(title, "bold"), grid] if title else [grid]
    if len(rows) > MAX_TERMINAL_ROWS:
        parts.append(Text(f" and {len(rows) - MAX_TERMINAL_ROWS:,} more, in the plan file", "dim"))
    return Group(*parts)


def plain_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], numbers: Collection[str]
) -> list[str]:
    """The lines of a table in ASCII, however wide."""
    grid = table(headers, rows, numbers, box=_DASHED, padding=(0, 1, 0, 0))
    console = Console(width=1_000_000, color_system=None, force_jupyter=False)
    lines = console.render_lines(grid, pad=False)
    texts = ["".join(segment.text for segment in line).rstrip() for line in lines]
    return [texts[0], texts[1].replace("- ", "  ")[:-1], *texts[2:]]


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], numbers: Collection[str], **style: Any
) -> Table:
    """The columns named in `numbers` are aligned to the right."""
    grid = Table(**{"box": box.SIMPLE_HEAD, "show_edge": False, **style})
    for header in headers:
        grid.add_column(header, justify="right" if header in numbers else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def paragraph(title: str, sentences: Iterable[str]) -> RenderableType:
    """A sentence with a command in it is not wrapped, so that it can be copied."""
    lines: list[RenderableType] = [Text(title, "bold")]
    for sentence in sentences:
        text = printable(sentence, multiline=True)
        if "bilevel-vnt " in text:
            lines.append(Text(f" {text}", no_wrap=True, overflow="ignore"))
        else:
            lines.append(
                Padding(Text(text, overflow="fold", no_wrap=False), (0, 0, 0, 1), expand=False)
            )
    return Group(*lines)


def spaced(parts: Iterable[RenderableType]) -> RenderableType:
    """Each part below an empty line."""
    return Group(*(piece for part in parts for piece in (Text(), part)), fit=False)
