"""The paper's global approach: solve the whole network again after every event."""

import math
from typing import Any, cast

from escc_env import Allocation, ESCCEnv
from escc_env.lowlevel.compiling import Record
from escc_env.lowlevel.episodes import SPARE_DB, Observation, has_batteries, simulator_of
from escc_env.lowlevel.physics import DIRECT, LN2, level_leaving
from escc_solvers.bounding.episode import bound_j
from escc_solvers.policies.rules import AVOID, LEAST_ADDED, Heuristic, LevelChoice, fixed_prices
from escc_solvers.policy import Policy, unwrap
from escc_solvers.result import PROVEN_GAP
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact

_STEPS_PER_EFFORT = 4e6


def _rules_of(env: ESCCEnv) -> Record:
    batch = simulator_of(env).batch
    return batch.rules[batch.episode["entry"][0]]


def _at_levels(env: ESCCEnv, plan: Allocation, choice: LevelChoice) -> Allocation:
    """The plan, with each served pair's level as the baselines choose it."""
    network, levels = env.snapshot(), [0] * len(plan)
    links, spare = (
        network.link_gains() / network.noise_w,
        10 ** (choice.get("spare_db", SPARE_DB) / 10),
    )
    for i, (k, option) in enumerate(zip(plan.channel.tolist(), (plan.relay + 1).tolist())):
        if k >= 0:
            nats = network.rate_mbps[i] * LN2 / (plan.share[i] * network.bandwidth_mhz[k])
            snr = math.expm1(nats if option == DIRECT else 2 * nats)
            own = links[i, :, k] if network.by_channel else links[i]
            levels[i] = int(
                choice.get("level", level_leaving(_rules_of(env), own, option, snr, spare))
            )
    return Allocation(plan.channel, plan.relay, plan.share, level=levels)


def solve_present(env: ESCCEnv, effort: float) -> Progress:
    """Search for the best allocation of the pairs placed now, starting from the one in force."""
    price_w = simulator_of(env).entry(0).scenario.blocking_power_w if env.can_block else None
    network, now = env.snapshot(), env.allocation()
    if _rules_of(env).has_levels:  # planning then knows no cap
        network = network.replace(max_power_w=None)
    instance = Instance(network, None, price_w)
    progress = Progress(instance, PROVEN_GAP, None, effort * _STEPS_PER_EFFORT)
    if instance.pairs:
        progress.offer(instance.repaired(now.channel, now.relay + 1))
        run_exact(progress)
    return progress


class OptimalPolicy(Policy):
    """Answers with any legal action, and has the next step reconfigured after every event.

    At each moment no policy's power is below the solver's bound, so `bound_j`, its integral over
    the latest episode, is a lower bound on every policy's energy. `effort` limits each solve by a
    count of steps (1 is about 0.1 s), so that results repeat; `cut_short` counts the solves that
    it stopped before their proof.

    With levels or batteries, it plans the least power now, on the known links and the relays that
    are awake. That is no longer the least energy, so `bound_j` is then `escc_solvers.bound_j`.
    """

    def __init__(self, env: object, effort: float = 1.0, choice: LevelChoice | None = None) -> None:
        self._choice = choice or {}
        self.env, self.effort = cast(ESCCEnv, unwrap(env)), effort
        self._placeholder = Heuristic(env, LEAST_ADDED, *fixed_prices(0.0, 0.0, AVOID))
        self._restart()

    def _restart(self) -> None:
        self.cut_short = 0
        self._bound_j = self._bound_w = self._since_s = 0.0

    @property
    def bound_j(self) -> float:
        return self._bound_j + self._bound_w * (self.env.time_s - self._since_s)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        action = self._placeholder(observation, info)
        if self.env.totals.decisions == 0:
            self._restart()
            if self._is_myopic():
                self._bound_j = bound_j(self.env)
        self.env.control_next_step(self._control)
        return action

    def _is_myopic(self) -> bool:
        rules = _rules_of(self.env)
        return bool(rules.has_levels or has_batteries(rules))

    def _control(self, env: ESCCEnv) -> Allocation | None:
        progress = solve_present(env, self.effort)
        self._bound_j, self._since_s = self.bound_j, env.time_s
        self._bound_w = 0.0 if self._is_myopic() else min(progress.bound_w, progress.best_w)
        self.cut_short += not progress.closed
        plan = progress.allocation()
        if plan is None or not _rules_of(env).has_levels:
            return plan
        return _at_levels(env, plan, self._choice)
