"""The optional parts of the model, each declared once, and which of them are in use."""

from collections.abc import Collection, Container, Iterator, Mapping
from typing import Any, NamedTuple

from escc_env.columns import (
    ChargeColumn,
    ReuseColumn,
    ReuseRelayColumn,
    ReviewColumn,
    RulesColumn,
    StorageColumn,
    TransmitColumn,
)
from escc_env.fields.levels import LEVEL_FIELDS, levels_of
from escc_env.fields.terms import CIRCUITS, OPTIONAL_TERMS, Meter, Term
from escc_env.network import Network
from escc_env.scenario import DEFAULTS, Scenario, by_channel
from escc_env.support.errors import InputError


class Measure(NamedTuple):
    """A field of `totals` and a column of results, which exists only with its feature."""

    name: str
    """Without a `meter`, it is a column of `EPISODE` too."""
    title: str
    """What tables call it, and its short name in `plot`."""
    unit: str
    meter: Meter | None = None
    """What it sums. Each step's part is then in `info`."""
    share: str = ""
    """The column of its part of the pairs' time, which tables then show in its place."""
    note: str = ""
    """Printed under a table."""


class Feature(NamedTuple):
    name: str
    """For `only_with`."""
    words: str
    """Completes "with ...", in messages."""
    fields: tuple[str, ...]
    """It is on where any of these has left its default."""
    keys: tuple[tuple[str, tuple[int | str, ...]], ...]
    """Its keys of the observation, and their shapes. `views/optional_keys.py` writes them."""
    measures: tuple[Measure, ...] = ()
    advice: str = ""
    """For whoever asks for its measures without it, if setting its first field will not do."""

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.keys)


BY_CHANNEL = Feature(
    "gains_by_channel", "gains by channel", (), (("request_links", ("channels", "links")),)
)
INTERFERENCE = Feature(
    "interference",
    "interference",
    ("interference",),
    (
        ("reuse_channels", ("channels", len(ReuseColumn))),
        ("reuse_relays", ("channels", "relays", len(ReuseRelayColumn))),
    ),
)
REVIEWS = Feature(
    "reviews",
    "reviews",
    ("review_interval_s",),
    (
        ("review", (len(ReviewColumn),)),
        ("review_action", ("actions",)),
        ("review_relays", ("relays",)),
    ),
)
COUNTING = Feature(
    "counting",
    "another count of power",
    ("objective", "circuit_power_w"),
    (("rules", (len(RulesColumn),)),),
)
BATTERIES = Feature(
    "batteries",
    "batteries",
    ("relay_battery_j",),
    (("storage", (len(StorageColumn),)), ("storage_relays", ("relays", len(ChargeColumn)))),
    (
        Measure(
            "lifetime_s",
            "lifetime",
            "s",
            note="A lifetime stops at the horizon, so the relays may last longer than it says.",
        ),
    ),
)
LEVELS = Feature(
    "levels",
    "levels of power",
    LEVEL_FIELDS,
    (("transmit", (len(TransmitColumn),)), ("transmit_levels", ("levels",))),
    (Measure("outage_s", "outage", "s", Meter.OUTAGE_S, "outage_share"),),
    "without them, a pair whose link cannot carry its rate is blocked, so ask for blocked_share",
)
RELAYING = Feature("relaying", "another relaying rule", ("relaying",), ())
PRICED_SHORTFALL = Feature("shortfall", "a price of shortfall", ("shortfall_j_per_mbit",), ())
FEATURES = (
    BY_CHANNEL,
    INTERFERENCE,
    REVIEWS,
    COUNTING,
    BATTERIES,
    LEVELS,
    RELAYING,
    PRICED_SHORTFALL,
)
"""Their keys must sort in this order and after `request`, as a flat observation has them."""

MEASURES = {measure: feature for feature in FEATURES for measure in feature.measures}


def switched_on(values: Mapping[str, Any], swept: Container[str] = ()) -> Iterator[Feature]:
    """By these fields, which may be only some, as a network's rules are."""
    for feature in FEATURES:
        if any(f in swept or values.get(f, DEFAULTS[f]) != DEFAULTS[f] for f in feature.fields):
            yield feature


def refuse_unknown(
    who: str, used: Collection[Feature], known: Container[Feature], advice: str
) -> None:
    """The one check by which a solver, a planner or an agent refuses what it was not taught."""
    for feature in used:
        if feature not in known:
            raise InputError(f"{who}: does not work with {feature.words}; {advice}")


class FeaturesInUse(NamedTuple):
    on: tuple[Feature, ...]
    terms: tuple[Term, ...]
    """The optional terms of the cost that are in use."""
    levels: int
    """How many levels of power there are; 0 if pairs send exactly what they need."""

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
        origin = network or scenario
        differ = by_channel(origin) or origin.noise_dbm_per_hz is not None
        on = (*[BY_CHANNEL] * differ, *switched_on(vars(scenario), swept))
        return cls(on, terms, len(levels_of(scenario)))

    @property
    def shown_terms(self) -> list[Term]:
        """The optional terms in `info` and `totals`."""
        shown = (*self.terms, CIRCUITS) if COUNTING in self.on else self.terms
        return [term for term in OPTIONAL_TERMS if term in shown]

    @property
    def measures(self) -> list[Measure]:
        return [measure for feature in self.on for measure in feature.measures]

    def lacks(self, needed: "FeaturesInUse") -> Iterator[str]:
        """What `needed` uses that an environment with these features has no keys for."""
        if needed.levels > self.levels or max(needed.levels, 1) < self.levels:
            yield f"{needed.levels or 'no'} levels of power in place of {self.levels or 'none'}"
        yield from (" or ".join(f.fields) or f.words for f in needed.on if f not in self.on)
        yield from (str(term.price) for term in needed.terms if term not in self.shown_terms)
