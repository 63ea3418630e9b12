"""The kinds of task that an agent has learned, and a warning for any other."""

import itertools
import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

from escc_env import Scenario
from escc_env.features import BATTERIES, BY_CHANNEL, COUNTING, LEVELS, REVIEWS, FeaturesInUse
from escc_env.fields.needs import links_change
from escc_env.fields.terms import CIRCUITS
from escc_env.replaying import sampled_networks
from escc_solvers import TRAINING_SEEDS
from escc_solvers.policy import innermost

KNOWN = (BY_CHANNEL, REVIEWS, COUNTING, BATTERIES, LEVELS)
"""The features that our networks have inputs for."""
BATTERY_KEYS, LEVEL_KEYS = BATTERIES.key_names, LEVELS.key_names
OPTIONAL_KEYS = tuple(key for feature in KNOWN for key in feature.key_names)
_WORDS = (
    "the radiated objective",
    "circuit power",
    "gains by channel",
    "links that change",
    "reviews",
    "levels of power",
    "batteries",
)


class Task(NamedTuple):
    """The defaults are the paper's model."""

    radiated: bool = False
    circuits: bool = False
    by_channel: bool = False
    changing: bool = False
    reviews: bool = False
    levels: bool = False
    batteries: bool = False

    def __str__(self) -> str:
        words = list(itertools.compress(_WORDS, self))
        listed = " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
        return f"with {listed}" if words else "on the paper's model"


ALL_TASKS = tuple(map(Task._make, itertools.product((False, True), repeat=len(_WORDS))))


def _task_of(scenario: Scenario) -> Task:
    networks, used = sampled_networks(scenario, TRAINING_SEEDS[:32]), FeaturesInUse.of(scenario)
    changing = (
        any(n.link_changes is not None for n in networks) if networks else links_change(scenario)
    )
    return Task(
        radiated=scenario.objective != "power",
        circuits=CIRCUITS in used.terms,
        by_channel=BY_CHANNEL in used.on,
        changing=changing,
        reviews=REVIEWS in used.on,
        levels=LEVELS in used.on,
        batteries=BATTERIES in used.on,
    )


def tasks_of(scenarios: Iterable[Scenario]) -> tuple[Task, ...]:
    return tuple(sorted(set(map(_task_of, scenarios))))


def combinations_of(tasks: Collection[Task]) -> tuple[Task, ...]:
    return tuple(map(Task._make, itertools.product(*map(set, zip(*tasks)))))


def tasks_showing(keys: Collection[str]) -> tuple[Task, ...]:
    """What an agent may have learned, when only the keys of its observation are known."""
    if not any(key in keys for key in OPTIONAL_KEYS):
        return (Task(),)
    return tuple(
        task
        for task in ALL_TASKS
        if (
            task.radiated or task.circuits,
            task.by_channel,
            task.reviews,
            task.levels,
            task.batteries,
        )
        == tuple(key in keys for key in ("rules", "request_links", "review", "transmit", "storage"))
    )


def warn_of_unlearned(name: str, uses: Iterable[tuple[Collection[Task], object]]) -> None:
    """One warning, for the first environment whose task is not among those learned for it."""
    for learned, env in uses:
        if (task := _task_of(innermost(env).scenario)) not in learned:
            nearest = min(learned, key=lambda other: sum(a != b for a, b in zip(task, other)))
            unaware = task.levels and not any(other.levels for other in learned)
            warnings.warn(
                f"{name} did not learn this task: it plays {task}, but was trained {nearest}. "
                f"{'It picks each level as grc does. ' * unaware}"
                "Compare it with tuned, or train an agent on this scenario with `escc train`",
                stacklevel=4,
            )
            return
