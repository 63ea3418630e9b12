"""What the single and the vector environments do alike with their keywords and their scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

from escc_env.presets import ScenarioLike, load_scenario
from escc_env.runtime import next_episodes
from escc_env.runtime.calibration import bill_decisions, fit_of
from escc_env.runtime.simulator import Simulator, View
from escc_env.runtime.teams import TeamOptions
from escc_env.runtime.wrappers import GIVEN
from escc_env.support.errors import InputError, unknown

REWARDS = ("energy", "charged")
_PROBES = ("frameskip", "from_pixels")


class _KeywordError(InputError, TypeError):
    """TorchRL tries keywords of its own, and drops them only after Python's usual complaint."""


def new_simulator(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any],
    envs: int,
    reward: str,
    view: View | None,
) -> Simulator:
    for keyword in (probe for probe in _PROBES if probe in overrides):
        raise _KeywordError(f"got an unexpected keyword argument {keyword!r}")
    if reward not in REWARDS:
        raise InputError(unknown("reward", reward, REWARDS))
    settings = load_scenario(scenario, **overrides)
    if view is not None and settings.observation == "full":
        owner = "a team's agent" if isinstance(view, TeamOptions) else "the shortlist"
        raise InputError(f"observation: {owner} has its own, so 'full' does not apply")
    simulator = Simulator(settings, envs)
    simulator.seen[GIVEN] = scenario
    if view is not None:
        simulator.show(view)
    if reward == "charged":
        bill_decisions(simulator)
    return simulator


def change_scenario(simulator: Simulator, given: ScenarioLike, envs: Sequence[int]) -> None:
    """A scenario that does not choose a kind of observation keeps the present one."""
    scenario, present = load_scenario(given), simulator.scenarios[0]
    if scenario.observation != present.observation:
        if "observation" in scenario.model_fields_set:
            raise InputError(
                f"scenario: observation={scenario.observation!r} would change the space"
            )
        scenario = scenario.replace(observation=present.observation)
    if simulator.lists_actions and scenario.admission_control != present.admission_control:
        raise InputError("scenario: another admission_control would change the shortlist's spaces")
    fit = None if simulator.billing is None else fit_of(scenario)
    next_episodes.assign(simulator, scenario, envs)
    simulator.seen[GIVEN] = given
    if simulator.billing is not None:
        simulator.billing.next_fit[list(envs)] = fit
