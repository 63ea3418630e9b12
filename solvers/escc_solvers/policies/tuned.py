"""`tuned` for an environment whose scenario may change: it fits each one as it meets it."""

from escc_env import Scenario
from escc_env.lowlevel.compiling import Notice
from escc_env.lowlevel.episodes import Entry, Prices
from escc_solvers.policies.fitting import Fit, fit_tuned

_REMEMBERED = 64


class FittedPrices:
    """Gives the prices for what an episode comes from. `scenario` is fitted at once."""

    def __init__(self, scenario: Scenario, seed: int, together: bool) -> None:
        self._seed, self._together = seed, together
        self._met: list[tuple[Scenario, Fit]] = []
        self._fit_of(scenario)

    def _fit_of(self, scenario: Scenario) -> Fit:
        for met, fit in self._met:
            if met is scenario:
                return fit
        notice = Notice("Fitting tuned's prices to this scenario, once in this process.")
        with notice.waiting():
            fit = fit_tuned(
                scenario, self._seed, lambda *_: notice.check(), self._together, trusting=True
            )
        self._met = [(scenario, fit), *self._met[:_REMEMBERED]]
        return fit

    def __call__(self, entry: Entry) -> Prices:
        scenario = entry.scenario
        if scenario.networks is None and entry.network is not scenario.network:
            scenario = entry.alone()  # a network that was given at `reset`
        return self._fit_of(scenario).prices_for(entry)
