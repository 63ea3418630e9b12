"""One policy at one point of a sweep: its tasks, and the keys of its episodes in the journal."""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

from escc_env.replaying import distinct_episodes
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
    terms: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What sets the policy apart, for `Comparison.terms`."""
    run: str = ""
    """Stands for the user's code, if any takes part: the run that first played with it."""
    rows: dict[int, Row] = dataclasses.field(default_factory=dict)
    """What is known so far, by seed."""

    @property
    def runs_users_code(self) -> bool:
        return self.policy.users_code or self.policy.users_futures or self.asked.by_function

    @property
    def seeds(self) -> range:
        """Those to play. A policy that draws nothing would only repeat itself on a network."""
        networks = None if self.policy.draws else distinct_episodes(self.asked.scenario)
        return self.asked.seeds[:networks]

    def row_for_each_seed(self) -> list[Row]:
        played = self.seeds
        return [
            self.rows[played[n % len(played)]] | {"seed": seed}
            for n, seed in enumerate(self.asked.seeds)
        ]

    @functools.cached_property
    def name(self) -> str:
        return f"{json.dumps(self.point, sort_keys=True)} {self.policy.label}"

    def key(self, seed: int) -> str:
        return f"{self.name} {self.policy.fingerprint}{self.run} {self.asked.name(seed)}"

    def parts_to_play(self) -> list[list[int]]:
        """The seeds of each task. A policy that takes no batches is saved after each episode."""
        seeds = [seed for seed in self.seeds if seed not in self.rows]
        size = _BOUNDS if self.policy.is_bound else BATCH if self.policy.batched else 1
        return [seeds[at : at + size] for at in range(0, len(seeds), size)]

    def task(self, seeds: Sequence[int]) -> Callable[[], list[Row]]:
        return functools.partial(play_episodes, self.policy, self.asked.part(seeds), seeds)
