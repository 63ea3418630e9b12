"""Which optional parts of the model are in use. Observations, agents and reports all ask here."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from escc_env.fields.levels import LEVEL_FIELDS, levels_of
from escc_env.fields.terms import CIRCUITS, OPTIONAL_TERMS, Term
from escc_env.network import Network
from escc_env.scenario import Scenario, by_channel


class FeaturesInUse(NamedTuple):
    by_channel: bool
    reviews: bool
    radiated: bool
    terms: tuple[Term, ...]
    """The optional terms of the cost that are in use."""
    levels: int = 0
    """How many levels of power there are; 0 if pairs send exactly what they need."""
    batteries: bool = False

    @classmethod
    def of(
        cls, scenario: Scenario, network: Network | None = None, swept: Container[str] = ()
    ) -> "FeaturesInUse":
        """A `swept` field counts as set, so that all points of a sweep show the same terms."""
        terms = tuple(
            term
            for term in OPTIONAL_TERMS
            if any(f in swept or getattr(scenario, f) for f in (term.price, *term.shown_with) if f)
        )
        reviews = scenario.review_interval_s is not None
        levels = len(levels_of(scenario)) or any(field in swept for field in LEVEL_FIELDS)
        batteries = scenario.relay_battery_j is not None or "relay_battery_j" in swept
        radiated = scenario.objective != "power"
        return cls(
            by_channel(network or scenario), reviews, radiated, terms, int(levels), batteries
        )

    @property
    def circuits(self) -> bool:
        return CIRCUITS in self.terms

    @property
    def shows_rules(self) -> bool:
        """Whether the observation says how power is counted."""
        return self.radiated or self.circuits

    @property
    def shown_terms(self) -> list[Term]:
        """The optional terms in `info` and `totals`."""
        shown = (*self.terms, CIRCUITS) if self.shows_rules else self.terms
        return [term for term in OPTIONAL_TERMS if term in shown]

    def lacks(self, needed: "FeaturesInUse") -> Iterator[str]:
        """What `needed` uses that an environment with these features has no keys for."""
        if needed.by_channel > self.by_channel:
            yield "gains by channel"
        if needed.reviews > self.reviews:
            yield "review_interval_s"
        if needed.shows_rules > self.shows_rules:
            yield "objective or circuit_power_w"
        if needed.levels > self.levels or max(needed.levels, 1) < self.levels:
            yield f"{needed.levels or 'no'} levels of power in place of {self.levels or 'none'}"
        if needed.batteries > self.batteries:
            yield "relay_battery_j"
        yield from (str(term.price) for term in needed.terms if term not in self.shown_terms)
