"""Playing the episodes that a caller asked for, in whatever process was given the work."""

import contextlib
import functools
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from escc_agents.sb3_models import Model, is_model
from escc_env import (
    ESCCEnv,
    ESCCVectorEnv,
    InputError,
    Network,
    Scenario,
    ShortlistVectorEnv,
    Totals,
    features,
)
from escc_env.description import describe
from escc_env.env import simulator_of
from escc_env.fields.terms import PENALTIES, TERMS
from escc_env.own_episodes import NetworkFunction
from escc_env.replaying import narrowed
from escc_env.support.digests import digest
from escc_env.support.errors import NetworkFunctionError, describe_error, show
from escc_experiments.running.columns import (
    BOUND,
    CLAIRVOYANT,
    COLUMNS,
    MEASURES,
    TERM_COLUMNS,
    Row,
)
from escc_experiments.running.measuring import Script, measured
from escc_experiments.running.named_policies import NamedPolicy
from escc_experiments.running.seeding import run_seeded
from escc_solvers.policies.optimal import OptimalPolicy
from escc_solvers.policies.playing import check_played, play_batched, play_to_end
from escc_solvers.policies.teamed import is_played_by_a_team

BATCH = 256
"""The most episodes in a task. All policies finish so many seeds before any starts on the next."""


class _Drawn(NetworkFunction):
    """A function, with the networks that it gave the caller for some seeds."""

    def __init__(self, function: NetworkFunction, held: dict[int, Network]) -> None:
        vars(self).update(vars(function))
        self._held = held

    def at(self, seed: int) -> Network:
        return self._held.get(seed) or super().at(seed)


class Draws:
    """Draws a function's scored networks in the caller's process, once for all policies.

    A function that counts its calls would otherwise give each policy another network.
    """

    def __init__(self, function: NetworkFunction, first_seed: int, redrawn: bool) -> None:
        """Stored and spread work can be `redrawn`. It must then come out as it first did."""
        self._function, self._digests = function, dict[int, str]()
        self._at = functools.lru_cache(BATCH)(self._checked if redrawn else function.at)
        for _ in range(2):  # so that a function that does not repeat is refused at once
            self._checked(first_seed)

    def _checked(self, seed: int) -> Network:
        network = self._function.at(seed)
        if self._digests.setdefault(seed, found := digest(network)) != found:
            cause = "gave two different networks; draw only from its argument"
            raise self._function.fault(seed, cause)
        return network

    def digest_at(self, seed: int) -> str:
        if seed not in self._digests:
            self._at(seed)
        return self._digests[seed]

    def of(self, seeds: Sequence[int]) -> NetworkFunction:
        return _Drawn(self._function, {seed: self._at(seed) for seed in seeds})


class Asked:
    """The episodes of some seeds under one scenario, and the names that they are stored under."""

    def __init__(self, scenario: Scenario, seeds: range, draws: Draws | None) -> None:
        self.scenario, self.seeds, self._draws = scenario, seeds, draws
        self.by_function = draws is not None

    @functools.cached_property
    def digest(self) -> str:
        return digest(json.dumps(describe(self.scenario), sort_keys=True).encode())[-16:]

    def name(self, seed: int) -> str:
        """It stands for everything that makes the episode: its seed, network and rules."""
        network = "" if self._draws is None else f"@{self._draws.digest_at(seed)[-16:]}"
        return f"{seed}{network}#{self.digest}"

    def part(self, seeds: Sequence[int]) -> Scenario:
        """The scenario with the very networks of these seeds, to send to whoever plays them."""
        if self._draws is None:
            return narrowed(self.scenario, seeds)
        return self.scenario.model_copy(update={"networks": self._draws.of(seeds)})


Observer = Callable[[ESCCEnv], object]


class _RefusedError(InputError):
    """A policy cannot be made for the scenario. That is bad input, and no episode's failure."""


def _is_clairvoyant(policy: object) -> bool:
    return bool(getattr(policy, "clairvoyant", False))


def _row(seed: int, totals: Totals, policy: object, env: ESCCEnv | ESCCVectorEnv) -> Row:
    def share(seconds: float) -> float:
        return seconds / totals.pair_time_s if totals.pair_time_s else 0.0

    known = dict(vars(totals))
    known |= {"energy_j": totals.energy_j, "blocked_share": share(totals.blocked_time_s)}
    spent_j = sum(known[term.name] for term in TERMS if term not in PENALTIES)
    known["mbit_per_j"] = totals.delivered_mbit / spent_j if spent_j else 0.0
    known["throughput_mbps"] = totals.delivered_mbit / totals.time_s
    known |= {column: known[term.name] for column, term in TERM_COLUMNS.items()}
    for measure in features.MEASURES:
        if measure.share and known[measure.name] is not None:
            known[measure.share] = share(known[measure.name])
    if isinstance(policy, OptimalPolicy):
        known |= {"bound_j": min(policy.bound_j, totals.energy_j), "cut_short": policy.cut_short}
    row: Row = {"seed": seed, **dict.fromkeys(COLUMNS)}
    row |= {column: known[column] for column in MEASURES if known.get(column) is not None}
    if _is_clairvoyant(policy):
        row["kind"] = CLAIRVOYANT
    if is_played_by_a_team(env):
        row["team"] = True
    return row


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


