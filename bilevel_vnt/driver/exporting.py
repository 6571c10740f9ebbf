"""`export`: one pod's model, with the user's changes, as files for other solvers."""

import re
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.files import FilePath, require_writable, write_atomically
from bilevel_vnt.backends.executables import scratch_folder
from bilevel_vnt.backends.export_names import column_names, row_names
from bilevel_vnt.backends.model_files import aux_by_index, aux_by_name, write_milp
from bilevel_vnt.errors import InputError
from bilevel_vnt.matrix.bilevel_form import BilevelForm
from bilevel_vnt.matrix.model_source import ModelSource
from bilevel_vnt.model.build import one_pod
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model

_SUFFIXES = {".mps": (".mps", ".aux", ".index.aux"), ".lp": (".lp",)}
_LP_HEADING = """\
\\ A bilevel model: each name starts with the level that it belongs to.
\\ The objective is the leader's. A MILP solver given this file ignores the follower's,
\\ and so finds a lower bound. The follower minimises:
"""


def export(
    problem: Any,
    path: FilePath,
    *,
    customize: Customize = (),
    formulation: str | None = None,
    pod: str | None = None,
) -> list[Path]:
    """Write one pod's model for other solvers, and return the files' paths.

    Args:
        problem: An instance, or a model from `build_model`.
        path: `NAME.mps` also writes MibS's two aux files. `NAME.lp` is for reading. A bare `NAME`
            writes all four.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: "compact" (the default) or "paper".
        pod: Which pod, if the instance has several.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> [file.name for file in bv.export(shop, "shop.mps")]
        ['shop.mps', 'shop.aux', 'shop.index.aux']
    """
    targets = export_paths(path)
    for target in targets.values():
        require_writable(target)
    instance, model = instance_and_model(problem, formulation)
    recipe = Recipe.of(formulation, customize, model)
    bilevel = BilevelForm.of(
        ModelSource(one_pod(instance, pod), recipe, model).compiled(None, Clock())
    )
    names = column_names(bilevel), row_names(bilevel)
    contents = {suffix: _content(suffix, bilevel, *names) for suffix in targets}
    for suffix, target in targets.items():
        write_atomically(target, contents[suffix])
    return list(targets.values())


def export_paths(path: FilePath) -> dict[str, Path]:
    """The files that `export` writes, by suffix."""
    given = Path(path)
    if given.is_dir() or str(path).endswith("/"):
        raise InputError(f"give a name for the files, such as {given / 'pod'}, not a folder")
    if suffixes := _SUFFIXES.get(given.suffix.lower()):
        return {suffix: given.with_suffix(suffix) for suffix in suffixes} | {suffixes[0]: given}
    return {s: given.with_name(given.name + s) for group in _SUFFIXES.values() for s in group}


def _content(suffix: str, bilevel: BilevelForm, columns: list[str], rows: list[str]) -> str:
    if suffix == ".aux":
        return aux_by_name(bilevel, columns, rows)
    if suffix == ".index.aux":
        return aux_by_index(bilevel)
    with scratch_folder() as folder:
        draft = folder / f"model{suffix}"
        write_milp(draft, bilevel.milp, columns, rows)
        text = draft.read_text()
    if suffix == ".mps":
        return text
    # CBC takes HiGHS's short keywords for variables, and then solves without the integers.
    text = re.sub(r"^(bin|gen|semi)\n(?! )", "", text, flags=re.M)
    text = text.replace("\nbin\n", "\nbinaries\n").replace("\ngen\n", "\ngenerals\n")
    costs = zip(bilevel.follower_cost.tolist(), columns, strict=True)
    return _LP_HEADING + "".join(f"\\   {c:+.15g} {name}\n" for c, name in costs if c) + text
