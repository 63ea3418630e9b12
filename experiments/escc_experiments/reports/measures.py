"""What a figure shows of a comparison: a measure's means, or its paired differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escc_env import InputError
from escc_env.support.errors import printable, unknown
from escc_experiments.intervals import Estimate
from escc_experiments.running.columns import BOUND, MEASURES, SHORT_NAMES
from escc_experiments.scores import Scores

ENERGY = "energy_j"
_UNITS = {"_j": "J", "_s": "s", "_w": "W", "_m": "m", "_m_s": "m/s"}
_UNITS |= {"_db": "dB", "_hz": "Hz", "_mhz": "MHz", "_mbps": "Mbit/s", "_mbit": "Mbit"}
_NAMED = {
    "blocking_energy_j": ("penalty", "J"),
    "lifetime_s": ("lifetime, up to the horizon", "s"),
    "outage_share": ("outage probability", ""),
    "blocked_share": ("part of the time blocked", ""),
    "arrival_rate": ("arrival rate", "1/s"),
    "availability_change_rate": ("availability changes", "1/s"),
    "csi_delay_s": ("CSI delay", "s"),
    "mbit_per_j": ("energy efficiency", "Mbit/J"),
    "noise_dbm_per_hz": ("noise", "dBm/Hz"),
    "shortfall_j_per_mbit": ("price of shortfall", "J/Mbit"),
    "rician_k": ("Rician K", ""),
}


def _words(name: str) -> tuple[str, str]:
    """A quantity, and the unit that its name ends in."""
    suffix = max((end for end in _UNITS if name.endswith(end)), key=len, default="")
    return _NAMED.get(name) or (name.removesuffix(suffix).replace("_", " "), _UNITS.get(suffix, ""))


def axis_label(name: str, after: str = "") -> str:
    quantity, unit = _words(name)
    return printable(quantity) + after + (f" ({unit})" if unit else "")


def _as_given(name: str, after: str = "") -> str:
    return printable(name) + after


class Shown(NamedTuple):
    measure: str
    over: str | None

    @classmethod
    def checked(cls, measure: str, over: str | None, comparisons: Sequence[Scores]) -> "Shown":
        own = dict.fromkeys(name for c in comparisons for name in c.own_measures)
        if measure not in (known := (*own, *SHORT_NAMES, *MEASURES)):
            raise InputError(unknown("measure", measure, known))
        return cls(SHORT_NAMES.get(measure, measure), over)

    @property
    def is_logarithmic(self) -> bool:
        return self.measure in ("outage_s", "outage_share") and self.over is None

    def estimate(self, comparison: Scores, policy: str) -> Estimate:
        """Energies differ in percent. Other measures may be 0, and so differ in their own unit."""
        if not comparison.has(self.measure):  # another point of the sweep has it
            return Estimate(np.nan, np.nan, np.nan)
        if self.over is None:
            return comparison.mean(policy, self.measure)
        if self.measure == ENERGY:
            return Estimate(*(100 * part for part in comparison.excess(policy, self.over)))
        return comparison.difference(policy, self.over, self.measure)

    def policies(self, comparisons: Sequence[Scores]) -> list[str]:
        """Those that have something to show, or a failure. A bound has only its energy."""
        having = [c for c in comparisons if c.has(self.measure)] or comparisons
        names = [name for name in comparisons[0].rows if name != self.over]
        found = [
            n for n in names if not np.isnan([c.average(n, self.measure) for c in having]).all()
        ]
        if all(np.isnan(self.estimate(c, name).value) for name in found for c in having):
            beside = f" beside {self.over!r}" if self.over else ""
            raise InputError(f"measure: no policy has a mean {self.measure} to show{beside}")
        return [name for name in names if name in found or any(c.failed(name) for c in having)]

    def label(self, comparisons: Sequence[Scores]) -> str:
        objectives = {comparison.scenario.objective for comparison in comparisons}
        kind = "radiated " * (self.measure == ENERGY and objectives == {"radiated"})
        named = axis_label if self.measure in MEASURES else _as_given
        if self.over is None:
            return kind + named(self.measure)
        first, over = comparisons[0], printable(self.over)
        if self.over not in first.rows or first.kind(self.over) == BOUND:
            over = "the proven bound"
        if self.measure == ENERGY:
            return f"{kind}energy over {over} (%)"
        return named(self.measure, f",\ndifference from {over}")
