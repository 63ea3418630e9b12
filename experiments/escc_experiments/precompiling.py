"""Filling the cache of machine code ahead of time, by making each kind of call once."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from escc_agents.agent import GENERAL
from escc_agents.general import General
from escc_agents.training.trials import Trier
from escc_agents.weights import load_weights
from escc_env import (
    ESCCEnv,
    ESCCVectorEnv,
    ShortlistVectorEnv,
    TeamEnv,
    TeamVectorEnv,
    generate,
    load_scenario,
)
from escc_env.compiling.filling import filling_the_cache
from escc_env.engine.greedy import Prices
from escc_experiments.running.progress_bar import progress_bar
from escc_solvers import bound_j, make_policy, shortlist_policy, solve, team_policy
from escc_solvers.policies.tuning import Trials

_TINY: dict[str, Any] = {"initial_pairs": 3, "relays": 2, "channels": 2, "horizon_s": 2}


def _started(preset: str = "paper") -> ESCCEnv:
    env = ESCCEnv(preset, **_TINY)
    env.reset(seed=0)
    return env


def _queries() -> None:
    env = _started("outage")
    env.step(int(env.added_power_w().argmin()))
    env.network_state()
    env.pair_totals()
    env.reconfigure(env.allocation())
    _started().allocation()
    _started("reuse").network_state()
    env.fork(0)


def _networks() -> None:
    drawn = [load_scenario(preset, **_TINY) for preset in ("paper", "harsh", "mobile", "fading")]
    for scenario in (*drawn, drawn[-1].replace(interference=True)):
        network = generate(scenario, 0)
        network.link_gains()
        replay = ESCCEnv(network)
        replay.reset()
        replay.fork(0, scenario=scenario)


def _batches(kind: type[ESCCVectorEnv], reward: str) -> None:
    for threads in (1, 2):
        envs = kind(2, load_scenario(**_TINY), reward=reward, threads=threads)
        envs.reset(seed=0)
        envs.step(np.zeros(envs.action_space.shape, np.int64))
        envs.close()


def _baselines() -> None:
    env = _started()
    make_policy("grc", env)(*env.observe())
    General(load_weights(GENERAL), env, "", lambda _: (Prices(0.0, 0.0, 0.0), 0.5))(*env.observe())
    shortlist_policy(lambda rows: np.zeros(len(rows), np.int64), env)(*env.observe())


def _teams() -> None:
    env, team = _started("team"), TeamEnv(reward="own", **_TINY)
    make_policy("grc", env, together=True)(*env.observe())
    team_policy(lambda seen: np.zeros(seen.shape[:2], np.int64), env)(*env.observe())
    Trials(env.scenario, [0], together=True).outcomes([Prices(0.0, 0.0, 0.0)])
    team.reset(seed=0)
    team.state()
    team.added_power_w()


def _solvers() -> None:
    by_channel = generate("fading", 0, initial_pairs=20, channels=2, horizon_s=1).at(0)
    for network, frames in ((generate("static", 0), None), (by_channel, 20)):
        solve(network, frames=frames, gap=0.001, blocking_power_w=20)
    solve(generate("reuse", 0, initial_pairs=8, channels=2).at(0))
    for solver in ("grc", "search", "milp"):
        solve(generate("static", 0, **_TINY), solver, gap=0.01)


def _planner(name: str) -> None:
    env = _started("mobile")
    make_policy(name, env, effort=0.01, relay_price_w=0)(*env.observe())


_PARTS: tuple[Callable[[], object], ...] = (
    _started,
    _queries,
    _networks,
    *(
        functools.partial(_batches, kind, reward)
        for kind in (ESCCVectorEnv, ShortlistVectorEnv, TeamVectorEnv)
        for reward in ("energy", "charged")
    ),
    _baselines,
    lambda: Trials(load_scenario(**_TINY), [0]).outcomes([Prices(0.0, 0.0, 0.0)]),
    _teams,
    _solvers,
    functools.partial(_planner, "lookahead"),
    functools.partial(_planner, "hindsight"),
    lambda: bound_j(_started()),
    lambda: bound_j(_started("reuse")),
    lambda: Trier(_started("mobile"), effort=0)(np.zeros((1, 1), np.int64)),
)


def precompile(progress: bool = True) -> Path:
    """Compile the environments, baselines, solvers, planners and bound. Returns the cache's folder.

    What is cached already is only loaded. Raises `InputError` if the cache cannot be written.
    """
    with filling_the_cache() as check, progress_bar("parts", progress) as report:
        for done, part in enumerate(_PARTS):
            report(done, len(_PARTS))
            part()
            folder = check()
        report(len(_PARTS), len(_PARTS))
    return folder
