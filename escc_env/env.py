"""The single Gymnasium environment."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, overload

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from escc_env.allocation import Allocation
from escc_env.catalogue.entries import Catalogue, Entry
from escc_env.episode import generate
from escc_env.network import Network
from escc_env.presets import ScenarioLike
from escc_env.queries import forks, placed_pairs, spaces
from escc_env.queries.network_state import added_powers, channel_costs_w, network_state
from escc_env.queries.pair_totals import pair_totals
from escc_env.queries.power_history import PowerHistory
from escc_env.rendering.scene import Health, Scene, review_of
from escc_env.replaying import with_rules
from escc_env.runtime import next_episodes
from escc_env.runtime.configuring import change_scenario, new_simulator
from escc_env.runtime.simulator import Simulator, View
from escc_env.runtime.stepping import RESUME, START
from escc_env.runtime.wrappers import scenario_left_on_wrapper
from escc_env.scenario import Scenario
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import InputError, unknown, whole_number
from escc_env.totals import Totals
from escc_env.vector import ESCCVectorEnv
from escc_env.views.info import REPORT_ROWS, Flag, Report

if TYPE_CHECKING:
    from escc_env.rendering.viewer import Viewer


Controller = Callable[["ESCCEnv"], Allocation | None]
"""Called whenever events are over and time is about to pass. It may return a new allocation."""

RENDER_MODES = ["human", "rgb_array", "ansi"]
_REWARD, _TERMINATED = Report.REWARD.value, REPORT_ROWS + Flag.TERMINATED


class ESCCEnv(OwnsArrays, gymnasium.Env[Any, Any]):
    """Place each arriving pair on a channel, direct or through a relay, to spend least energy.

    - Observation: float32 arrays `request`, `channels`, `relays` and `mask`; `pairs` too with
      `observation="full"`. `observation="flat"` joins the four in one array.
    - Action: `channel * (relays + 1)` is direct, and adding `j + 1` uses relay `j`. The last
      action blocks the pair. With levels of power, the others repeat for each level.
    - Reward: minus the joules spent until the next decision, with the prices of blocking and moves.
      `reward="charged"` charges each decision its expected energy at once instead.
    - Ending: `terminated` at the horizon. An episode with no pairs is one step long.

    `scenario` is whatever `load_scenario` takes, the user's own episodes included. Other keywords
    override scenario fields.

    Whenever events are over and time is about to pass, `controller` and then `observer` are called
    with the environment, if they are set.

    A copy has the same future, so a planner that steps one cheats. Use `fork`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    _view: View | None = None
    _viewer: "Viewer | None"
    _batched = ESCCVectorEnv

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        *,
        reward: str = "energy",
        **overrides: Any,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise InputError(unknown("render_mode", render_mode, RENDER_MODES))
        self.render_mode = render_mode
        self._adopt(new_simulator(scenario, overrides, 1, reward, self._view))
        if render_mode is not None:
            from escc_env.rendering import viewer

            self._viewer = viewer.Viewer(render_mode, self.metadata["render_fps"])

    def _adopt(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.observation_space = spaces.observation_space(simulator)
        self.action_space = spaces.action_space(simulator)
        self._actions = spaces.action_count(simulator)
        self._flat = self.scenario.observation == "flat" or self._view is not None
        self._can_block: bool | None = None
        self._history: PowerHistory | None = None
        self.controller: Controller | None = None
        self.observer: Callable[[ESCCEnv], object] | None = None
        self._step_controller: Controller | None = None
        self._strict = self._running = False
        self._out = self._simulator.new_outputs()
        self._link_views()
        self._viewer = None

    def _link_views(self) -> None:
        out = self._out
        self._views = [
            (name, array[0]) for name, array in self._simulator.observation_of(out).items()
        ]
        self._mask, self._report, self._flags = (
            out.action_mask[0],
            out.report[:, 0],
            out.flags[:, 0],
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._link_views()  # copying has turned the views into separate arrays

    def __copy__(self) -> Self:
        """It has an episode of its own, and shares only the user's functions."""
        shared = (self.controller, self.observer, self._step_controller)
        return copy.deepcopy(self, {id(function): function for function in shared})

    @property
    def scenario(self) -> Scenario:
        """Assign any scenario of the same size to play it from the next reset on."""
        return self._simulator.scenarios[0]

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        change_scenario(self._simulator, scenario, [0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options={"network": network}` plays that network, for this episode only."""
        simulator, network = self._simulator, None
        if options:
            for option in options.keys() - {"network"}:
                raise InputError(f"options: {unknown('option', option, ['network'])}")
            network = options["network"]
        # A wrapper that passes a network may be playing its own scenario that way.
        seen = simulator.seen if network is None else None
        if (assigned := scenario_left_on_wrapper(self, seen)) is not None:
            self.scenario = assigned
        if seed is not None:
            seed = whole_number("seed", seed, 0, limits.MAX_SEED)
            super().reset(seed=seed)
        elif not simulator.started:
            next_episodes.seed_from(simulator, self.np_random)
        if seed is not None or network is not None or simulator.one_by_one:
            next_episodes.line_up(simulator, [0], [seed], [network])
        simulator.orders[0] = START
        simulator.run(self._out)
        simulator.started = self._running = True
        self._strict = simulator.scenarios[0].invalid_action == "raise" and self._view is None
        self._step_controller = self._can_block = None
        if self._viewer is not None:
            self._history = PowerHistory(simulator)
            if self.render_mode == "human":
                self.render()
        return self.observe()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        if not self._running:
            raise self._not_running("step")
        if type(action) is not int or not 0 <= action < self._actions:
            action = spaces.action_index(action, self._actions)
        if self._strict and not self._mask[action]:
            raise InputError(spaces.illegal(self._simulator.layout, action))
        simulator.orders[0] = action
        alone = self.controller is None and self._step_controller is None and self.observer is None
        if alone and (self._history is None or self._history.put_off(action)):
            simulator.run(self._out)
        else:
            self._step_by_event()
        result = self._result()
        self._running = not result[2]
        if simulator.billing is not None:
            return result[0], simulator.billing.reward.item(0), *result[2:]
        return result

    def _step_by_event(self) -> None:
        simulator, history = self._simulator, self._history
        controller = self.controller if self._step_controller is None else self._step_controller
        # If the controller raises, the episode is left between decisions and needs a reset.
        self._step_controller, self._running = None, False
        if history is not None:
            history.follow()
        for _ in simulator.run_by_event(self._out):
            if controller is not None and (allocation := controller(self)) is not None:
                placed_pairs.reconfigure(simulator, allocation, self.can_block)
            if self.observer is not None:
                self.observer(self)
            if history is not None:
                history.record(simulator)
        if self.render_mode == "human":
            self.render()

    def _result(self) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator, column = self._simulator, self._report.tolist() + self._flags.tolist()
        reward, terminated = column[_REWARD], column[_TERMINATED]
        info = simulator.info.of_one(column)
        if self._view is None:
            info["action_mask"] = mask = self._mask.copy()
            simulator.shown = self._out.request, mask
        if self._flat:
            return self._out.flat[0].copy(), reward, terminated, False, info
        observation = {}
        for name, view in self._views:  # before Python 3.12, quicker than a comprehension
            observation[name] = view.copy()
        return observation, reward, terminated, False, info

    def _not_running(self, call: str) -> ResetNeeded:
        if not self._simulator.started:
            return ResetNeeded(f"{call} was called before reset")
        if self._flags[Flag.TERMINATED]:
            return ResetNeeded(f"{call} was called after the episode ended; call reset")
        return ResetNeeded(f"{call} was called in a controller, or after one failed; call reset")

    def _require_start(self, call: str) -> Simulator:
        if not self._simulator.started:
            raise self._not_running(call)
        return self._simulator

    def encode(self, channel: int | None, relay: int | None = None, level: int = 0) -> int:
        """The action for a channel, a relay (None: direct) and a level. No channel blocks."""
        return spaces.encode(self._simulator.layout, channel, relay, level)

    def level_of(self, action: int) -> int:
        """The level of power of an action, as `encode` takes it; 0 for blocking."""
        return spaces.level(self._simulator.layout, action)

    def decode(self, action: int) -> tuple[int | None, int | None]:
        """The channel and relay of an action, as `encode` takes them."""
        return spaces.decode(self._simulator.layout, action)

    def action_masks(self) -> Array:
        """True for each legal action. Never all false."""
        return self._require_start("action_masks").batch.mask[0].astype(np.bool_)  # type: ignore[no-any-return]

    def added_power_w(self) -> Array:
        """What each action would add to the power now; inf where illegal. Changes nothing."""
        if not self._running:
            raise self._not_running("added_power_w")
        return added_powers(self._simulator)[0]  # type: ignore[no-any-return]

    @overload
    def fork(
        self, seed: int, num_envs: None = None, *, scenario: ScenarioLike | None = None
    ) -> Self: ...

    @overload
    def fork(
        self, seed: int, num_envs: int, *, scenario: ScenarioLike | None = None
    ) -> ESCCVectorEnv: ...

    def fork(
        self, seed: int, num_envs: int | None = None, *, scenario: ScenarioLike | None = None
    ) -> "Self | ESCCVectorEnv":
        """An environment with the same present and another future, ready for `step`.

        Plan on forks, never on `copy.deepcopy(env)`: a copy holds the true future, so a planner
        on one cheats. With `num_envs` it is a batch, whose environment `i` is `fork(seed + i)`. A
        replayed network needs a `scenario` to draw from. No controller or render mode is passed on.
        """
        if not self._running:
            raise self._not_running("fork")
        copies = 1 if num_envs is None else whole_number("num_envs", num_envs, 1)
        simulator = forks.fork(self._simulator, seed, copies, scenario)
        if num_envs is not None:
            return self._batched.of_forks(simulator, simulator.billing is not None)
        return self._around(simulator, vars(self))

    @classmethod
    def _around(cls, simulator: Simulator, attributes: dict[str, Any]) -> Self:
        self = object.__new__(cls)
        vars(self).update(attributes, render_mode=None, _np_random=None, _np_random_seed=None)
        self._adopt(simulator)
        self._running, self._strict = True, attributes["_strict"]
        simulator.run(self._out)
        self._result()
        return self

    def observe(self) -> tuple[Any, dict[str, Any]]:
        """The latest observation and info again. A fork has them before its first step."""
        self._require_start("observe")
        observation, _, _, _, info = self._result()
        return observation, info

    def network_state(self) -> dict[str, Array]:
        """The present as named arrays in physical units. docs/reference.md lists them."""
        state = network_state(self._require_start("network_state"))
        return {name: array[0, ...] for name, array in state.items()}

    @property
    def time_s(self) -> float:
        return float(self._simulator.batch.episode["time_s"][0])

    @property
    def power_w(self) -> float:
        """The served pairs' cost now, circuits included, without the blocking price."""
        return float(channel_costs_w(self._simulator).sum())

    @property
    def totals(self) -> Totals:
        return self._simulator.totals(0)

    def pair_totals(self) -> dict[str, Array]:
        """Each pair's `energy_j`, `delivered_mbit`, `present_s`, `outage_s` and `blocked_s` so far.

        The pairs are in arrival order. A pair's energy includes its relays' and all of its prices.
        """
        return pair_totals(self._require_start("pair_totals"))

    @property
    def episode_seed(self) -> int:
        """The seed with which `reset` would start this episode again."""
        if self._require_start("episode_seed").batch.episode["forked"][0]:
            raise InputError(
                "a fork joins the halves of two episodes, so no seed or network gives it"
            )
        return int(self._simulator.batch.episode["seed"][0])

    @property
    def can_block(self) -> bool:
        """Whether a policy could block a pair in this episode. If not, nor may a controller."""
        if self._can_block is None:
            rules = placed_pairs.rules_in_force(self._require_start("can_block"))
            drawn = not rules.replay and not self._simulator.batch.episode["forked"][0]
            if rules.may_strand and drawn and rules.cap_w == np.inf:
                entry = Entry(self._simulator.entry(0).scenario, self._episode())
                rules = Catalogue([entry]).rules[0]  # it depends on what this seed has drawn
            self._can_block = bool(rules.admission_control or rules.may_strand)
        return self._can_block

    def episode(self) -> Network:
        """This whole episode, its future included: to save and replay, not for a policy to read."""
        self._require_start("episode").guard_future("episode()")
        return self._episode()

    def _episode(self) -> Network:
        entry = self._simulator.entry(0)
        if entry.network is not None:
            return with_rules(entry.network, entry.scenario)
        return generate(entry.scenario, self.episode_seed)

    def snapshot(self) -> Network:
        """The static network of the placed pairs (served or blocked), in arrival order."""
        return placed_pairs.snapshot(self._require_start("snapshot"))

    def pair_ids(self) -> Array:
        """For each pair of `snapshot`, its index in `episode`."""
        return placed_pairs.pair_ids(self._require_start("pair_ids"))

    def allocation(self) -> Allocation:
        """The allocation in force, for the pairs of `snapshot`."""
        return placed_pairs.allocation(self._require_start("allocation"))

    def reconfigure(self, allocation: Allocation) -> tuple[Any, dict[str, Any]]:
        """Replace the allocation before a decision, and return the new observation and info.

        An infeasible allocation raises `InputError` and changes nothing.
        """
        if not self._running:
            raise self._not_running("reconfigure")
        if self._history is not None:
            self._history.follow()
        placed_pairs.reconfigure(self._simulator, allocation, self.can_block)
        self._simulator.orders[0] = RESUME
        self._simulator.run(self._out)
        return self.observe()

    def control_next_step(self, controller: Controller) -> None:
        """Use a controller for the next step alone, in place of `self.controller`."""
        self._step_controller = controller

    def render(self) -> Any:
        if self._viewer is None:
            gymnasium.logger.warn("render needs a render_mode, given to gymnasium.make")
            return None
        if self._history is None:
            raise self._not_running("render")
        self._history.follow()
        title = (
            f"t = {self.time_s:.2f} s, {self.power_w:.3g} W, {self.totals.energy_j:.4g} J so far"
        )
        history = [*self._history.points, (self.time_s, self.power_w)]
        network, pairs = self._episode(), self.pair_ids()
        current = self._simulator.batch.episode["current"].item()
        review = (
            None if current < 0 else review_of(network, self.time_s, pairs, *self.decode(current))
        )
        health = Health.of(self.network_state())
        scene = Scene(network, pairs, self.allocation(), title, history, 0.0, review, health)
        return self._viewer.render(scene)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()


def simulator_of(env: ESCCEnv | ESCCVectorEnv) -> Simulator:
    """The owner of an environment's arrays. Read them, and leave changing them to the env."""
    return env._simulator  # noqa: SLF001
