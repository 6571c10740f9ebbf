"""Tables and paragraphs for the terminal. Users' text stays text."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bilevel_vnt._runtime.text import printable

MAX_TERMINAL_ROWS = 50
WIDTH = 80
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
    rule = 1 + max(header.count("\n") for header in headers)
    return [*texts[:rule], texts[rule].replace("- ", "  ")[:-1], *texts[rule + 1 :]]


def fitted_table(
    headers: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    words: Collection[str],
    groups: Sequence[str] = (),
    keys: int = 1,
) -> list[str]:
    """Return the lines of a table within WIDTH. No cell is broken, and only `words` align left.

    Columns that do not fit go on below, after the first `keys` again. `groups` has a title for each
    row, which is shown above the first of those that share it.
    """

    def lines_of(columns: list[int]) -> list[str]:
        cells = [[" " * bool(groups) * (n == 0) + row[n] for n in columns] for row in rows]
        return plain_table([headers[n] for n in columns], cells, set(headers) - set(words))

    parts = [[*range(keys + 1)]]
    for column in range(keys + 1, len(headers)):
        if max(map(cell_len, lines_of([*parts[-1], column]))) > WIDTH:
            parts.append([*range(keys)])
        parts[-1].append(column)
    lines = []
    for part in map(lines_of, parts):
        head = len(part) - len(rows)
        lines += ["", *part[:head]]
        for n, line in enumerate(part[head:]):
            is_first = groups and (n == 0 or groups[n] != groups[n - 1])
            lines += [printable(groups[n]), line] if is_first else [line]
    return lines[1:]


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
