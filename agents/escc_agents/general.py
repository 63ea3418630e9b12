"""`general`: a learned network's corrections on top of `tuned`, trusted as far as they help.

It tries four trusts on some episodes, and keeps the best only if it clearly beats `tuned` on
further ones. With batteries, draining a relay counts at `tuned`'s price in full, so a trust of 1 is
not tried. On late links `tuned` picks a level by a rule, and so counts another level as dearer by
the difference in cost, in either direction.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_agents.agent import GENERAL, Agent
from escc_agents.weights import AgentWeights, load_weights
from escc_env import ESCCEnv, InputError, Scenario
from escc_env.catalogue.entries import Entry
from escc_env.engine.actions import NONE
from escc_env.engine.greedy import Prices
from escc_env.env import simulator_of
from escc_env.fields.levels import levels_of
from escc_env.presets import ScenarioLike
from escc_env.runtime.simulator import Observation
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import real_number, unknown, whole_number
from escc_solvers.policies.folds import Fold, Plan, plan_fit
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policies.playing import play_batched
from escc_solvers.policies.prices import PerEpisode, greedy_prices
from escc_solvers.policies.trusting import choose_mixed
from escc_solvers.policies.tuned import (
    Fit,
    FitCache,
    Fits,
    Report,
    clearly_less,
    fit_tuned,
    fitted_settings,
    span,
)
from escc_solvers.policies.tuning import Trials
from escc_solvers.policy import Policy, unwrap

OPTIONS = ("trust", "seed")
_TRUSTS = (0.25, 0.5, 0.75, 1.0)
_WORK = 11_000_000
"""For the whole search and check of the trust. A unit is roughly a microsecond."""
_SCORED_AT_ONCE = 64_000
"""Actions. The network's arrays for more would outgrow the processor's cache."""
Fitted = Callable[[Entry], tuple[Prices, float]]
"""Gives an episode's prices and its trust."""


def _silent_on_draining(weights: AgentWeights) -> AgentWeights:
    return weights._replace(
        arrays={**weights.arrays, "drain_gate": 0 * weights.arrays["drain_gate"]}
    )


def _row(fitted: Fitted, entry: Entry) -> tuple[float, ...]:
    """Draining a relay counts at the fitted price in full, which beats the network's own."""
    prices, trust = fitted(entry)
    return *prices._replace(drain_w=prices.drain_w and prices.drain_w / (1 - trust)), trust


