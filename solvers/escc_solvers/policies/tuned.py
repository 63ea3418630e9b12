"""`tuned`: the prices that a search finds for a scenario, kept if they clearly beat `grc`."""

import bisect
import dataclasses
import functools
import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Generic, Protocol, Self, TypeVar

from escc_env import InputError, Scenario, generate, load_scenario
from escc_env.catalogue.entries import Entry
from escc_env.description import describe
from escc_env.engine.greedy import Prices
from escc_env.own_episodes import NetworkFunction, NetworkList
from escc_env.presets import ScenarioLike
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import real_number, show, whole_number
from escc_env.support.waits import Notice
from escc_solvers.policies.folds import Fold, Plan, key_of, plan_fit, training_seeds
from escc_solvers.policies.prices import NO_PART_IN_PRICES, Pricing, greedy_prices
from escc_solvers.policies.together import checked_together
from escc_solvers.policies.tuning import Trials, most_candidates, search_prices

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


Report = Callable[[int, int], None]
"""Takes the episodes played, and the most that will be."""


def _stored(prices: Prices) -> list[float]:
    """Four prices. That of draining and `spare_db` follow if in use, and then `hold_chance`."""
    row = list(prices[:4] if prices == Prices(*prices[:4]) else prices[:6])
    return [*row, prices.hold_chance] if prices.hold_chance else row


def _read(row: list[float]) -> Prices:
    prices_w = [real_number("price", w, 0, math.inf) for w in row[:5]]
    prices = Prices(*prices_w, *(real_number("spare_db", db, *limits.MARGIN_DB) for db in row[5:6]))
    (chance,) = row[6:] or [0.0]
    return prices._replace(hold_chance=real_number("hold_chance", chance, 0, 1))


@dataclasses.dataclass(frozen=True)
class Fit:
    prices: tuple[Prices | None, ...]
    """For each fold. None plays as `grc`."""
    cuts: tuple[str, ...]
    """As in `Plan`."""
    seeds: range
    """The seeds whose episodes it used; none for a list or a single network."""
    note: str
    trusts: tuple[float, ...] = ()
    """For each fold, how far `general` follows its network. `tuned` has none."""

    def _fold_of(self, entry: Entry) -> int:
        network = entry.network if self.cuts else None
        return 0 if network is None else bisect.bisect_right(self.cuts, key_of(network))

    def prices_for(self, entry: Entry) -> Prices:
        return self.prices[self._fold_of(entry)] or greedy_prices(entry.scenario)

    def with_trust(self, entry: Entry) -> tuple[Prices, float]:
        return self.prices_for(entry), self.trusts[self._fold_of(entry)]

    @property
    def pricing(self) -> tuple[str, Pricing]:
        """With its name, for an environment of the fit's scenario or a part of its list."""
        return f"tuned {self.prices} {self.cuts}", self.prices_for

    def to_dict(self) -> dict[str, Any]:
        """The seeds are text, as many readers of JSON would round them."""
        return {
            "prices_w": [prices and _stored(prices) for prices in self.prices],
            "cuts": list(self.cuts),
            "seeds": [str(self.seeds.start), str(self.seeds.stop)],
            "note": self.note,
        } | ({"trusts": list(self.trusts)} if self.trusts else {})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        try:
            prices = tuple(row and _read(row) for row in stored["prices_w"])
            cuts, (start, stop) = tuple(map(str, stored["cuts"])), map(int, stored["seeds"])
            trusts = tuple(real_number("trust", trust, 0, 1) for trust in stored.get("trusts", ()))
            if len(prices) == len(cuts) + 1 and len(trusts) in (0, len(prices)):
                return cls(prices, cuts, range(start, stop), str(stored["note"]), trusts)
        except (KeyError, TypeError, ValueError):
            pass
        raise InputError(f"the stored fit is damaged: {show(stored)}")


def clearly_less(own_j: Array, base_j: Array) -> bool:
    """Whether the paired 95% interval of the difference lies under 0."""
    from scipy.special import stdtrit  # slow to load

    excess_j, count = own_j - base_j, len(base_j)
    margin_j = stdtrit(count - 1, 0.975) * excess_j.std(ddof=1) / math.sqrt(count)
    return bool(excess_j.mean() + margin_j < -1e-9 * base_j.mean())  # rounding is no saving


