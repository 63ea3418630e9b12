"""Playing a policy's episodes, in whatever process was given the work."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from escc_agents.sb3_models import Model, is_model
from escc_env import ESCCEnv, ESCCVectorEnv, Scenario, ShortlistVectorEnv
from escc_env.lowlevel.compiling import compile_clock
from escc_env.lowlevel.episodes import TERMS, Meter
from escc_env.lowlevel.inputs import NetworkFunctionError, describe_error
from escc_experiments.running.columns import (
    BOUND,
    CLAIRVOYANT,
    COLUMNS,
    MEASURES,
    TERM_COLUMNS,
    Row,
)
from escc_experiments.running.named_policies import NamedPolicy
from escc_experiments.running.seeding import run_seeded
from escc_solvers.policies.optimal import OptimalPolicy
from escc_solvers.policies.outcome import check_played
from escc_solvers.policies.playing import Factory, Played, play_batched, play_to_end


def _row(seed: int, played: Played, policy: object) -> Row:
    totals = played.totals
    known = totals._asdict() | {
        "energy_j": totals.energy_j,
        "blocked_share": totals.blocked_time_s / totals.pair_time_s if totals.pair_time_s else 0.0,
        "decision_time_s": played.seconds_per_decision,
        "bound_j": None,
        "cut_short": None,
    }
    if "outage_s" in known:
        known["outage_share"] = totals.outage_s / totals.pair_time_s if totals.pair_time_s else 0.0
    if isinstance(policy, OptimalPolicy):
        moves_j = sum(getattr(totals, term.name) for term in TERMS if Meter.MOVES in term.meters)
        known["bound_j"] = min(policy.bound_j, totals.energy_j - moves_j)
        known["cut_short"] = policy.cut_short
    for column, term in TERM_COLUMNS.items():
        if term.name in known:
            known[column] = known[term.name]
    row = {"seed": seed} | {c: known[c] for c in MEASURES if c in known}
    return row | ({"kind": CLAIRVOYANT} if getattr(policy, "clairvoyant", False) else {})


def _bound_rows(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    env, rows = ESCCEnv(scenario), []
    for seed in seeds:
        env.reset(seed=seed)
        known = dict.fromkeys(("energy_j", "bound_j"), entry.factory(env))
        rows.append({"seed": seed, **dict.fromkeys(COLUMNS), **known, "kind": BOUND})
    return rows


class _OneEpisode(gymnasium.Wrapper[Any, Any, Any, Any]):
    """SB3's wrappers reset by themselves at the end, which would lose the episode's totals."""

    scoring = False
    _last: tuple[Any, dict[str, Any]] | None = None

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        if result[2] and self.scoring:
            self._last = result[0], result[4]
        return result

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._last or self.env.reset(seed=seed, options=options)


def _made(factory: Factory, env: object) -> tuple[Any, Callable[..., Any]]:
    """The environment within the factory's wrappers, if it has any, and its policy."""
    made = factory(env)
    wrapped, policy = made if isinstance(made, tuple) and len(made) == 2 else (env, made)
    if is_model(policy):
        policy = Model(policy)(wrapped)
    if not callable(policy):
        raise TypeError("a factory must return a function of (observation, info), or an SB3 model")
    return wrapped, policy


def _play_in_sb3(envs: Any, policy: Callable[..., Any], seed: int) -> None:
    envs.seed(seed)
    observation, dones = envs.reset(), [False]
    infos = envs.unwrapped.reset_infos
    while not dones[0]:
        observation, _, dones, infos = envs.step(np.reshape(policy(observation, infos[0]), 1))


def _listed(entry: NamedPolicy) -> dict[str, Any]:
    return {"size": entry.size, "reward": "energy"}


def play_one(
    entry: NamedPolicy,
    scenario: Scenario,
    seed: int,
    observer: Callable[[ESCCEnv], None] | None = None,
) -> Row:
    """With a new environment and policy, so that no episode depends on which came before it."""
    name, options = ("ESCC-v0", {}) if entry.size is None else ("ESCC-Shortlist-v0", _listed(entry))
    env = _OneEpisode(gymnasium.make(name, scenario=scenario, disable_env_checker=True, **options))
    inner: ESCCEnv = env.unwrapped  # type: ignore[assignment]
    env.action_space.seed(seed)
    wrapped, policy = _made(entry.factory, env)
    env.scoring, inner.observer = True, observer or inner.observer
    with compile_clock() as compiling:
        if hasattr(wrapped, "step_async"):
            started = time.perf_counter()
            _play_in_sb3(wrapped, policy, seed)
        else:
            observation, info = wrapped.reset(seed=seed)
            started = time.perf_counter() - compiling.seconds
            play_to_end(wrapped, policy, observation, info)
        seconds = time.perf_counter() - started - compiling.seconds
    check_played(inner, scenario, [seed])
    return _row(seed, Played(inner.totals, seconds / max(inner.totals.decisions, 1)), policy)


def _play_together(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    policy = None

    def noting(envs: ESCCVectorEnv) -> tuple[Any, Callable[..., Any]]:
        nonlocal policy
        wrapped, policy = _made(entry.factory, envs)
        return wrapped, policy

    kind = functools.partial(ShortlistVectorEnv, **_listed(entry)) if entry.size else ESCCVectorEnv
    episodes = play_batched(noting, scenario, seeds, kind)
    return [_row(seed, played, policy) for seed, played in zip(seeds, episodes)]


def _play(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    if entry.is_bound:
        return _bound_rows(entry, scenario, seeds)
    if entry.batched:
        return _play_together(entry, scenario, seeds)
    return [play_one(entry, scenario, seed) for seed in seeds]


def play_episodes(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    """One batch, or one episode of a policy that takes no batches. If it fails, all of it does."""
    try:
        return run_seeded(seeds[0], lambda: _play(entry, scenario, seeds))
    except NetworkFunctionError:
        raise
    except (Exception, SystemExit) as error:
        if entry.batched and not entry.users_code:
            raise
        return [{"seed": seed, "error": describe_error(error)} for seed in seeds]


def watch(
    entry: NamedPolicy, scenario: Scenario, seed: int, observer: Callable[[ESCCEnv], None]
) -> Row:
    """Play under an observer. A user's batched policy plays first, and is then imitated."""
    if not (entry.batched and entry.users_code):
        return play_one(entry, scenario, seed, observer)
    actions: list[int] = []

    def noting(envs: ESCCVectorEnv) -> tuple[Any, Callable[..., Any]]:
        wrapped, policy = _made(entry.factory, envs)

        def act(observation: object, info: object) -> Any:
            actions.append(int(np.ravel(chosen := policy(observation, info))[0]))
            return chosen

        vars(act)["clairvoyant"] = getattr(policy, "clairvoyant", False)
        return wrapped, act

    (row,) = _play_together(entry._replace(factory=noting), scenario, [seed])
    imitator = entry._replace(factory=lambda env: lambda observation, info: actions.pop(0))
    play_one(imitator, scenario, seed, observer)
    return row