class General(OwnsArrays, Policy):
    """`name` stands for `fitted` in what an environment remembers of it."""

    def __init__(self, weights: AgentWeights, env: object, name: str, fitted: Fitted) -> None:
        self.network, self.env = Agent(_silent_on_draining(weights)).fitted_to(env), unwrap(env)
        self._ownership = Ownership(env)
        self._rows = PerEpisode(simulator_of(self.env), name, functools.partial(_row, fitted))

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        simulator, rows = simulator_of(self.env), self._rows()
        trusts, costs_w = rows[:, -1].copy(), np.zeros((simulator.envs, simulator.layout.count))
        asked = np.flatnonzero((trusts > 0) & (simulator.batch.episode["request"] != NONE))
        seen, size = self.network.as_batch(observation), _SCORED_AT_ONCE // costs_w.shape[1] + 1
        for start in range(0, len(asked), size):
            envs = asked[start : start + size]
            costs_w[envs] = self.network.costs_w({key: array[envs] for key, array in seen.items()})
        if self.network.masks is not None:
            costs_w[~self.network.masks.at(observation).reshape(costs_w.shape)] = np.inf
        actions = np.empty(simulator.envs, np.int64)
        trusts = trusts.clip(min=1e-300)  # so that a mask's infinite cost counts at a trust of 0
        choose_mixed(simulator.batch, rows, trusts, costs_w, actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions


def _trusts(scenario: Scenario) -> tuple[float, ...]:
    """Those to try. The bare network would leave no room for the price of draining."""
    return _TRUSTS[:-1] if scenario.relay_battery_j else _TRUSTS


def _scoring_work(scenario: Scenario) -> float:
    """For one decision of the network in a batch, in the units of `_WORK`."""
    options, levels = scenario.relays + 1, levels_of(scenario)
    placements = scenario.channels * options
    return 8 + 0.6 * (scenario.channels + options) + placements * (0.1 + 0.04 * len(levels))


def _search(
    weights: AgentWeights, plan: Plan, fold: Fold, prices: Prices, played: Callable[[int], None]
) -> float:
    """The trust that spends least, if that then clearly beats the prices alone; else 0."""

    def energies_j(trust: float, seeds: Sequence[int]) -> Array:
        factory = functools.partial(
            General, weights, name="trial", fitted=lambda _: (prices, trust)
        )
        totals = play_batched(factory, plan.scenario, seeds)
        played(len(seeds))
        return np.array([episode.energy_j for episode in totals])

    best = min(_trusts(plan.scenario), key=lambda trust: energies_j(trust, fold.searched).sum())
    alone_j = Trials(plan.scenario, fold.checked).outcomes([prices])["energy_j"][0]
    return best if clearly_less(energies_j(best, fold.checked), alone_j) else 0.0


def _note(plan: Plan, folds: list[Fold], trusts: list[float]) -> str:
    if not folds:
        return f"general plays as grc: there are too few different {plan.source} to fit it on."
    searched = span((len(fold.searched) for fold in folds), ",")
    checked = span((len(fold.checked) for fold in folds), ",")
    if not any(trusts):
        return (
            f"general plays as tuned: its corrections, fitted on {searched} {plan.source}, "
            f"did not clearly beat that on {checked} more."
        )
    return (
        f"general corrects tuned with a trust of {span(trusts)}, fitted on {searched} "
        f"{plan.source} and checked on {checked} more."
    )


def _fit(weights: AgentWeights, scenario: Scenario, seed: int, report: Report) -> Fit:
    tuned, plan = fit_tuned(scenario, seed, report), plan_fit(scenario, seed)
    work = plan.work + plan.decisions * _scoring_work(scenario)
    tried = len(_trusts(scenario))
    folds = plan.refolded(_WORK / work, tried)
    done, trusts = 0, []
    due = sum(tried * len(fold.searched) + len(fold.checked) for fold in folds if fold)

    def played(count: int) -> None:
        nonlocal done
        done += count
        report(done, due)

    for fold, fitted in zip(folds, tuned.prices):
        prices = fitted or greedy_prices(plan.scenario)
        trusts.append(_search(weights, plan, fold, prices, played) if fold else 0.0)
    note = _note(plan, [fold for fold in folds if fold], trusts)
    return dataclasses.replace(tuned, trusts=tuple(trusts), seeds=plan.pool, note=note)


_FITS: FitCache[Fit] = FitCache()


def fit_general(
    scenario: ScenarioLike,
    seed: int = 0,
    report: Report = lambda done, due: None,
    *,
    trust: float | None = None,
    trusting: bool = False,
) -> Fit:
    """As `fit_tuned`, with a trust for each fold. A given `trust` is taken unchecked."""
    if trust is not None:
        tuned = fit_tuned(scenario, seed, report, trusting=trusting)
        note = f"general corrects tuned with the trust of {trust:g} that it was given."
        return dataclasses.replace(tuned, trusts=(trust,) * len(tuned.prices), note=note)
    settings = fitted_settings(scenario)
    make = functools.partial(_fit, load_weights(GENERAL), settings, seed, report)
    return _FITS.get(settings, seed, False, make, trusting)


def checked_options(options: dict[str, Any]) -> tuple[float | None, int]:
    """The trust, or None to fit it, and the fit's seed."""
    for option in options.keys() - set(OPTIONS):
        raise InputError(unknown("option of general", option, OPTIONS))
    trust, seed = options.get("trust"), options.get("seed", 0)
    trust = None if trust is None else real_number("trust", trust, 0, 1)
    return trust, whole_number("seed", seed, 0, limits.MAX_SEED)


def fitted_general(fit: Fit, weights: AgentWeights, env: object) -> Policy:
    """Without fitting, for an environment of the fit's scenario or a part of its list."""
    return General(weights, env, f"general {fit.prices} {fit.trusts} {fit.cuts}", fit.with_trust)


def general_policy(env: object, **options: Any) -> Policy:
    """It fits itself to each scenario that it meets. With a trust of 1 it is the bare network."""
    (trust, seed), weights = checked_options(options), load_weights(GENERAL)
    network = Agent(weights).fitted_to(env)  # refuses before anything is fitted
    if trust == 1:
        return network
    fit = functools.partial(fit_general, seed=seed, trust=trust, trusting=True)
    fits = Fits("general", unwrap(env).scenario, fit)
    return General(weights, env, f"general {trust} {seed}", fits.with_trust)