def span(values: Iterable[float], form: str = ".3g") -> str:
    listed = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in (listed[0], listed[-1])))


def _note(plan: Plan, prices: list[Prices | None], together: bool) -> str:
    folds, kept = [fold for fold in plan.folds if fold], [row for row in prices if row]
    if not folds:
        return f"tuned plays as grc: there are too few different {plan.source} to fit prices on."
    searched, checked, _ = (span(map(len, seeds), ",") for seeds in zip(*folds))
    if not kept:
        return (
            f"tuned plays as grc: prices fitted on {searched} {plan.source} "
            f"did not clearly beat it on {checked} more."
        )
    relay, channel, move, mhz, drain, spare, _, hold = map(span, zip(*kept))
    moves = f", {move} W for a move" if plan.scenario.review_interval_s else ""
    moves += f", {drain} W for draining a relay" if plan.scenario.relay_battery_j else ""
    spares = f", with {spare} dB to spare" if plan.scenario.csi_delay_s else ""
    spares += f", and holds back from a move with a chance of {hold}" if together else ""
    note = (
        f"tuned counts {relay} W for a relay{moves}, {channel} W for an empty channel and "
        f"{mhz} W for each MHz of a channel{spares}, fitted on {searched} {plan.source} "
        f"and checked on {checked} more."
    )
    if failed := len(prices) - len(kept):
        note += f" On {failed} of {len(prices)} groups of networks, no fit clearly beat grc, "
        note += "so it plays as grc there."
    return note


def _plays(candidates: int, fold: Fold | None) -> int:
    return candidates * len(fold.searched) + 2 * len(fold.checked) if fold else 0


def _fit(scenario: Scenario, seed: int, report: Report, together: bool, effort: float) -> Fit:
    plan = plan_fit(scenario, seed, effort)
    done, candidates = 0, most_candidates(scenario, together)
    due = sum(_plays(candidates, fold) for fold in plan.folds)

    def played(count: int) -> None:
        nonlocal done
        done += count
        report(done, due)

    prices: list[Prices | None] = []
    for fold in plan.folds:
        best, end = None, done + _plays(candidates, fold)
        if fold is not None:
            best = search_prices(Trials(plan.scenario, fold.searched, played, together))
            check = Trials(plan.scenario, fold.checked, played, together)
            if not clearly_less(*check.outcomes([best, greedy_prices(plan.scenario)])["energy_j"]):
                best = None
            played(end - done)
        prices.append(best)
    return Fit(tuple(prices), plan.cuts, plan.seeds, _note(plan, prices, together))


_FITS: FitCache[Fit] = FitCache()


def fitted_settings(scenario: ScenarioLike) -> Scenario:
    """The scenario as a fit knows it."""
    settings = load_scenario(scenario)
    if isinstance(settings.networks, NetworkList) and not settings.networks.whole:
        raise InputError(
            "tuned, general and the planners are fitted to a whole list, and this environment "
            "holds only a part of one; name the policy among the policies, in place of making it "
            "in a factory"
        )
    return settings.replace(**NO_PART_IN_PRICES)


def fit_tuned(
    scenario: ScenarioLike,
    seed: int = 0,
    report: Report | None = None,
    together: bool = False,
    *,
    trusting: bool = False,
) -> Fit:
    """The fit for a scenario, made once in a process. Work is counted, so a seed repeats it.

    A function is fitted again if any episode that the fit used has changed. `trusting` looks at
    only the first few, to be quick.
    """
    settings, seed = fitted_settings(scenario), whole_number("seed", seed, 0, limits.MAX_SEED)
    together = checked_together(together) and settings.review_interval_s is not None
    make = functools.partial(
        _fit, settings, seed, report or (lambda done, due: None), together, 1.0
    )
    return _FITS.get(settings, seed, together, make, trusting)


def rough_fit(scenario: Scenario, effort: float) -> Fit:
    """For one of very many scenarios: a fit with this part of the usual work, which is not kept."""
    return _fit(fitted_settings(scenario), 0, lambda done, due: None, False, effort)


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
