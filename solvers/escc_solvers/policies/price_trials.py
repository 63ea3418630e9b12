"""What `priced` spends on the same episodes under many prices."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from escc_env import ESCCVectorEnv, Scenario
from escc_env.compiling.decorators import kernel
from escc_env.compiling.rows import row_type
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.greedy import Prices, least_added
from escc_env.engine.state import Batch, NetworkData, world_of
from escc_env.env import simulator_of
from escc_env.fields.terms import Meter
from escc_env.queries.forks import scratch_copy
from escc_env.replaying import narrowed
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array, Table
from escc_solvers.policies.prices import prices_in
from escc_solvers.policies.rules import LEAST_ADDED
from escc_solvers.policies.together import Rounds, together_action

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
