"""How to build a pod's model: the formulation, and the user's changes. It travels to workers."""

import inspect
import logging
import os
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.user_code import SourceFile, blame
from bilevel_vnt._runtime.watchdog import run_within
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError, ModelError, near_miss
from bilevel_vnt.model.gallery import AUTO, called_for, gallery

Customizer = Callable[[Any], object]
Customize = Customizer | FilePath | Sequence[Customizer | FilePath] | None
FORMULATIONS = ("compact", "paper")


@dataclass(frozen=True)
class Recipe:
    formulation: str = "compact"
    changes: tuple[Customizer | SourceFile, ...] = ()
    one_level: bool = False  # one planner sets the variables of both levels, as in `rebalance`

    @classmethod
    def of(cls, formulation: str | None, customize: Customize, model: Any = None) -> "Recipe":
        """Check the arguments that users give, and read the model files."""
        if formulation is None:
            formulation = "compact" if model is None else model.formulation
        if formulation not in FORMULATIONS:
            raise InputError(f"formulation must be compact or paper, not {formulation!r}")
        several = isinstance(customize, Sequence) and not isinstance(customize, str)
        given: Any = customize if several else [] if customize is None else [customize]
        return cls(formulation, tuple(_prepare(change) for change in given))

    @property
    def names(self) -> list[str]:
        return [_name(change) for change in self.changes]

    @property
    def attributes_of_auto(self) -> set[str]:
        """Those by which `auto` picks its rules; none if it is not among the changes."""
        rules = gallery().values() if auto in self.changes else ()
        return {name for rule in rules for name in rule.attributes}

    def for_pod(self, pod: Instance) -> "Recipe":
        """With the gallery's rules that the pod's attributes call for, in place of `auto`."""
        if auto not in self.changes:
            return self
        given = [change for change in self.changes if change is not auto]
        texts = {change.text for change in given if isinstance(change, SourceFile)}
        wanted = [_from_gallery(name) for name in called_for(pod)]
        return replace(self, changes=(*given, *(file for file in wanted if file.text not in texts)))

    def apply(self, model: Any, clock: Clock) -> None:
        """Run the changes. If the clock stops one, raise OutOfTimeError; the model is then void."""
        for change in self.for_pod(model.instance).changes:
            function = _function(change)
            model.attributes_read |= _quoted_words(change)
            file = getattr(getattr(function, "__code__", None), "co_filename", _name(change))
            running = change.running() if isinstance(change, SourceFile) else nullcontext()
            with running, _pyomo_complaints() as complaints:
                try:
                    returned = run_within(clock, partial(function, model))
                except OutOfTimeError:
                    raise
                except (Exception, SystemExit) as error:
                    raise ModelError(blame(error, file, _explain(error, model))) from error
            if returned is not model and _is_unattached(returned, model):
                raise ModelError(
                    f"{_name(change)}: what customize returns is not used; change the model that "
                    "it is given, as in model.name = pyo.Constraint(...)"
                )
            for complaint in complaints:
                _judge(complaint, _name(change))


def auto(model: Any) -> None:
    """It only marks a place in a recipe, which `for_pod` fills."""


def is_our_model(model: object) -> bool:
    return hasattr(model, "_as_built")


def instance_and_model(problem: Any, formulation: str | None = None) -> tuple[Instance, Any]:
    """What users pass as the problem: an instance, or a model and with it its instance."""
    if isinstance(problem, Instance):
        return problem, None
    if not is_our_model(problem):
        raise InputError(
            "expected an instance from `load` or a model from `build_model`, "
            f"not {type(problem).__name__}"
        )
    if formulation not in (None, problem.formulation):
        raise InputError(f"the model was built as {problem.formulation!r}, not as {formulation!r}")
    return problem.instance, problem


def _prepare(change: Customizer | FilePath) -> Customizer | SourceFile:
    if callable(change):
        return change
    if not isinstance(change, str | os.PathLike):
        raise InputError(f"customize takes functions and model files, not {change!r}")
    text = os.fspath(change)
    if re.fullmatch(r"[\w-]+", text) and not Path(text).is_file():
        return auto if text == AUTO else _from_gallery(text.replace("-", "_"))
    file = SourceFile.read(change)
    import_module("bilevel_vnt.model.library_patches")  # without which the file cannot import PAO
    _function(file)
    return file


def _from_gallery(name: str) -> SourceFile:
    if name not in gallery():
        raise InputError(
            f"there is no model file {name!r}, and no such rule{near_miss(name, gallery())}; "
            f"the gallery has {', '.join(gallery())}, and {AUTO} picks from them"
        )
    return replace(SourceFile.read(gallery()[name].path), path=name)


def _quoted_words(change: Customizer | SourceFile) -> set[str]:
    """Code that does not use `Attributes` is taken to read those that it names."""
    try:
        text = change.text if isinstance(change, SourceFile) else inspect.getsource(change)
    except (OSError, TypeError):
        return set()
    return set(re.findall(r"""["'](\w+)["']""", text.casefold()))


def _name(change: Customizer | SourceFile) -> str:
    if isinstance(change, SourceFile):
        return change.path
    return getattr(change, "__name__", type(change).__name__)


def _function(change: Customizer | SourceFile) -> Customizer:
    return change.function("customize", "model") if isinstance(change, SourceFile) else change


def _is_unattached(value: Any, model: Any) -> bool:
    """Another model, a component that is on none, or a bare relation."""
    if hasattr(value, "parent_component"):
        return value.model() is not model
    return hasattr(value, "is_expression_type")


def _explain(error: BaseException, model: Any) -> str | None:
    """Return Pyomo's complaint about an index, with the id and the pod at fault."""
    pod = model.instance.columns.rack_pods[0]
    if not isinstance(error, KeyError) or not error.args:
        return None
    text, known = str(error.args[0]), [*model.vms, *model.racks]
    if not text.startswith("Index '"):
        hint = near_miss(text, known)
        return f"unknown key or id {text!r}{hint}" if text not in known else None
    index = text.removeprefix("Index '").rpartition("' is not valid")[0]
    parts = index[2:-2].split("', '") if index.startswith("('") else [index]
    unknown = [part for part in parts if part not in known and part not in model.resources]
    if not unknown:
        return None
    return (
        f"unknown id {unknown[0]!r} in pod {pod!r}{near_miss(unknown[0], known)}; "
        "each pod's model has its own `vms` and `racks` alone"
    )


def _judge(complaint: logging.LogRecord, source: str) -> None:
    message = complaint.getMessage()
    if not message.startswith("Implicitly replacing"):
        logging.getLogger(complaint.name).handle(complaint)
    elif "Objective" not in message:
        name = message.split()[5]
        raise ModelError(
            f"{source}: the model already has a component named {name!r}, which this would drop; "
            "choose another name, or remove the old one with del_component"
        )


@contextmanager
def _pyomo_complaints() -> Iterator[list[logging.LogRecord]]:
    """Hold back Pyomo's log, which repeats every error at length before raising it."""
    records: list[logging.LogRecord] = []

    thread = threading.get_ident()

    def hold(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            records.append(record)
        return record.thread != thread

    logger = logging.getLogger("pyomo.core")
    logger.filters.insert(0, hold)  # ahead of any `quiet`
    try:
        yield records
    finally:
        logger.removeFilter(hold)
