"""Fits for an environment whose scenario may change: each is made as it is met."""

import functools
from collections.abc import Callable

from escc_env import Scenario
from escc_env.catalogue.entries import Entry
from escc_env.engine.greedy import Prices
from escc_env.support.waits import Notice
from escc_solvers.policies.fitting import Fit, fit_tuned
from escc_solvers.policies.prices import Pricing

_REMEMBERED = 64


class Fits:
    """`fit` takes a scenario and a `report`. This `scenario` is fitted at once."""

    def __init__(self, name: str, scenario: Scenario, fit: Callable[..., Fit]) -> None:
        self._name, self._fit = name, fit
        self._met: list[tuple[Scenario, Fit]] = []
        self._of_scenario(scenario)

    def _of_scenario(self, scenario: Scenario) -> Fit:
        for met, fit in self._met:
            if met is scenario:
                return fit
        notice = Notice(f"Fitting {self._name} to this scenario, once in this process.")
        with notice.waiting():
            fit = self._fit(scenario, report=lambda *_: notice.check())
        self._met = [(scenario, fit), *self._met[:_REMEMBERED]]
        return fit

    def _of(self, entry: Entry) -> Fit:
        scenario = entry.scenario
        if scenario.networks is None and entry.network is not scenario.network:
            scenario = entry.alone()  # a network that was given at `reset`
        return self._of_scenario(scenario)

    def prices_for(self, entry: Entry) -> Prices:
        return self._of(entry).prices_for(entry)

    def with_trust(self, entry: Entry) -> tuple[Prices, float]:
        return self._of(entry).with_trust(entry)


def tuned_prices(scenario: Scenario, seed: int, together: bool) -> tuple[str, Pricing]:
    """A name and a pricing that fits itself."""
    fit = functools.partial(fit_tuned, seed=seed, together=together, trusting=True)
    return f"tuned {seed} {together}", Fits("tuned's prices", scenario, fit).prices_for
