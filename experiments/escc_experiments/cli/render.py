"""`escc render`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

import escc_env
import escc_solvers
from escc_env import ESCCEnv, InputError
from escc_env.fields.rules import RULE_FIELDS
from escc_env.replaying import distinct_episodes
from escc_env.scenario import INTERFACE
from escc_env.support.errors import describe_error, printable, whole_number
from escc_experiments.cli import common
from escc_experiments.running.named_policies import name_of, resolve
from escc_experiments.scores import Failure
from escc_solvers.static.solving import static_part

_SOLVING = ("solver", "frames", "time_limit")
_COUNTED = {"objective", "circuit_power_w", "admission_control", "blocking_power_w"}
"""The rules that a solver follows."""


def render(
    context: Context,
    file: Annotated[str | None, Argument(help="A network file, in place of --scenario.")] = None,
    out: Annotated[
        Path, Option(help=".png, .svg or .pdf for one moment; .gif for an episode.")
    ] = Path("network.png"),
    scenario: common.ScenarioOption = "paper",
    seed: Annotated[int, Option(help="The episode's seed.")] = 0,
    settings: common.Settings = None,
    policy: Annotated[
        str, Option(help="Who plays, as for compare. Without it, a still picture is solved.")
    ] = "grc",
    pictures: Annotated[int, Option(help="GIF: the number of pictures.")] = 41,
    allow_pickle: common.AllowPickle = False,
    solver: common.SolverOption = "exact",
    frames: common.Frames = None,
    time_limit: common.TimeLimit = 10.0,
    at: common.At = None,
) -> None:
    """Draw a solved network or a moment of an episode, or animate the episode."""
    from escc_experiments.reports import pictures as drawing  # loads matplotlib

    suffix = out.suffix.lower()
    if suffix not in (".png", ".svg", ".pdf", ".gif"):
        raise InputError(f"--out: {out} must end in .png, .svg, .pdf or .gif")
    if name_of(policy) == "bound":
        raise InputError(
            "--policy: bound is a number and takes no actions, so there is nothing to draw; "
            "optimal shows the allocations that come closest to it"
        )
    fields = common.overrides(settings)
    chosen = escc_env.load_scenario(file or scenario, **fields)
    if file:
        common.warn_of_ignored(context, ["scenario"], "a network file is given")
    if suffix == ".gif":
        common.warn_of_ignored(context, ["at"], "a GIF shows the whole episode")
    else:
        common.warn_of_ignored(context, ["pictures"], "only a GIF has several")
    if suffix == ".gif" or common.typed(context, "policy"):
        common.warn_of_ignored(context, _SOLVING, f"the policy {policy} plays, and no solver")
        (entry,) = resolve([policy], [ESCCEnv(chosen)], allow_pickle)
        try:
            if suffix == ".gif":
                count = whole_number("pictures", pictures, 2, 1000)
                drawing.save_episode(chosen, entry, seed, count, out)
            else:
                drawing.save_moment(chosen, entry, seed, at or 0.0, out)
        except Exception as error:
            if isinstance(error, InputError) or not entry.users_code:
                raise
            common.say(f"error: {Failure(policy, seed, describe_error(error))}")
            raise Exit(1) from None
    else:
        cause = "a solver serves every pair at one moment; give --policy to play the episode"
        common.warn_of_ignored(context, ["allow_pickle"], cause)
        common.warn_of_ignored_fields(fields.keys() & {*RULE_FIELDS, *INTERFACE} - _COUNTED, cause)
        if distinct_episodes(chosen) == 1:
            common.warn_of_ignored(context, ["seed"], "the scenario has only one network")
        at = 0.0 if at is None and chosen.network is None else at
        network = static_part(escc_env.generate(chosen, seed), at)
        result = escc_solvers.solve(network, solver, frames=frames, time_limit_s=time_limit)
        drawing.save_solution(network, result, out)
    print(printable(f"Wrote {out}"))
