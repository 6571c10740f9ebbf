"""Back ends by name."""

from dataclasses import replace
from importlib import import_module

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.answers import TRIAL_OPTIMUM, trial_problem
from bilevel_vnt.backends.base import Backend, BackendSettings
from bilevel_vnt.backends.catalogue import CATALOGUE, entry_for
from bilevel_vnt.backends.executables import why_missing
from bilevel_vnt.backends.native_options import require_harmless
from bilevel_vnt.errors import InputError, SolverError, near_miss

_OUR_OWN = {"highs": "Highs", "scip": "Scip", "cbc": "Cbc", "glpk": "Glpk"}  # module: class


def open_backend(name: str, settings: BackendSettings) -> Backend:
    """The back end, ready to solve; UnsupportedError if it is missing or refuses a setting."""
    if settings.native:
        given = ", ".join(f"{key}={value}" for key, value in settings.native.items())
        try:
            found = _open(name, replace(settings, log=False)).solve(trial_problem(), Clock())
        except SolverError as error:
            raise InputError(f"back end {name} fails with {given}: {error}") from error
        if found.bound > TRIAL_OPTIMUM + 1e-6:
            raise InputError(f"back end {name} cuts off the best solution with {given}")
    return _open(name, settings)


def _open(name: str, settings: BackendSettings) -> Backend:
    if name in _OUR_OWN:
        _require_settings(name, settings)
        return getattr(import_module(f"bilevel_vnt.backends.{name}"), _OUR_OWN[name])(settings)

    from bilevel_vnt.backends.through_pyomo import ThroughPyomo, known_solvers

    if name not in known_solvers():
        raise InputError(
            f"there is no back end {name!r}{near_miss(str(name).lower(), CATALOGUE)}; "
            f"choose from {', '.join(CATALOGUE)}, or give Pyomo's name for another MILP solver"
        )
    _require_settings(name, settings)
    return ThroughPyomo(name, settings)


def missing(name: str) -> str | None:
    """Why a back end cannot be used here, if it cannot."""
    return why_missing(lambda: open_backend(name, BackendSettings()))


def _require_settings(name: str, settings: BackendSettings) -> None:
    """Our own four run on one thread, with seed 0, unless they are told otherwise."""
    entry = entry_for(name)
    as_it_is = {"threads": 1, "seed": 0} if name in _OUR_OWN else {}
    for option, value in settings.native.items():
        require_harmless(entry, option, value)
    for setting in ("gap", "threads", "seed"):
        value = getattr(settings, setting)
        if value not in (None, as_it_is.get(setting)) and setting not in entry.spelling:
            raise entry.refusal(setting)
