"""Playing a policy's episodes, in whatever process was given the work."""

import time
import traceback
from collections.abc import Sequence
from typing import Any

import gymnasium

from escc_env import ESCCEnv, Scenario
from escc_env.lowlevel.compiling import compile_clock
from escc_experiments.running.named_policies import NamedPolicy
from escc_experiments.running.seeding import seeded_globals
from escc_solvers.policies.optimal import OptimalPolicy
from escc_solvers.policies.playing import Played, play_batched, play_to_end

Row = dict[str, Any]
"""One episode: `seed` and `COLUMNS`, or `seed` and an `error`."""
COLUMNS = (
    "energy_j",
    "transmit_energy_j",
    "blocking_energy_j",
    "radiated_energy_j",
    "blocked_share",
    "decisions",
    "invalid_actions",
    "reconfigurations",
    "moved_pairs",
    "decision_time_s",
    "bound_j",
    "cut_short",
)


def _row(seed: int, played: Played, policy: object = None) -> Row:
    totals, optimal = played.totals, policy if isinstance(policy, OptimalPolicy) else None
    derived = {
        "blocked_share": totals.blocked_time_s / totals.pair_time_s if totals.pair_time_s else 0.0,
        "decision_time_s": played.seconds_per_decision,
        "bound_j": None if optimal is None else min(optimal.bound_j, totals.energy_j),
        "cut_short": None if optimal is None else optimal.cut_short,
    }
    return {"seed": seed} | {c: derived[c] if c in derived else getattr(totals, c) for c in COLUMNS}


def _play_one(entry: NamedPolicy, scenario: Scenario, seed: int) -> Row:
    """With a new environment and policy, so that no episode depends on which came before it."""
    env = gymnasium.make("escc_env:ESCC-v0", scenario=scenario, disable_env_checker=True)
    inner: ESCCEnv = env.unwrapped  # type: ignore[assignment]
    env.action_space.seed(seed)
    policy = entry.factory(env)
    if not callable(policy):
        raise TypeError("a factory must return a function of (observation, info)")
    observation, info = env.reset(seed=seed)
    with compile_clock() as compiling:
        started = time.perf_counter()
        play_to_end(env, policy, observation, info)
        seconds = time.perf_counter() - started - compiling.seconds
    return _row(seed, Played(inner.totals, seconds / max(inner.totals.decisions, 1)), policy)


def describe_error(error: BaseException) -> str:
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"


def play_episodes(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    if entry.batched:
        return list(map(_row, seeds, play_batched(entry.factory, scenario, seeds)))
    rows = []
    for seed in seeds:
        try:
            with seeded_globals(seed):
                rows.append(_play_one(entry, scenario, seed))
        except (Exception, SystemExit) as error:
            rows.append({"seed": seed, "error": describe_error(error)})
    return rows
