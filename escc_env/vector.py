"""The native vector environment: a whole batch steps in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from escc_env.env import Totals, totals_of
from escc_env.scenario import ScenarioLike, load_scenario
from escc_env.simulation import spaces
from escc_env.simulation.observing import Flag, Outputs, Report
from escc_env.simulation.simulator import (
    FLAG_KEYS,
    REPORT_KEYS,
    Observation,
    Simulator,
    observation_of,
)
from escc_env.simulation.stepping import RESUME, START, START_NEXT, plan
from escc_env.simulation.threads import ThreadTeam
from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.autoreset import AutoresetMode, autoreset_mode_of
from escc_env.support.errors import InputError, show, unknown, whole_number

_INFO_KEYS = ("action_mask", *REPORT_KEYS, *FLAG_KEYS)
_PRESENCE_KEYS = tuple(f"_{key}" for key in _INFO_KEYS)


def _info(out: Outputs, present: Array | None = None) -> dict[str, Any]:
    """A batched info, zero for the environments that are not `present`."""
    values = [out.action_mask, *out.report[1:], *out.flags[1:]]
    marks = np.ones((len(values), len(out.request)), np.bool_)
    if present is not None:
        marks[:] = present
        values = [(value.T * present).T.copy() for value in values]
    return dict(zip(_INFO_KEYS + _PRESENCE_KEYS, [*values, *marks]))


class ESCCVectorEnv(VectorEnv[Observation, Array, Array]):
    """`num_envs` copies of `ESCCEnv` that give the same results as `SyncVectorEnv` over them.

    `threads` splits the batch; the results do not depend on it. Controllers need `ESCCEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: to render a batch, use vectorization_mode='sync'")
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.autoreset_mode = autoreset_mode_of(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.scenario = load_scenario(scenario, **overrides)
        self._simulator = Simulator(self.scenario, self.num_envs)
        self.single_observation_space = spaces.observation_space(self._simulator)
        self.single_action_space = Discrete(self._simulator.actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._threads = ThreadTeam(min(whole_number("threads", threads, 1, 256), self.num_envs))
        self._strict = self.scenario.invalid_action == "raise"
        self._ended = np.zeros(self.num_envs, np.bool_)

    def _run(self) -> Outputs:
        out = self._simulator.new_outputs()
        self._threads.run(self._simulator, out)
        return out

    def _seeds(self, seed: int | Sequence[int | None] | None) -> tuple[Array, Array]:
        """Which environments are given a seed, and those seeds."""
        count = self.num_envs
        if seed is None:
            return np.zeros(count, np.bool_), np.zeros(count, np.uint64)
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0, limits.MAX_SEED - count + 1)
            super().reset(seed=first)
            return np.ones(count, np.bool_), np.uint64(first) + np.arange(count, dtype=np.uint64)
        if len(seed) != count:
            raise InputError(f"seed: needs one for each of {count} environments, got {len(seed)}")
        values = [0 if s is None else whole_number("seed", s, 0, limits.MAX_SEED) for s in seed]
        return np.array([s is not None for s in seed]), np.array(values, np.uint64)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Environment `i` gets `seed + i`. `options["reset_mask"]` picks which ones reset."""
        for option in (options or {}).keys() - {"reset_mask"}:
            raise InputError(unknown("option", option, ["reset_mask"]))
        chosen = arrays.booleans("reset_mask", (options or {}).get("reset_mask"), (self.num_envs,))
        if not self._simulator.started and not chosen.all():
            raise ResetNeeded("reset_mask: the first reset must cover every environment")
        given, seeds = self._seeds(seed)
        current = self._simulator.batch.episode["seed"]
        if not self._simulator.started:
            current[:] = self.np_random.integers(2**64, size=self.num_envs, dtype=np.uint64)
        current[given & chosen] = seeds[given & chosen]
        self._simulator.orders[:] = np.where(chosen, np.where(given, START, START_NEXT), RESUME)
        out = self._run()
        self._ended[chosen] = False
        return observation_of(out), _info(out, None if chosen.all() else chosen)

    def _plan(self, actions: object) -> Array:
        """Turn actions into orders, checking every one before any environment moves."""
        simulator = self._simulator
        if not simulator.started:
            raise ResetNeeded("step was called before reset")
        given = np.asarray(actions)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise InputError(f"actions: must be {self.num_envs} whole numbers, got {show(actions)}")
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            env = int(self._ended.argmax())
            raise ResetNeeded(f"environment {env} has ended; reset it with a reset_mask")
        orders = simulator.orders
        orders[:] = given
        env = plan(self._ended, simulator.batch.mask, self._strict, orders)
        if env >= 0:
            try:
                action = spaces.action_index(int(given[env]), simulator.actions)
            except InputError as error:
                raise InputError(f"environment {env}: {error}") from None
            raise InputError(f"environment {env}: {spaces.illegal(self.scenario, action)}")
        return orders

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        self._plan(actions)
        out = self._run()
        reward, terminated = out.report[Report.REWARD], out.flags[Flag.TERMINATED]
        final: dict[str, Any] = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended[:] = terminated
        elif terminated.any():
            last, observations = observation_of(out), np.full(self.num_envs, None, object)
            for env in np.flatnonzero(terminated):
                observations[env] = {name: array[env].copy() for name, array in last.items()}
            final = {"final_obs": observations, "final_info": _info(out, terminated)}
            final |= {"_final_obs": terminated.copy(), "_final_info": terminated.copy()}
            self._simulator.orders[:] = np.where(terminated, START_NEXT, RESUME)
            out = self._run()
        truncated = np.zeros(self.num_envs, np.bool_)
        return observation_of(out), reward, terminated, truncated, _info(out) | final

    def action_masks(self) -> Array:
        """`[env, action]`: true where legal."""
        if not self._simulator.started:
            raise ResetNeeded("action_masks was called before reset")
        return self._simulator.batch.mask.astype(np.bool_)

    def totals(self, env: int) -> Totals:
        """The sums of one environment's current episode."""
        return totals_of(self._simulator, whole_number("env", env, 0, self.num_envs - 1))

    def close_extras(self, **kwargs: Any) -> None:
        self._threads.close()
