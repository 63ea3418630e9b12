"""`escc generate`: episodes as network files."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import escc_env
from escc_env import InputError, Network, Scenario
from escc_env.files.network_file import network_text
from escc_env.files.writing import new_folder
from escc_env.replaying import distinct_episodes
from escc_env.scenario import INTERFACE
from escc_env.support import limits
from escc_env.support.errors import printable, whole_number
from escc_experiments.cli import common


def save(network: Network, out: Path) -> None:
    escc_env.save_network(network, out)
    sizes = f"{network.n_pairs} pairs, {network.n_relays} relays, {network.n_channels} channels"
    print(printable(f"Wrote {out}: {sizes}"))


def episode_name(number: int, last: int) -> str:
    """The names are of one length, so that their order is that of the numbers."""
    return f"episode-{number:0{len(str(last))}}.json"


def _save_folder(scenario: Scenario, seeds: range, out: Path) -> None:
    with new_folder(out) as scratch:
        for seed in seeds:
            name = episode_name(seed, seeds[-1])
            escc_env.save_network(escc_env.generate(scenario, seed), scratch / name)
    print(printable(f"Wrote {out}: {len(seeds):,} episodes, of seeds {seeds[0]} to {seeds[-1]}"))


def generate(
    context: Context,
    scenario: common.ScenarioOption = "paper",
    seed: Annotated[int, Option(help="The episode's seed, or the first one's.")] = 0,
    episodes: Annotated[int | None, Option(help="Write this many into the folder --out.")] = None,
    settings: common.Settings = None,
    out: Annotated[
        Path | None, Option(help="The file or folder. Default: standard output.")
    ] = None,
) -> None:
    """Save one episode as a network file, or several as a folder."""
    fields = common.overrides(settings)
    chosen = escc_env.load_scenario(scenario, **fields)
    common.warn_of_ignored_fields(fields.keys() & INTERFACE, "a network's file cannot hold it")
    if (distinct := distinct_episodes(chosen)) == 1:
        common.warn_of_ignored(context, ["seed"], "the scenario has only one network")
    if episodes is not None:
        if out is None:
            raise InputError("--episodes: needs --out, the folder to write")
        episodes = whole_number("episodes", episodes, 1, 1_000_000)
        seed = whole_number("seed", seed, 0, limits.MAX_SEED - episodes + 1)
        if distinct and episodes > distinct:
            common.say(f"warning: --episodes: the scenario has only {distinct}, which repeat")
        _save_folder(chosen, range(seed, seed + episodes), out)
    elif out is None:
        print(network_text(escc_env.generate(chosen, seed)), end="")
    else:
        save(escc_env.generate(chosen, seed), out)
