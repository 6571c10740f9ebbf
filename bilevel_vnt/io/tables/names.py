"""Which file of a folder, or which sheet of a workbook, is which table."""

from collections.abc import Mapping
from difflib import SequenceMatcher

from bilevel_vnt.io.faults import Faults, note, shown
from bilevel_vnt.io.fields import folded

TABLES = ("racks", "vms", "links", "circuits", "settings")
REQUIRED = TABLES[:2]


def find_tables(stems: Mapping[str, str], noun: str, faults: Faults) -> dict[str, str]:
    """Each table's file or sheet, among the keys of `stems`; the values lack the extension."""
    found = {}
    others = {name: folded(stem) for name, stem in stems.items() if folded(stem) not in TABLES}
    place = str(faults.source)
    for table in TABLES:
        names = [name for name, stem in stems.items() if folded(stem) == table]
        if len(names) > 1:
            faults.add(place, f"{' and '.join(map(shown, names))} both hold the {table}; keep one")
        if names:
            found[table] = names[0]
            continue
        misspelt = [name for name, stem in others.items() if _similar(stem, table)]
        related = [name for name, stem in others.items() if table in stem]
        problem = f"there is no {noun} named {table!r}"
        if misspelt or related:
            problem += f" (did you mean {shown((misspelt + related)[0])}? then rename it)"
        # Passing over `link.csv` in silence would give a plan that ignores all traffic.
        if misspelt or table in REQUIRED:
            faults.add(place, problem)
        elif related:
            note(place, problem)
        elif table == "links" and others:
            note(
                place,
                f"{problem}, so there is no traffic; not read: {', '.join(map(shown, others))}",
            )
    return found


def _similar(stem: str, table: str) -> bool:
    return sorted(stem) == sorted(table) or SequenceMatcher(None, stem, table).ratio() > 0.8
