"""A simulation's folder: its settings, a file for each finished run, and the CSV tables."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from bilevel_vnt import __version__
from bilevel_vnt._runtime.files import FilePath, require_writable, write_atomically
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError
from bilevel_vnt.experiments.simulation.code_digests import code_digest, digest, inputs_digest
from bilevel_vnt.experiments.simulation.configured_strategies import ConfiguredStrategy
from bilevel_vnt.experiments.simulation.loop import Run
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.experiments.simulation.scenario import Scenario
from bilevel_vnt.io.json.writing import to_json
from bilevel_vnt.io.tables.csv_cells import for_spreadsheets, to_csv

FORMAT, VERSION = "bilevel-vnt-simulation", 1
_INPUTS = "constants_or_helpers"


class _StoredRun(msgspec.Struct):
    settings: str  # their digest, for this strategy alone
    run: Run


class Store:
    """Opening a folder refuses one that holds anything but the runs of these same settings."""

    def __init__(
        self, folder: FilePath, scenario: Scenario, configurations: list[ConfiguredStrategy]
    ) -> None:
        self.folder = Path(folder)
        common = _common_settings(scenario, configurations[0].solve_options)
        settings = msgspec.json.decode(msgspec.json.encode(common | _own_settings(configurations)))
        self._digests = {
            configured.label: digest(msgspec.json.encode(common | _own_settings([configured])))
            for configured in configurations
        }
        file = self.folder / "settings.json"
        inputs = _code_inputs(configurations)
        if file.exists():
            inputs = self._require_same(file, settings, inputs) | inputs
        else:
            make_empty_folder(self.folder)
        settings |= {_INPUTS: inputs} if inputs else {}
        write_atomically(file, msgspec.json.format(msgspec.json.encode(settings)) + b"\n")
        make_folder(self.folder / "runs")
        require_writable(self._path(configurations[0].label, 1))

    def read(self, label: str, run: int) -> Run | None:
        """None for a run that is missing, damaged or of other settings: it is played again."""
        with suppress(OSError, msgspec.DecodeError):
            stored = msgspec.json.decode(self._path(label, run).read_bytes(), type=_StoredRun)
            named = {(step.strategy, step.run) for step in stored.run.steps}
            if stored.settings == self._digests[label] and named == {(label, run)}:
                return stored.run
        return None

    def write(self, label: str, run: int, result: Run) -> None:
        content = msgspec.json.encode(_StoredRun(self._digests[label], result))
        write_atomically(self._path(label, run), content)

    def write_tables(self, simulation: Simulation) -> None:
        for name in ("steps", "runs", "summary"):
            write_table(self.folder / f"{name}.csv", getattr(simulation, name))

    def _path(self, label: str, run: int) -> Path:
        return self.folder / "runs" / f"run-{run:04}-strategy-{self._digests[label][-12:]}.json"

    def _require_same(
        self, file: Path, settings: dict[str, Any], inputs: dict[str, str]
    ) -> dict[str, str]:
        """Returns the stored digests of what the code refers to. Older folders have none."""
        stored = None
        with suppress(OSError, msgspec.DecodeError):
            stored = msgspec.json.decode(file.read_bytes(), type=dict)
        if stored is None or stored.get("format") != FORMAT:
            raise InputError(f"{file} is not the settings of a simulation; choose another folder")
        before = stored.pop(_INPUTS, {})
        changed = [name for name in stored | settings if stored.get(name) != settings.get(name)]
        if any(before.get(name, now) != now for name, now in inputs.items()):
            changed.append(_INPUTS)
        # A failed start leaves nothing to protect, and no strategy's runs replace another's.
        at_stake = [*self.folder.glob("*.csv")]
        if set(changed) - _own_settings([]).keys():
            at_stake += self.folder.glob("runs/*.json")
        if changed and at_stake:
            changes = [_change(name, stored.get(name), settings.get(name)) for name in changed]
            raise InputError(
                f"{self.folder} holds a simulation with other settings ({'; '.join(changes)}); "
                "choose another folder, or delete this one"
            )
        return before


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    if rows:
        write_atomically(
            path, for_spreadsheets(to_csv(list(rows[0]), [list(row.values()) for row in rows]))
        )


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def make_empty_folder(folder: Path) -> None:
    """Hidden files do not count: a kill can leave the draft of one."""
    make_folder(folder)
    if any(folder.glob("[!.]*")):
        raise InputError(f"{folder} already holds other files; choose a new or empty folder")


def _common_settings(scenario: Scenario, solve_options: SolveOptions) -> dict[str, Any]:
    """What every run's results depend on. The number of runs is not among it, so it can grow."""
    origin = scenario.origin
    return {
        "format": FORMAT,
        "version": VERSION,
        "bilevel_vnt": __version__,
        **(
            {"instance": digest(to_json(origin))}
            if isinstance(origin, Instance)
            else origin.as_recorded()
        ),
        **solve_options.as_recorded(),
        "seed": scenario.seed,
        "steps": scenario.steps,
        "variation": scenario.variation,
        # Version 1 began without these, so their defaults are left out.
        **({"audit_limit": scenario.audit_limit} if scenario.audit_limit else {}),
        **({} if scenario.circuits else {"circuits": False}),
        **({} if scenario.it_share == 1 else {"it_share": scenario.it_share}),
        **({} if scenario.trace is None else {"trace": scenario.trace.digest}),
        **({} if scenario.remap_on == "overflow" else {"remap_on": scenario.remap_on}),
        "models": [code_digest(change) for change in solve_options.recipe.changes],
    }


def _own_settings(configurations: list[ConfiguredStrategy]) -> dict[str, Any]:
    """What only these strategies' runs depend on."""
    return {
        "strategies": [configured.label for configured in configurations],
        "options": [
            c.strategy.parse_options(c.solve_options.strategy_options) for c in configurations
        ],
        "strategy_files": [code_digest(c.file) for c in configurations if c.file is not None],
    }


def _code_inputs(configurations: list[ConfiguredStrategy]) -> dict[str, str]:
    models = configurations[0].solve_options.recipe.changes
    inputs = {f"model {number}": inputs_digest(code) for number, code in enumerate(models, 1)}
    return inputs | {c.label: inputs_digest(c.file) for c in configurations if c.file is not None}


def _change(name: str, old: object, new: object) -> str:
    if name in ("instance", "trace", "models", "strategy_files", "options", _INPUTS):
        return f"other {name.replace('_', ' ')}"
    was, now = (
        "the default" if value is None else msgspec.json.encode(value).decode()
        for value in (old, new)
    )
    return f"{name.replace('_', ' ')} was {was}, not {now}"
