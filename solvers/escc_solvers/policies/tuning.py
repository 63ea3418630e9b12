"""Searching for the prices of `priced`."""

import itertools
from collections.abc import Sequence
from typing import Any

from escc_env import InputError, load_scenario
from escc_env.lowlevel.episodes import Prices
from escc_env.lowlevel.inputs import ScenarioLike, distinct_episodes, whole_number
from escc_solvers.policies.price_trials import Trials
from escc_solvers.policies.prices import greedy_prices
from escc_solvers.seeds import TRAINING_SEEDS

_MOVE_GRID = (0.03, 0.1, 0.2, 0.4, 0.7, 1, 2)
_RELAY_GRID, _CHANNEL_GRID = (0, 0.03, 0.1, 0.3, 1, 3), (0, 0.003, 0.03, 0.1, 0.3)
_STEPS = (2.0, 1.5, 1.5, 1.2, 1.2)
_MHZ_GRID = (0, 0.1, 0.2, 0.4, 0.8)
MOST_CANDIDATES = (
    len(_MOVE_GRID) + len(_RELAY_GRID) * len(_CHANNEL_GRID) + 10 * len(_STEPS) + 2 * len(_MHZ_GRID)
)
"""How many sets of prices a search may try: each step has 8 neighbours, and 2 prices of a move."""


def search_prices(trials: Trials, prices_mhz: bool = True) -> Prices:
    """A coarse grid, scaled by the power of a typical pair, seeds a pattern search.

    Bandwidth is priced last, with and without the price of an empty channel, which does a like job.
    """

    def best_of(*axes: Sequence[float]) -> Prices:
        grid = [[float(f"{price:.3g}") for price in axis] for axis in axes]
        candidates = [Prices(*prices) for prices in itertools.product(*grid)]
        return candidates[int(trials.outcomes(candidates)["energy_j"].sum(1).argmin())]

    def around(price: float, step: float) -> list[float]:
        return [price, price / step, price * step] if price else [0, unit_w / 100, unit_w / 20]

    usual_w = greedy_prices(trials.scenario).move_w
    best = best_of([0], [0], [usual_w * scale for scale in _MOVE_GRID])
    outcomes = trials.outcomes([best])
    pair_time_s = float(outcomes["pair_time_s"].sum())
    unit_w = float(outcomes["energy_j"].sum()) / pair_time_s if pair_time_s else 0.0
    best = best_of(
        [unit_w * scale for scale in _RELAY_GRID],
        [unit_w * scale for scale in _CHANNEL_GRID],
        [best.move_w],
    )
    for step in _STEPS:
        best = best_of(around(best.relay_w, step), around(best.channel_w, step), [best.move_w])
        if best.move_w:
            best = best_of([best.relay_w], [best.channel_w], around(best.move_w, step**0.5))
    if prices_mhz:
        per_mhz_w = unit_w / float(outcomes["widest_mhz"].mean())
        mhz_axis = [per_mhz_w * scale for scale in _MHZ_GRID]
        best = best_of([best.relay_w], [best.channel_w, 0], [best.move_w], mhz_axis)
    return best


def tune_priced(
    scenario: ScenarioLike = "paper", episodes: int = 4096, **overrides: Any
) -> dict[str, float]:
    """The prices that spend least on training seeds, as keywords for `make_policy("priced", ...)`.

    A list of networks is tuned on as it is, so score the prices on other networks. The policy
    `tuned` sees to that by itself.
    """
    settings = load_scenario(scenario, **overrides)
    if settings.network is not None:
        raise InputError("scenario: a replayed network has no training episodes to tune on")
    seeds = TRAINING_SEEDS[: whole_number("episodes", episodes, 1)]
    if settings.networks is not None:  # each network is drawn once, and counts once
        settings = settings.replace(networks=settings.networks.sample(seeds))
        seeds = range(distinct_episodes(settings) or 0)
    best = search_prices(Trials(settings, seeds), prices_mhz=False)
    prices = {"relay_price_w": best.relay_w, "channel_price_w": best.channel_w}
    return prices | ({"move_price_w": best.move_w} if settings.review_interval_s else {})
