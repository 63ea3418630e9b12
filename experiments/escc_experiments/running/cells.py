"""One policy at one point of a sweep: its tasks, and the keys of its episodes in the journal."""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

from escc_experiments.running.asked import BATCH, Asked
from escc_experiments.running.columns import Row
from escc_experiments.running.episodes import play_episodes
from escc_experiments.running.named_policies import NamedPolicy

_BOUNDS = 32


@dataclasses.dataclass(eq=False)
class Cell:
    point: dict[str, Any]
    """The swept values, with files known by their content."""
    asked: Asked
    policy: NamedPolicy
    version: str
    """Stands for the policy's behaviour. Stored episodes of another version are not used."""
    terms: dict[str, Any]
    """What sets the policy apart, for `Comparison.terms`."""
    rows: dict[int, Row] = dataclasses.field(default_factory=dict)
    """What is known so far, by seed."""

    @functools.cached_property
    def name(self) -> str:
        return f"{json.dumps(self.point, sort_keys=True)} {self.policy.label}"

    def key(self, seed: int) -> str:
        return f"{self.name} {self.version} {self.asked.name(seed)}"

    def parts(self, seeds: Sequence[int]) -> list[list[int]]:
        """The seeds of each task. A policy that takes no batches is saved after each episode."""
        size = _BOUNDS if self.policy.is_bound else BATCH if self.policy.batched else 1
        return [list(seeds[at : at + size]) for at in range(0, len(seeds), size)]

    def task(self, seeds: Sequence[int]) -> Callable[[], list[Row]]:
        return functools.partial(play_episodes, self.policy, self.asked.part(seeds), seeds)
