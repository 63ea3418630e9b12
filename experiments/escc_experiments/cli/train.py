"""`escc train`."""

import json
import os
import shlex
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import escc_agents
from escc_agents.training.scenarios import named_scenarios
from escc_env import InputError, Scenario, load_scenario
from escc_env.files.folders import SETTINGS_FILE
from escc_env.presets import part_of
from escc_env.replaying import distinct_episodes
from escc_env.scenario import INTERFACE
from escc_env.support.errors import printable
from escc_env.support.user_code import names_code
from escc_experiments.cli import common
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.training import train_seeds


def _say_what_validated(folder: Path) -> None:
    file = folder / SETTINGS_FILE
    for name, kept in json.loads(file.read_bytes())["validation_networks"].items():
        shown = ", ".join(map(str, kept[:3])) + (f", ... (all are in {file})" if kept[3:] else "")
        print(printable(f"{name}: validated on {len(kept)} networks kept out of training: {shown}"))


def _as_a_path(folder: Path) -> str:
    """A bare word might be the name of a policy."""
    return os.path.join(os.curdir, folder) if len(folder.parts) == 1 else str(folder)


def _has_unseen(name: str, fields: dict[str, Any]) -> bool:
    """Whether `escc compare` scores this scenario on episodes that training never met."""
    if name == "family" or part_of(name, "test") != name:
        return True
    with warnings.catch_warnings(action="ignore"):  # they were given before the training
        return distinct_episodes(load_scenario(name, **fields)) is None


def train(
    context: Context,
    scenario: Annotated[
        str, Option(help="One scenario, several separated by commas, or family.")
    ] = "paper",
    out: Annotated[Path, Option(help="The run's folder; a rerun resumes.")] = Path("runs/agent"),
    steps: Annotated[int, Option(help="Decisions to train on.")] = 2_000_000,
    seed: Annotated[int | None, Option(help="Default: 0.")] = None,
    seeds: Annotated[str | None, Option(help="Several seeds, each in OUT/seed-N.")] = None,
    algorithm: Annotated[
        str, Option("--algorithm", "--algo", help="maskable-ppo, ppo, a2c, dqn or rollouts.")
    ] = "maskable-ppo",
    network: Annotated[
        str,
        Option(help="scoring, general, shortlist, SB3's stock network, or your own file.py:Class."),
    ] = "scoring",
    shaping: Annotated[bool, Option(help="Charge each decision its expected energy.")] = True,
    envs: Annotated[int | None, Option(help="Environments in the batch.")] = None,
    validation_episodes: Annotated[int, Option(help="For each point of the curve.")] = 256,
    settings: common.Settings = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    start: Annotated[
        str | None,
        Option(help="Go on from an agent: general, a run's folder or a file."),
    ] = None,
    imitate: Annotated[
        str | None, Option(help="With rollouts, imitate this agent on the presets that it learned.")
    ] = None,
) -> None:
    """Train an agent with Stable-Baselines3."""
    fields = common.overrides(settings)
    scenarios: dict[str, Scenario] = {}
    for name in scenario.split(","):
        scenarios |= named_scenarios(name, out, **fields)
    if len(scenarios) <= scenario.count(","):
        raise InputError("--scenario: each needs a different name")
    if seed is not None and seeds is not None:
        raise InputError("give --seed or --seeds, not both")
    if jobs != 1 and "," not in (seeds or "") and scheduler is None:
        common.warn_of_ignored(context, ["jobs"], "only several --seeds train side by side")
    if algorithm == "rollouts":
        common.warn_of_ignored(context, ["shaping"], "rollouts learns from no reward")
    if all(chosen.network is not None for chosen in scenarios.values()):
        common.warn_of_ignored(context, ["validation_episodes"], "there is only one network")
    if network == "shortlist":
        unused = fields.keys() & INTERFACE
        common.warn_of_ignored_fields(unused, "the shortlist has its own observation and actions")
    options: dict[str, Any] = {
        "steps": steps,
        "algorithm": algorithm,
        "network": network,
        "start": start,
        "imitate": imitate,
        "shaping": shaping,
        "envs": envs,
        "validation_episodes": validation_episodes,
    }
    if seeds is not None or scheduler is not None:
        numbers = [common.value_of(part) for part in (seeds or str(seed or 0)).split(",")]
        folders = train_seeds(out, numbers, scenarios, jobs=jobs, scheduler=scheduler, **options)
    else:
        with progress_bar("steps", True) as report:
            curve = escc_agents.train(out, scenarios, seed=seed or 0, progress=report, **options)
        if any(point["steps"] >= steps for point in curve[:-1]):
            common.say(f"warning: --steps: {out} has trained for {curve[-1]['steps']:,} already")
        for name, energy in curve[-1]["energy_j"].items():
            first = curve[0]["energy_j"][name]
            print(printable(f"{name}: validation energy went from {first:.4g} J to {energy:.4g} J"))
        folders = [out]
    _say_what_validated(folders[0])
    paths = ",".join(map(_as_a_path, folders)) + (" --allow-pickle" if names_code(network) else "")
    unseen = [name for name in scenario.split(",") if _has_unseen(name, fields)]
    where = ["--scenario", (*unseen, "OTHER")[0]] * (unseen[:1] not in (["paper"], ["family"]))
    where += [word for setting in settings or () for word in ("--set", setting)]
    hint = f"escc compare --policies grc,tuned,{paths} {shlex.join(where)}".rstrip()
    other = "" if unseen else " on OTHER networks, which it has not seen,"
    print(printable(f"Score it{other} with: {hint}"))