def _made(entry: NamedPolicy, env: object) -> tuple[Any, Callable[..., Any]]:
    """The environment within the factory's wrappers, if it has any, and its policy."""
    try:
        made = entry.factory(env)
        wrapped, policy = made if isinstance(made, tuple) and len(made) == 2 else (env, made)
        if is_model(policy):
            policy = Model(policy)(wrapped)
    except (NetworkFunctionError, _RefusedError):
        raise
    except InputError as error:
        raise _RefusedError(f"policy {show(entry.label)}: {error}") from error
    if not callable(policy):
        raise TypeError("a factory must return a function of (observation, info), or an SB3 model")
    return wrapped, policy


@contextlib.contextmanager
def _scoring(env: ESCCEnv | ESCCVectorEnv, policy: object) -> Iterator[None]:
    """Meanwhile the environment keeps its future from a fair policy."""
    simulator_of(env).scored = not _is_clairvoyant(policy)
    try:
        yield
    finally:
        simulator_of(env).scored = False


def _keeping_equal_shares(observer: Observer | None) -> Observer:
    """The paper's rule gives a channel's pairs equal shares. A controller could set better ones."""

    def observe(env: ESCCEnv) -> None:
        if env.totals.reconfigurations:
            now = env.allocation()
            channels, shares = now.channel[now.channel >= 0], now.share[now.channel >= 0]
            if not np.allclose(shares * np.bincount(channels)[channels], 1):
                raise InputError(
                    "it set shares that time_sharing=paper gives no other policy; leave them out, "
                    "as in Allocation(channel, relay), or set time_sharing=optimal"
                )
        if observer is not None:
            observer(env)

    return observe


def _play_in_sb3(envs: Any, policy: Callable[..., Any], seed: int) -> None:
    envs.seed(seed)
    observation, dones = envs.reset(), [False]
    infos = envs.unwrapped.reset_infos
    while not dones[0]:
        observation, _, dones, infos = envs.step(np.reshape(policy(observation, infos[0]), 1))


def _listed(entry: NamedPolicy) -> dict[str, Any]:
    return {"size": entry.size, "reward": "energy"}


def play_one(
    entry: NamedPolicy, scenario: Scenario, seed: int, observer: Observer | None = None
) -> Row:
    """With a new environment and policy, so that no episode depends on which came before it."""
    name, options = ("ESCC-v0", {}) if entry.size is None else ("ESCC-Shortlist-v0", _listed(entry))
    env = _OneEpisode(gymnasium.make(name, scenario=scenario, disable_env_checker=True, **options))
    inner: ESCCEnv = env.unwrapped  # type: ignore[assignment]
    env.action_space.seed(seed)
    scripts = [(Script(inner), 0)] if entry.measures else []
    wrapped, policy = _made(entry, env)
    env.scoring, inner.observer = True, observer or inner.observer
    if scenario.time_sharing == "paper":
        inner.observer = _keeping_equal_shares(inner.observer)
    with _scoring(inner, policy):
        if hasattr(wrapped, "step_async"):
            _play_in_sb3(wrapped, policy, seed)
        else:
            play_to_end(wrapped, policy, *wrapped.reset(seed=seed))
    check_played(inner, scenario, [seed])
    rows = [_row(seed, inner.totals, policy, inner)]
    return (measured(rows, scripts, entry.measures, scenario) if entry.measures else rows)[0]


def _play_together(entry: NamedPolicy, scenario: Scenario, seeds: Sequence[int]) -> list[Row]:
    latest: list[Any] = []
    scripts: list[tuple[Script, int]] = []
    scoring = contextlib.ExitStack()

    def noting(envs: ESCCVectorEnv) -> tuple[Any, Callable[..., Any]]:
        scoring.close()  # a large task is played in several batches
        if entry.measures:
            scripts.extend(itertools.product([Script(envs)], range(envs.num_envs)))
        wrapped, policy = _made(entry, envs)
        scoring.enter_context(_scoring(envs, policy))
        latest[:] = policy, envs
        return wrapped, policy

    kind = functools.partial(ShortlistVectorEnv, **_listed(entry)) if entry.size else ESCCVectorEnv
    with scoring:
        episodes = play_batched(noting, scenario, seeds, kind)
    rows = [_row(seed, totals, *latest) for seed, totals in zip(seeds, episodes)]
    return measured(rows, scripts, entry.measures, scenario) if entry.measures else rows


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
    except (NetworkFunctionError, _RefusedError):
        raise
    except (Exception, SystemExit) as error:
        if not entry.users_code and (entry.batched or isinstance(error, InputError)):
            raise
        return [{"seed": seed, "error": describe_error(error)} for seed in seeds]


def watch(entry: NamedPolicy, scenario: Scenario, seed: int, observer: Observer) -> Row:
    """Play under an observer. A user's batched policy plays first, and is then imitated."""
    if not (entry.batched and entry.users_code):
        return play_one(entry, scenario, seed, observer)
    actions: list[int] = []

    def noting(envs: ESCCVectorEnv) -> tuple[Any, Callable[..., Any]]:
        wrapped, policy = _made(entry, envs)

        def act(observation: object, info: object) -> Any:
            actions.append(int(np.ravel(chosen := policy(observation, info))[0]))
            return chosen

        vars(act)["clairvoyant"] = _is_clairvoyant(policy)
        return wrapped, act

    (row,) = _play_together(entry._replace(factory=noting), scenario, [seed])
    imitator = entry._replace(factory=lambda env: lambda observation, info: actions.pop(0))
    play_one(imitator, scenario, seed, observer)
    return row
