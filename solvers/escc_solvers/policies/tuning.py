"""Searching for the prices that spend least on the same episodes."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCVectorEnv, InputError, Scenario, load_scenario
from escc_env.compiling.decorators import kernel
from escc_env.compiling.rows import row_type
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.greedy import Prices, least_added
from escc_env.engine.state import Batch, NetworkData, world_of
from escc_env.env import simulator_of
from escc_env.fields.levels import levels_of
from escc_env.fields.terms import Meter
from escc_env.presets import ScenarioLike
from escc_env.queries.forks import scratch_copy
from escc_env.replaying import distinct_episodes, narrowed
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array, Table
from escc_env.support.errors import whole_number
from escc_solvers.policies.prices import greedy_prices, prices_in
from escc_solvers.policies.rules import LEAST_ADDED
from escc_solvers.policies.together import Rounds, checked_together, together_action
from escc_solvers.seeds import TRAINING_SEEDS

_OUTCOME = row_type(energy_j=float, pair_time_s=float, widest_mhz=float, decisions=int)
_BATCH_EPISODES, _BATCH_BYTES, _KEPT_BYTES = 64, 2**26, 2**29


@kernel
def _play_out(
    batch: Batch,
    data: NetworkData,
    env: int,
    trial: Batch,
    prices: Array,
    rounds: Rounds | None,
    out: Table,
) -> None:
    """Finish a copy of one episode under each row of prices. Nothing is observed, for speed."""
    trial.episode[0].entry = batch.episode[env].entry
    for n in range(len(prices)):
        copy_episode(batch, env, trial, 0)
        world, priced = world_of(trial, 0, 0), prices_in(prices, n)
        while not world.episode.done:
            if rounds is None:
                action = least_added(world, priced)
            else:
                action = together_action(trial, 0, LEAST_ADDED, priced, rounds)
            out[n].energy_j += take_step(world, data, action)
        meters, out[n].decisions = world.episode.meters, world.episode.decisions
        out[n].pair_time_s = meters[Meter.SOURCE_S.value] + meters[Meter.BLOCKED_S.value]
        for k in range(len(world.channels)):
            out[n].widest_mhz = max(out[n].widest_mhz, world.channels[k].bandwidth)


def _bytes_of(simulator: Simulator) -> int:
    held = sum(array.nbytes for array in simulator.catalogue.data)
    return held + simulator.envs * simulator.bytes_per_env


class Trials:
    """The episodes of some seeds. `played` is told how many more have been played."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        played: Callable[[int], None] = lambda count: None,
        together: bool = False,
    ) -> None:
        self.together = together and scenario.review_interval_s is not None
        self.scenario, self.seeds, self._played = scenario, seeds, played
        self._episode_bytes = _bytes_of(Simulator(narrowed(scenario, seeds[:1]), 1))
        self._started: dict[int, Simulator] = {}
        self._known: dict[Prices, Table] = {}

    def outcomes(self, candidates: Sequence[Prices]) -> Table:
        """`[candidate, episode]`. Prices that were tried before are not played again."""
        if new := [prices for prices in dict.fromkeys(candidates) if prices not in self._known]:
            prices, rows = np.array(new, np.float64), []
            for simulator in self._batches():
                batch, data = simulator.batch, simulator.catalogue.data
                trial = scratch_copy(simulator, 0)
                rounds = Rounds.new(trial) if self.together else None
                for env in range(simulator.envs):
                    rows.append(np.zeros(len(new), _OUTCOME))
                    _play_out(batch, data, env, trial, prices, rounds, rows[-1])
                    self._played(len(new))
            self._known.update(zip(new, np.stack(rows).T))
        return np.stack([self._known[prices] for prices in candidates])

    def _batches(self) -> Iterator[Simulator]:
        """The episodes at their first decisions. Those that fit in memory are kept."""
        size = max(1, min(_BATCH_EPISODES, _BATCH_BYTES // self._episode_bytes))
        for start in range(0, len(self.seeds), size):
            if (simulator := self._started.get(start)) is None:
                seeds = list(self.seeds[start : start + size])
                envs = ESCCVectorEnv(len(seeds), narrowed(self.scenario, seeds))
                envs.reset(seed=seeds)
                simulator = simulator_of(envs)
                if (start + size) * self._episode_bytes <= _KEPT_BYTES:
                    self._started[start] = simulator
            yield simulator


_MOVE_GRID = (0.03, 0.1, 0.2, 0.4, 0.7, 1, 2)
_RELAY_GRID, _CHANNEL_GRID = (0, 0.03, 0.1, 0.3, 1, 3), (0, 0.003, 0.03, 0.1, 0.3)
_STEPS = (2.0, 1.5, 1.5, 1.2, 1.2)
_MHZ_GRID = (0, 0.1, 0.2, 0.4, 0.8)
_DRAIN_GRID = (0, 0.01, 0.03, 0.1, 0.3, 1)
_HOLD_GRID = (0, 0.15, 0.3, 0.45, 0.6, 0.75)
_HERDING_GRID = (0, 0.1, 0.3, 1)
_SPARE_GRID_DB = (-3, 0, 1, 2, 3, 4.5, 6, 9, 12, 20)
_RELAYS_AND_CHANNELS = len(_RELAY_GRID) * len(_CHANNEL_GRID)
MOST_CANDIDATES = len(_MOVE_GRID) + _RELAYS_AND_CHANNELS + 10 * len(_STEPS) + 2 * len(_MHZ_GRID)
"""Without levels or batteries. Each step has 8 neighbours, and 2 prices of a move."""


def _spares_db(scenario: Scenario) -> Sequence[float]:
    """One for each way of choosing among margins; none where the links are known as they are."""
    if not scenario.csi_delay_s:
        return ()
    return _SPARE_GRID_DB if scenario.power_levels_w else levels_of(scenario)


def most_candidates(scenario: Scenario, together: bool = False) -> int:
    """How many sets of prices a search may try."""
    for_batteries = len(_DRAIN_GRID) + 8 * len(_STEPS) if scenario.relay_battery_j else 0
    for_holding = (len(_HERDING_GRID) + 1) * len(_HOLD_GRID) * together
    return MOST_CANDIDATES + 2 * len(_spares_db(scenario)) + for_batteries + for_holding


def search_prices(trials: Trials, prices_mhz: bool = True) -> Prices:
    """A coarse grid, scaled by the power of a typical pair, seeds a pattern search.

    Bandwidth is priced last, with and without the price of an empty channel, which does a like job.
    """

    def best_of(**axes: Sequence[float]) -> Prices:
        """The best so far, with the best of these values in it."""
        grid = [
            axis if name == "spare_db" else [float(f"{price:.3g}") for price in axis]
            for name, axis in axes.items()
        ]
        candidates = [best._replace(**dict(zip(axes, row))) for row in itertools.product(*grid)]
        return candidates[int(trials.outcomes(candidates)["energy_j"].sum(1).argmin())]

    def around(price: float, step: float) -> list[float]:
        return [price, price / step, price * step] if price else [0, unit_w / 100, unit_w / 20]

    best, spares_db = greedy_prices(trials.scenario), _spares_db(trials.scenario)
    if spares_db:
        best = best_of(spare_db=spares_db)
    best = best_of(move_w=[best.move_w * scale for scale in _MOVE_GRID])
    outcomes = trials.outcomes([best])
    pair_time_s = float(outcomes["pair_time_s"].sum())
    unit_w = float(outcomes["energy_j"].sum()) / pair_time_s if pair_time_s else 0.0
    if trials.together:  # a move may crowd a channel, which can cost far more than its price
        moves_w = [best.move_w + unit_w * scale for scale in _HERDING_GRID]
        best = best_of(move_w=moves_w, hold_chance=_HOLD_GRID)
    if batteries := trials.scenario.relay_battery_j is not None:
        best = best_of(drain_w=[unit_w * scale for scale in _DRAIN_GRID])
    best = best_of(
        relay_w=[unit_w * scale for scale in _RELAY_GRID],
        channel_w=[unit_w * scale for scale in _CHANNEL_GRID],
    )
    for step in _STEPS:
        best = best_of(relay_w=around(best.relay_w, step), channel_w=around(best.channel_w, step))
        if best.move_w:
            best = best_of(move_w=around(best.move_w, step**0.5))
        if batteries:
            best = best_of(relay_w=around(best.relay_w, step), drain_w=around(best.drain_w, step))
    if trials.together:
        best = best_of(hold_chance=_HOLD_GRID)
    if spares_db:
        best = best_of(spare_db=spares_db)
    if prices_mhz:
        per_mhz_w = unit_w / float(outcomes["widest_mhz"].mean())
        mhz_axis = [per_mhz_w * scale for scale in _MHZ_GRID]
        best = best_of(channel_w=[best.channel_w, 0], mhz_w=mhz_axis)
    return best


def tune_priced(
    scenario: ScenarioLike = "paper",
    episodes: int = 4096,
    *,
    together: bool = False,
    **overrides: Any,
) -> dict[str, float]:
    """The prices that spend least on training seeds, as keywords for `make_policy("priced", ...)`.

    A list of networks is tuned on as it is, so score the prices on other networks. The policy
    `tuned` sees to that by itself. With `together`, they are for pairs that choose together.
    """
    settings = load_scenario(scenario, **overrides)
    if settings.network is not None:
        raise InputError("scenario: a replayed network has no training episodes to tune on")
    seeds = TRAINING_SEEDS[: whole_number("episodes", episodes, 1)]
    if settings.networks is not None:  # each network is drawn once, and counts once
        settings = settings.replace(networks=settings.networks.sample(seeds))
        seeds = range(distinct_episodes(settings) or 0)
    trials = Trials(settings, seeds, together=checked_together(together))
    best = search_prices(trials, prices_mhz=False)
    prices = {"relay_price_w": best.relay_w, "channel_price_w": best.channel_w}
    prices |= {"together": True, "hold_chance": best.hold_chance} if trials.together else {}
    prices |= {"move_price_w": best.move_w} if settings.review_interval_s else {}
    prices |= {"drain_price_w": best.drain_w} if settings.relay_battery_j else {}
    return prices | ({"spare_db": best.spare_db} if settings.csi_delay_s else {})
