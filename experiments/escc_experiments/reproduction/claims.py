"""The paper's numerical claims, and how they move with what it leaves unstated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from escc_env.support.aliases import Array
from escc_experiments import intervals
from escc_experiments.reproduction.figures import bnb_series, column
from escc_experiments.reproduction.study import Record, Study, dynamic_power, static_power

PAPER_SAMPLE = 20
HEADER = (
    "claim",
    "variant",
    "paper",
    "change",
    "low",
    "high",
    "low_of_20",
    "high_of_20",
    "samples",
    "mean_before",
    "mean_after",
)
_VARIANTS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "channels open with probability 0.8": {"open_probability": 0.8},
    "channels open with probability 0.5": {"open_probability": 0.5},
    "10 W cap": {"max_power_w": 10.0},
    "3 W cap": {"max_power_w": 3.0},
    "5 frames": {"frames": 5},
    "real shares": {"frames": None},
    "radiated objective": {"objective": "radiated"},
}
_STATIC = (
    ("OPT, 4 to 12 relays", -0.40, "exact", "relays", 4, 12),
    ("GRC, 4 to 12 relays", -0.32, "grc", "relays", 4, 12),
    ("OPT, 4 to 14 channels", -0.30, "exact", "channels", 4, 14),
)


class Claim(NamedTuple):
    """A relative change from one series to another, on the same networks."""

    name: str
    variant: str
    paper: float
    before: Callable[[], Array]
    after: Callable[[], Array]

    def row(self) -> list[Any]:
        """Over the networks on which both sides serve every pair."""
        before, after = self.before(), self.after()
        both = ~np.isnan(before + after)
        spread = intervals.spread(after, before, PAPER_SAMPLE, -1)
        means = [float(side[both].mean()) if both.any() else np.nan for side in (before, after)]
        change = intervals.ratio(after, before, -1)
        return [*self[:3], *change, *spread, int(both.sum()), *means]


def _reader(records: list[Record], name: str) -> Callable[[], Array]:
    return lambda: np.where(
        ["blocked" in r and r["blocked"] for r in records], np.nan, column(records, name)
    )


def plan_claims(study: Study, quick: bool) -> list[Claim]:
    claims = []
    variants = {k: v for n, (k, v) in enumerate(_VARIANTS.items()) if not quick or n in (0, 3)}
    for name, paper, solver, field, *ends in _STATIC:
        for variant, fields in variants.items():
            options: dict[str, Any] = {"solver": solver, "frames": 20, **fields}
            sides = [study.series(static_power, **options | {field: end}) for end in ends]
            claims.append(Claim(name, variant, paper, *(_reader(s, "power_w") for s in sides)))
    for variant, fields in variants.items():
        if "frames" not in fields:  # the environment has real shares
            sides = [study.series(dynamic_power, policy=p, **fields) for p in ("optimal", "online")]
            claims.append(
                Claim("online over global", variant, 0.17, *(_reader(s, "energy_j") for s in sides))
            )
    for case, records in bnb_series(study, quick).items():
        readers = (_reader(records, side) for side in ("plain", "accelerated"))
        claims.append(Claim("time with acceleration", case, 1.63 / 1.85 - 1, *readers))
    return claims
