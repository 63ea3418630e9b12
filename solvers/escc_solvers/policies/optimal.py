"""The paper's global approach: solve the whole network again after every event."""

from typing import Any, cast

from escc_env import Allocation, ESCCEnv
from escc_env.lowlevel.episodes import Observation, simulator_of
from escc_solvers.policies.rules import AVOID, LEAST_ADDED, Heuristic, fixed_prices
from escc_solvers.policy import Policy, unwrap
from escc_solvers.result import PROVEN_GAP
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact

_STEPS_PER_EFFORT = 4e6


def solve_present(env: ESCCEnv, effort: float) -> Progress:
    """Search for the best allocation of the pairs placed now, starting from the one in force."""
    price_w = simulator_of(env).entry(0).scenario.blocking_power_w if env.can_block else None
    instance = Instance(env.snapshot(), None, price_w)
    progress = Progress(instance, PROVEN_GAP, None, effort * _STEPS_PER_EFFORT)
    if instance.pairs:
        now = env.allocation()
        progress.offer(instance.repaired(now.channel, now.relay + 1))
        run_exact(progress)
    return progress


class OptimalPolicy(Policy):
    """Answers with any legal action, and has the next step reconfigured after every event.

    At each moment no policy's power is below the solver's bound, so `bound_j`, its integral over
    the latest episode, is a lower bound on every policy's energy. `effort` limits each solve by a
    count of steps (1 is about 0.1 s), so that results repeat; `cut_short` counts the solves that
    it stopped before their proof.
    """

    def __init__(self, env: object, effort: float = 1.0) -> None:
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
        self.env.control_next_step(self._control)
        return action

    def _control(self, env: ESCCEnv) -> Allocation | None:
        progress = solve_present(env, self.effort)
        self._bound_j, self._since_s = self.bound_j, env.time_s
        self._bound_w = min(progress.bound_w, progress.best_w)
        self.cut_short += not progress.closed
        return progress.allocation()
