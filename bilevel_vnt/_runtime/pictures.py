"""Picture files. Matplotlib is an extra, so it is imported when one is drawn."""

import io
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.files import write_atomically
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt._runtime.text import printable
from bilevel_vnt.errors import InputError, import_extra

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", "-.", ":")
_FORMATS = ("png", "svg", "pdf")


def require_plottable(path: Path) -> None:
    """Fail now rather than after the work."""
    if _format(path) not in _FORMATS:
        raise InputError(f"cannot draw {path}: its name must end in .png, .svg or .pdf")
    import_extra("matplotlib", "plot")


def as_label(text: str) -> str:
    """Return the text so that Matplotlib takes none of it for mathematics."""
    return printable(text).replace("$", r"\$")


def plain_axes(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)


def save_figure(figure: Any, path: Path) -> None:
    picture = io.BytesIO()
    with quiet():  # about the glyphs of a name in another script
        figure.savefig(picture, format=_format(path))
    write_atomically(path, picture.getvalue())


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
