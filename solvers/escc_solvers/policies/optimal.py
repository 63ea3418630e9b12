"""The paper's global approach: solve the whole network again after every event."""

from typing import Any, cast

from escc_env import Allocation, ESCCEnv, InputError, Scenario
from escc_env.env import simulator_of
from escc_env.features import (
    BY_CHANNEL,
    COUNTING,
    INTERFERENCE,
    REVIEWS,
    FeaturesInUse,
    refuse_unknown,
)
from escc_env.fields.terms import meter_prices
from escc_env.runtime.simulator import Observation
from escc_solvers.policies.prices import fixed_prices
from escc_solvers.policies.rules import AVOID, LEAST_ADDED, Heuristic
from escc_solvers.policy import Policy, unwrap
from escc_solvers.result import PROVEN_GAP
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact

_STEPS_PER_EFFORT = 4e6


def _check_optimal(scenario: Scenario) -> None:
    """Refuse the rules under which the least power at each moment is not the least energy."""
    advice = "name bound in its place, which no policy can beat, or call escc_solvers.bound_j(env)"
    refuse_unknown(
        "optimal",
        FeaturesInUse.of(scenario).on,
        (BY_CHANNEL, INTERFERENCE, REVIEWS, COUNTING),
        advice,
    )
    if meter_prices(vars(scenario))["move_j"]:
        raise InputError(f"optimal: is not the best policy where moves have a price; {advice}")


def solve_present(env: ESCCEnv, effort: float) -> Progress:
    """Search for the best allocation of the pairs placed now, starting from the one in force."""
    price_w = simulator_of(env).entry(0).scenario.blocking_power_w if env.can_block else None
    network, now = env.snapshot(), env.allocation()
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

    It refuses priced moves, levels and batteries.
    """

    def __init__(self, env: object, effort: float = 1.0) -> None:
        self.env, self.effort = cast(ESCCEnv, unwrap(env)), effort
        _check_optimal(self.env.scenario)
        self._placeholder = Heuristic(env, LEAST_ADDED, *fixed_prices(move_w=AVOID))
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
            _check_optimal(simulator_of(self.env).entry(0).scenario)  # each episode has its own
            self._restart()
        self.env.control_next_step(self._control)
        return action

    def _control(self, env: ESCCEnv) -> Allocation | None:
        progress = solve_present(env, self.effort)
        self._bound_j, self._since_s = self.bound_j, env.time_s
        self._bound_w = min(progress.bound_w, progress.best_w)
        self.cut_short += not progress.closed
        return progress.allocation()
