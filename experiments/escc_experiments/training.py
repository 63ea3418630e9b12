"""Training with several seeds at once."""

import functools
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import escc_agents
from escc_agents.dependencies import require_training
from escc_agents.training.scenarios import named_scenarios
from escc_env import InputError, Scenario
from escc_env.files.folders import check_unrelated
from escc_env.files.writing import replacing
from escc_env.own_episodes import NetworkFunction
from escc_env.presets import Scenarios
from escc_env.support.aliases import StrPath
from escc_env.support.errors import whole_number
from escc_env.support.user_code import import_named, names_code
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers

Files = dict[str, bytes]


def _read(folder: Path) -> Files:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _write(files: Files, folder: Path) -> None:
    for name in sorted(files, key=lambda name: name != "settings.json"):
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise InputError(f"scheduler: a worker sent a file from outside its run: {name!r}")
        with replacing(folder / name) as scratch:
            scratch.write_bytes(files[name])


def _repeating(scenarios: Mapping[str, Scenario]) -> set[str]:
    """The names of the functions that give their first network again, in this process."""
    functions = {name: scenario.networks for name, scenario in scenarios.items()}
    return {
        n for n, f in functions.items() if isinstance(f, NetworkFunction) and f.at(0) == f.first
    }


def _train_here(folder: Path, options: dict[str, Any], repeating: set[str]) -> Files:
    for name in repeating - _repeating(options["scenario"]):
        raise InputError(
            f"scenario: {name} gives a worker other networks than this process, so it depends on "
            "something that was set after its module's import; use functools.partial, or jobs=1"
        )
    escc_agents.train(folder, **options)
    return {}


def _train_away(files: Files, options: dict[str, Any], repeating: set[str]) -> Files:
    """On a cluster's worker, which need share no disk with us."""
    with tempfile.TemporaryDirectory() as folder:
        _write(files, Path(folder))
        _train_here(Path(folder), options, repeating)
        return _read(Path(folder))


def train_seeds(
    out: StrPath,
    seeds: Sequence[int],
    scenario: Scenarios = "paper",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> list[Path]:
    """`escc_agents.train` once for each seed, in `out/seed-N`. Returns those folders."""
    require_training()
    workers = Workers(jobs, scheduler).checked()
    seeds = [whole_number("seeds", seed, 0, 2**31 - 1) for seed in seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds: needs at least one, and none twice")
    folders = [Path(out, f"seed-{seed}") for seed in seeds]
    # Files and the user's code are read here, where they are.
    options["scenario"] = named_scenarios(scenario, folders[0])
    if isinstance(network := options.get("network"), str) and names_code(network):
        options["network"] = import_named("network", network)
    for option in ("start", "imitate"):
        if options.get(option) is not None:
            from escc_agents.training.export import read_weights  # loads torch

            options[option] = read_weights(option, options[option])
    for folder in folders:
        check_unrelated(folder)
    repeating = _repeating(options["scenario"]) if workers != Workers() else set()
    tasks = [
        functools.partial(_train_here, folder.resolve(), options | {"seed": seed}, repeating)
        if scheduler is None
        else functools.partial(_train_away, _read(folder), options | {"seed": seed}, repeating)
        for seed, folder in zip(seeds, folders)
    ]
    lost = []
    with progress_bar("seeds", progress) as report:
        report(0, len(tasks))
        for done, (index, files) in enumerate(workers.run(tasks), 1):
            if isinstance(files, WorkerLostError):
                lost.append(f"seed {seeds[index]}: {files}")
            else:
                _write(files, folders[index])
            report(done, len(tasks))
    if lost:
        raise WorkerLostError("; ".join(lost))
    return folders
