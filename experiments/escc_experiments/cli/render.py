"""`escc render`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import escc_env
import escc_solvers
from escc_env import ESCCEnv, InputError
from escc_env.lowlevel.inputs import describe_error, printable, whole_number
from escc_experiments.cli import common
from escc_experiments.cli.solve import static_part
from escc_experiments.comparison import Failure
from escc_experiments.running.named_policies import resolve
from escc_experiments.running.specs import name_of


def render(
    file: Annotated[str | None, Argument(help="A network file, in place of --scenario.")] = None,
    out: Annotated[
        Path, Option(help=".png, .svg or .pdf for a solved network; .gif for an episode.")
    ] = Path("network.png"),
    scenario: common.ScenarioOption = "paper",
    seed: Annotated[int, Option(help="The episode's seed.")] = 0,
    settings: common.Settings = None,
    policy: Annotated[str, Option(help="GIF: who plays, as for compare.")] = "grc",
    pictures: Annotated[int, Option(help="GIF: the number of pictures.")] = 41,
    allow_pickle: common.AllowPickle = False,
    solver: common.SolverOption = "exact",
    frames: common.Frames = None,
    time_limit: common.TimeLimit = 10.0,
    at: common.At = None,
) -> None:
    """Draw a solved network, or animate an episode."""
    from escc_experiments.reports.pictures import (
        save_episode,  # loads matplotlib
        save_solution,  # loads matplotlib
    )

    suffix = out.suffix.lower()
    if suffix not in (".png", ".svg", ".pdf", ".gif"):
        raise InputError(f"--out: {out} must end in .png, .svg, .pdf or .gif")
    if name_of(policy) == "bound":
        raise InputError(
            "--policy: bound is a number and takes no actions, so there is nothing to draw; "
            "optimal shows the allocations that come closest to it"
        )
    chosen = escc_env.load_scenario(file or scenario, **common.overrides(settings))
    if suffix == ".gif":
        (entry,) = resolve([policy], [ESCCEnv(chosen)], allow_pickle)
        try:
            save_episode(chosen, entry, seed, whole_number("pictures", pictures, 2, 1000), out)
        except Exception as error:
            if isinstance(error, InputError) or not entry.users_code:
                raise
            common.say(f"error: {Failure(policy, seed, describe_error(error))}")
            raise Exit(1) from None
    else:
        at = 0.0 if at is None and chosen.network is None else at
        network = static_part(escc_env.generate(chosen, seed), at)
        result = escc_solvers.solve(network, solver, frames=frames, time_limit_s=time_limit)
        save_solution(network, result, out)
    print(printable(f"Wrote {out}"))
