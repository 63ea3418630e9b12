"""The native vector environment: a whole batch steps in one compiled call."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from escc_env.engine.state import NONE
from escc_env.presets import ScenarioLike
from escc_env.queries import forks, spaces
from escc_env.queries.network_state import added_powers, network_state
from escc_env.runtime import next_episodes
from escc_env.runtime.calibration import bill_decisions
from escc_env.runtime.configuring import change_scenario, new_simulator
from escc_env.runtime.simulator import Simulator, View
from escc_env.runtime.stepping import RESUME, START, plan
from escc_env.runtime.threads import ThreadTeam
from escc_env.runtime.wrappers import scenario_left_on_wrapper
from escc_env.scenario import Scenario
from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, unknown, whole_number
from escc_env.totals import Totals
from escc_env.views.info import Flag, Report
from escc_env.views.observation import Outputs

_OPTIONS = ("reset_mask", "network")
_REWARD, _TERMINATED = Report.REWARD.value, Flag.TERMINATED.value


def _autoreset_mode_of(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name.lower()):
            return known
    raise InputError(unknown("autoreset_mode", mode, [known.value for known in AutoresetMode]))


def _row(observation: Any, env: int) -> Any:
    if isinstance(observation, dict):
        return {name: array[env].copy() for name, array in observation.items()}
    return observation[env].copy()


class ESCCVectorEnv(arrays.OwnsArrays, VectorEnv[Any, Array, Array]):
    """`num_envs` copies of `ESCCEnv` that give the same results as `SyncVectorEnv` over them.

    `threads` splits the batch; the results do not depend on it. Controllers need `ESCCEnv`.
    """

    _view: View | None = None
    _most_steps: int | None = None
    _resting = _until_reset = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        *,
        max_episode_steps: int | None = None,
        reward: str = "energy",
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: to render a batch, use vectorization_mode='sync'")
        count, mode = whole_number("num_envs", num_envs, 1), _autoreset_mode_of(autoreset_mode)
        most_steps = None
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            most_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        threads = whole_number("threads", threads, 1, 256)
        simulator = new_simulator(scenario, overrides, count, reward, self._view)
        self._adopt(simulator, reward == "charged", mode, threads)
        self._most_steps = most_steps

    def _adopt(
        self, simulator: Simulator, charged: bool, mode: AutoresetMode, threads: int
    ) -> None:
        self._simulator, self._charged, self.num_envs = simulator, charged, simulator.envs
        self.autoreset_mode, self.metadata = mode, {"autoreset_mode": mode, "render_modes": []}
        self.single_observation_space = spaces.observation_space(simulator)
        self.single_action_space = spaces.action_space(simulator)
        self._actions = spaces.action_count(simulator)
        # After the end, blocking does nothing. Every place of a shortlist then stands for it.
        self._idle = simulator.layout.block if self._view is None else 0
        self._lenient = np.zeros(self.num_envs, np.bool_)
        self._threads = ThreadTeam(min(threads, self.num_envs))
        self._ended = np.zeros(self.num_envs, np.bool_)
        self._steps = np.zeros(self.num_envs, np.int64)

    def __copy__(self) -> Self:
        """It has episodes of its own."""
        return copy.deepcopy(self)

    @functools.cached_property
    def observation_space(self) -> Any:  # type: ignore[override]
        """Made when first asked for: its bounds would take most of the time of a fork."""
        return batch_space(self.single_observation_space, self.num_envs)

    @functools.cached_property
    def action_space(self) -> Any:  # type: ignore[override]
        return batch_space(self.single_action_space, self.num_envs)

    @classmethod
    def of_forks(cls, simulator: Simulator, charged: bool, threads: int = 1) -> Self:
        """For `fork`. Each rests at its end, so that a sum of rewards is one future's."""
        self = object.__new__(cls)
        self._view = simulator.view
        self._adopt(simulator, charged, AutoresetMode.NEXT_STEP, threads)
        self._resting = self._until_reset = True
        self._ended[:] = self._run().flags[_TERMINATED]
        return self

    def fork(
        self, seed: int, num_envs: int | None = None, *, scenario: ScenarioLike | None = None
    ) -> Self:
        """As `ESCCEnv.fork`. Each environment in turn gets an equal part of `num_envs` forks."""
        count = self.num_envs if num_envs is None else whole_number("num_envs", num_envs, 1)
        if count % self.num_envs:
            raise InputError(f"num_envs: must be a multiple of {self.num_envs}, got {count}")
        simulator = forks.fork(self._require_start("fork"), seed, count // self.num_envs, scenario)
        return self.of_forks(simulator, self._charged, self._threads.threads)

    def observe(self) -> tuple[Any, dict[str, Any]]:
        """The latest observation and info again. Forks have them before their first step."""
        self._require_start("observe").orders[:] = RESUME
        out = self._run()
        return self._observation(out), self._info(out)

    def _observation(self, out: Outputs) -> Any:
        return out.flat if out.flat.shape[1] else self._simulator.observation_of(out)

    @property
    def scenario(self) -> Scenario:
        """Assign any scenario of the same size, for each environment's next reset on."""
        return self._simulator.scenarios[0]

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        change_scenario(self._simulator, scenario, range(self.num_envs))

    def _run(self) -> Outputs:
        out = self._simulator.new_outputs()
        self._threads.run(self._simulator, out)
        self._simulator.shown = out.request, out.action_mask
        return out

    def _rewards(self, out: Outputs) -> Array:
        if self._charged and (billing := self._simulator.billing) is not None:
            return np.where(self._simulator.orders >= 0, billing.reward, 0.0)
        return out.report[_REWARD]  # type: ignore[no-any-return]

    def _info_of_view(self, out: Outputs) -> dict[str, Array]:
        return {"action_mask": out.action_mask} if self._view is None else {}

    def _info(self, out: Outputs, present: Array | None = None) -> dict[str, Any]:
        """A batched info, zero for the environments that are not `present`."""
        info = self._simulator.info.of_batch(out.report, out.flags)
        info.update(self._info_of_view(out))
        marks = np.empty((len(info), self.num_envs), np.bool_)
        marks[...] = True if present is None else present
        if present is not None:
            info = {key: (value.T * present).T.copy() for key, value in info.items()}
        for row, key in enumerate(list(info)):
            info["_" + key] = marks[row]
        return info

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        count = self.num_envs
        if seed is None:
            return [None] * count
        if not arrays.is_sequence(seed):
            first = whole_number("seed", seed, 0, limits.MAX_SEED - count + 1)
            super().reset(seed=first)
            return range(first, first + count)
        if len(seed) != count:
            raise InputError(f"seed: needs one for each of {count} environments, got {len(seed)}")
        return [s if s is None else whole_number("seed", s, 0, limits.MAX_SEED) for s in seed]

    def _networks(self, given: object) -> Sequence[object]:
        if not arrays.is_sequence(given):
            return [given] * self.num_envs
        if len(given) != self.num_envs:
            raise InputError(f"options: network: give one, or one for each of {self.num_envs}")
        return given

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Environment `i` gets `seed + i`. `options["reset_mask"]` picks which ones reset.

        `options["network"]` is a network for all to play once, or a list with one or None for each.
        """
        simulator, options = self._simulator, options or {}
        for option in options.keys() - set(_OPTIONS):
            raise InputError(unknown("option", option, _OPTIONS))
        chosen = arrays.booleans("reset_mask", options.get("reset_mask"), (self.num_envs,))
        if not simulator.started and not chosen.all():
            raise ResetNeeded("reset_mask: the first reset must cover every environment")
        seen = None if "network" in options else simulator.seen
        if (assigned := scenario_left_on_wrapper(self, seen)) is not None:
            self.scenario = assigned
        seeds, networks = self._seeds(seed), self._networks(options.get("network"))
        if not simulator.started:
            next_episodes.seed_from(simulator, self.np_random)
        envs = np.flatnonzero(chosen).tolist()
        next_episodes.line_up(
            simulator, envs, [seeds[n] for n in envs], [networks[n] for n in envs]
        )
        simulator.orders[:] = np.where(chosen, START, RESUME)
        out, simulator.started = self._run(), True
        self._ended[chosen], self._steps[chosen] = False, 0
        if self._until_reset and chosen.all():
            self._resting = self._until_reset = False
        return self._observation(out), self._info(out, None if chosen.all() else chosen)

    def _orders_for(self, actions: object) -> Array:
        given = np.asarray(actions)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise InputError(f"actions: must be {self.num_envs} whole numbers, got {show(actions)}")
        return given

    def _plan(self, actions: object) -> Array:
        """Turn actions into orders, checking every one before any environment moves."""
        simulator = self._simulator
        if not simulator.started:
            raise ResetNeeded("step was called before reset")
        given = self._orders_for(actions)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            env = int(self._ended.argmax())
            raise ResetNeeded(f"environment {env} has ended; reset it with a reset_mask")
        orders, batch = simulator.orders, simulator.batch
        orders[:] = given
        strict = batch.strict if self._view is None else self._lenient  # a shortlist is all legal
        after_end = self._idle if self._resting else START
        env = plan(self._ended, batch.mask, strict, self._actions, after_end, orders)
        if env >= 0:
            try:
                action = spaces.action_index(int(given[env]), self._actions)
            except InputError as error:
                raise InputError(f"environment {env}: {error}") from None
            raise InputError(f"environment {env}: {spaces.illegal(simulator.layout, action)}")
        return orders

    def _line_up_ahead(self) -> None:
        """Get the networks that this step may need first, so that a failure leaves it undone."""
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            upcoming = self._simulator.batch.upcoming
            envs = (upcoming["entry"] == NONE) & (upcoming["count"] == 0)
        else:
            envs = self._simulator.orders == START
        next_episodes.line_up(self._simulator, np.flatnonzero(envs).tolist())

    def _truncated(self) -> Array:
        if self._most_steps is None:
            return np.zeros(self.num_envs, np.bool_)
        self._steps = np.where(self._ended, 0, self._steps + 1)
        return self._steps >= self._most_steps

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if (assigned := scenario_left_on_wrapper(self, self._simulator.seen)) is not None:
            self.scenario = assigned
        self._plan(actions)
        if self._simulator.one_by_one:
            self._line_up_ahead()
        out = self._run()
        reward, terminated = self._rewards(out), out.flags[_TERMINATED]
        truncated = self._truncated()
        ended = terminated | truncated
        final: dict[str, Any] = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended[:] = ended
        elif ended.any():
            last, observations = self._observation(out), np.full(self.num_envs, None, object)
            for env in np.flatnonzero(ended).tolist():
                observations[env] = _row(last, env)
            final = {"final_obs": observations, "final_info": self._info(out, ended)}
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            self._simulator.orders[:], self._steps[ended] = np.where(ended, START, RESUME), 0
            out = self._run()
        return self._observation(out), reward, terminated, truncated, self._info(out) | final

    def _require_start(self, call: str) -> Simulator:
        if not self._simulator.started:
            raise ResetNeeded(f"{call} was called before reset")
        return self._simulator

    def added_power_w(self) -> Array:
        """`[env, action]`: what each action would add to the power now; inf where illegal."""
        return added_powers(self._require_start("added_power_w"))

    def network_state(self) -> dict[str, Array]:
        """As `ESCCEnv.network_state`, with an axis of environments, and padded rows of pairs."""
        return network_state(self._require_start("network_state"))

    def action_masks(self) -> Array:
        """`[env, action]`: true where legal."""
        return self._require_start("action_masks").batch.mask.astype(np.bool_)  # type: ignore[no-any-return]

    def totals(self, env: int) -> Totals:
        """The sums of one environment's current episode."""
        return self._simulator.totals(whole_number("env", env, 0, self.num_envs - 1))

    def close_extras(self, **kwargs: Any) -> None:
        self._threads.close()


def assign_scenario(envs: ESCCVectorEnv, scenario: ScenarioLike, indices: Sequence[int]) -> None:
    """Change the scenario of some environments of a batch, from their next reset on."""
    change_scenario(envs._simulator, scenario, indices)  # noqa: SLF001


def rest_when_done(envs: ESCCVectorEnv) -> None:
    """Have each environment stay at its episode's end while the others go on."""
    envs._resting = True  # noqa: SLF001


def charged_rewards(envs: ESCCVectorEnv) -> Array:
    """Have a batch keep each latest step's charged reward here, whichever reward it returns."""
    return bill_decisions(envs._simulator).reward  # noqa: SLF001
