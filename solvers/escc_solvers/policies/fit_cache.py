"""Remembering fits by what their scenarios hold, since a user's function can change unseen."""

import functools
import json
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, Protocol, TypeVar

from escc_env import Scenario, generate
from escc_env.description import describe
from escc_env.own_episodes import NetworkFunction
from escc_solvers.policies.folds import key_of, training_seeds

_PROBES = 16


class _Seeded(Protocol):
    @property
    def seeds(self) -> range: ...


_Fit = TypeVar("_Fit", bound=_Seeded)


@functools.lru_cache(maxsize=2)  # the digest of a long list is slow, and the list may be large
def _described(scenario: Scenario) -> str:
    return json.dumps(describe(scenario))


def _drawn(scenario: Scenario, seeds: Sequence[int]) -> int:
    """A hash of what a function gives for these seeds."""
    if not isinstance(scenario.networks, NetworkFunction):
        return 0
    return hash(tuple(key_of(generate(scenario, seed)) for seed in seeds))


class FitCache(Generic[_Fit]):
    def __init__(self) -> None:
        self._fits: dict[Hashable, tuple[_Fit, int]] = {}

    def get(
        self,
        scenario: Scenario,
        seed: int,
        together: bool,
        make: Callable[[], _Fit],
        trusting: bool,
    ) -> _Fit:
        """The remembered fit, or else a new one. See `fit_tuned` for `trusting`."""
        key = (
            _described(scenario),
            seed,
            together,
            getattr(getattr(scenario.networks, "draw", None), "__code__", None),
            _drawn(scenario, training_seeds(seed)[:_PROBES]),
        )
        if key in self._fits:
            fit, drawn = self._fits[key]
            if trusting or drawn == _drawn(scenario, fit.seeds):
                return fit
        fit = make()
        self._fits[key] = fit, _drawn(scenario, fit.seeds)
        return fit
