"""The episodes that a caller asked for. They are settled here, and handed to whoever plays them."""

import functools
import json
from collections.abc import Sequence

from escc_env import Network, Scenario
from escc_env.description import describe
from escc_env.own_episodes import NetworkFunction
from escc_env.replaying import narrowed
from escc_env.support.digests import digest

BATCH = 256
"""The most episodes in a task. All policies finish so many seeds before any starts on the next."""


class _Drawn(NetworkFunction):
    """A function, with the networks that it gave the caller for some seeds."""

    def __init__(self, function: NetworkFunction, held: dict[int, Network]) -> None:
        vars(self).update(vars(function))
        self._held = held

    def at(self, seed: int) -> Network:
        return self._held.get(seed) or super().at(seed)


class Draws:
    """Draws a function's scored networks in the caller's process, once for all policies.

    A function that counts its calls would otherwise give each policy another network.
    """

    def __init__(self, function: NetworkFunction, first_seed: int, redrawn: bool) -> None:
        """Stored and spread work can be `redrawn`. It must then come out as it first did."""
        self._function, self._digests = function, dict[int, str]()
        self._at = functools.lru_cache(BATCH)(self._checked if redrawn else function.at)
        for _ in range(2):  # so that a function that does not repeat is refused at once
            self._checked(first_seed)

    def _checked(self, seed: int) -> Network:
        network = self._function.at(seed)
        if self._digests.setdefault(seed, found := digest(network)) != found:
            cause = "gave two different networks; draw only from its argument"
            raise self._function.fault(seed, cause)
        return network

    def digest_at(self, seed: int) -> str:
        if seed not in self._digests:
            self._at(seed)
        return self._digests[seed]

    def of(self, seeds: Sequence[int]) -> NetworkFunction:
        return _Drawn(self._function, {seed: self._at(seed) for seed in seeds})


class Asked:
    """The episodes of some seeds under one scenario, and the names that they are stored under."""

    def __init__(self, scenario: Scenario, seeds: range, draws: Draws | None) -> None:
        self.scenario, self.seeds, self._draws = scenario, seeds, draws
        self.by_function = draws is not None

    @functools.cached_property
    def digest(self) -> str:
        return digest(json.dumps(describe(self.scenario), sort_keys=True).encode())[-16:]

    def name(self, seed: int) -> str:
        """It stands for everything that makes the episode: its seed, network and rules."""
        network = "" if self._draws is None else f"@{self._draws.digest_at(seed)[-16:]}"
        return f"{seed}{network}#{self.digest}"

    def part(self, seeds: Sequence[int]) -> Scenario:
        """The scenario with the very networks of these seeds, to send to whoever plays them."""
        if self._draws is None:
            return narrowed(self.scenario, seeds)
        return self.scenario.model_copy(update={"networks": self._draws.of(seeds)})
