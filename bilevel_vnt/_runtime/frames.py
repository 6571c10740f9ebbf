"""Rows as a pandas frame. pandas is an extra, so it is imported here."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from bilevel_vnt.errors import import_extra


def frame(
    rows: Iterable[Sequence[Any]],
    columns: Sequence[str],
    *,
    numbers: Collection[str] = (),
    as_objects: Collection[str] = (),
) -> Any:
    """Return the frame. `numbers` are numeric even if all are None, and `as_objects` stay as is."""
    pandas = import_extra("pandas", "pandas")
    table = pandas.DataFrame(list(rows), columns=list(columns), dtype=object)
    for name in columns:
        if name in numbers:
            table[name] = pandas.to_numeric(table[name])
        elif name not in as_objects:
            table[name] = table[name].infer_objects()
    return table
