"""Running a preset's simulations, each in a folder of its own."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import PRESETS, Preset
from bilevel_vnt.experiments.simulation.configured_strategies import configure_strategies
from bilevel_vnt.experiments.simulation.store import make_empty_folder
from bilevel_vnt.experiments.simulation.studies import Study, play_missing_runs
from bilevel_vnt.io.arguments import whole_number


def find_preset(name: str, runs: int | None = None) -> Preset:
    """With `runs` at every k, if given."""
    if name not in PRESETS:
        raise InputError(
            f"there is no preset {name!r}{near_miss(name, PRESETS)}; "
            f"choose from {', '.join(PRESETS)}"
        )
    preset = PRESETS[name]
    if runs is None:
        return preset
    runs = whole_number("runs", runs, 1)
    scales = {k: size._replace(runs=runs) for k, size in preset.scales.items()}
    return replace(preset, scales=scales, enumerations=min(runs, preset.enumerations))


def reproduce(
    preset: Preset,
    folder: Path,
    solve_options: SolveOptions,
    options: Mapping[str, Any],
    workers: Workers,
    progress: Progress | None = None,
) -> Measurements:
    """Play the runs that the folder lacks. All strategies of a case meet the same demands."""
    sizes = preset.simulations()
    labels = list(dict.fromkeys(strategy for _, strategy in sizes))
    configurations = {c.label: c for c in configure_strategies(labels, solve_options, options)}
    if not (folder / "simulations").is_dir():
        make_empty_folder(folder)
    studies = {}
    for (case, strategy), size in sizes.items():
        scenario = preset.scenario(case, size, solve_options.seed or 0)
        names = (f"{case.load}-k{case.k}-mix{case.mix}-circuits-{case.circuits}", strategy)
        place = folder.joinpath("simulations", *(re.sub("[:,=]", "-", name) for name in names))
        configured = configurations[strategy]
        limited = replace(configured.solve_options, time_limit=size.time_limit)
        studies[case, strategy] = Study(
            scenario, [replace(configured, solve_options=limited)], size.runs, place
        )
    play_missing_runs(list(studies.values()), workers, progress, past_refusals=True)
    traces = {
        key: [trace for _, run in sorted(study.finished.items()) for trace in run.traces]
        for key, study in studies.items()
    }
    simulations = {key: study.conclude() for key, study in studies.items()}
    refusals = {strategy: s.refusal for (_, strategy), s in studies.items() if s.refusal}
    return Measurements(preset, simulations, traces, refusals)
