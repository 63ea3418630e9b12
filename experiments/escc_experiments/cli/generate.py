"""`escc generate`: one episode as a network file."""

from pathlib import Path
from typing import Annotated

from typer import Option

import escc_env
from escc_env import Network
from escc_env.lowlevel.inputs import printable
from escc_env.lowlevel.storage import network_text
from escc_experiments.cli import common


def save(network: Network, out: Path) -> None:
    escc_env.save_network(network, out)
    sizes = f"{network.n_pairs} pairs, {network.n_relays} relays, {network.n_channels} channels"
    print(printable(f"Wrote {out}: {sizes}"))


def generate(
    scenario: common.ScenarioOption = "paper",
    seed: Annotated[int, Option(help="The episode's seed.")] = 0,
    settings: common.Settings = None,
    out: Annotated[Path | None, Option(help="The network file. Default: standard output.")] = None,
) -> None:
    """Save one episode as a network file."""
    network = escc_env.generate(
        escc_env.load_scenario(scenario, **common.overrides(settings)), seed
    )
    if out is None:
        print(network_text(network), end="")
    else:
        save(network, out)
