"""What a table's link values are, and the gains that they stand for."""

import math
import re
from typing import NamedTuple

import numpy as np

from escc_env.importing.numbers import converted, read_number
from escc_env.importing.rows import Fault
from escc_env.importing.table import words
from escc_env.importing.units import LEVELS
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

_MILLIWATTS = {"mw": 1.0, "w": 1e3}
_WEAKEST_DB = -400.0
_INFINITE = re.compile(r"([-+\u2212]?)(?:inf|infinity|∞)", re.IGNORECASE)
_STRENGTH = re.compile(r"rss|dbm|strength|signal|rx ?power|received")
_PATH_LOSS = re.compile(r"path ?loss|attenuation|\bpl\b|loss.* db\b")


def read_level(cell: str, mark: str | None) -> float:
    """As `read_number`, but infinity is how a dead link comes out in dB."""
    try:
        return read_number(cell, mark)
    except ValueError:
        if infinite := _INFINITE.fullmatch(cell):
            return math.inf if infinite[1] in ("", "+") else -math.inf
        raise


class Clues(NamedTuple):
    """What the file and the user say of the values."""

    label: str
    """The column's header, or the matrix's name."""
    opening: str
    role: str
    """The role that the user gave the column, if any."""
    fault: Fault


class Levels(NamedTuple):
    """What the user, or else the file's JSON, states of the values."""

    transmit_dbm: float | None
    no_link: float | None
    unit: str | None

    def gains(self, values: Array, clues: Clues, notes: list[str]) -> Array:
        """The linear gain for each value; NaN where there is no measurement."""
        measured = np.where(np.isfinite(values) & (values != self.no_link), values, np.nan)
        unit = self.unit or self._evident_unit(measured, clues)
        notes.append(f"took the values for {LEVELS[unit]} (--gain-unit)")
        if unit in ("dbm", *_MILLIWATTS):
            how = "assumed" if self.transmit_dbm is None else "used"
            notes.append(
                f"{how} a transmit power of {self.transmit_dbm or 0:g} dBm (--tx-power-dbm)"
            )
        elif self.transmit_dbm is not None:
            notes.append(f"ignored --tx-power-dbm, as {LEVELS[unit]} do not depend on it")
        return converted(lambda value: self._gain(value, unit), values.tolist(), clues.fault)

    def _evident_unit(self, values: Array, clues: Clues) -> str:
        label = " ".join(words(clues.label))
        last = label.rpartition(" ")[2]
        strength = clues.role in ("", "rssi") and _STRENGTH.search(label)
        loss = not strength and (clues.role == "loss" or _PATH_LOSS.search(label))
        gain = not strength and not loss and (clues.role == "gain" or "gain" in label)
        positive, negative = values[values > 0], values[values < 0]
        if len(positive) > len(negative):
            first, usual = int((values > 0).argmax()), np.median(positive)
            if last in _MILLIWATTS and (strength or "power" in label):
                return last
            if usual <= 1:
                if gain and "db" not in label:
                    return "linear"
                raise clues.fault(
                    first,
                    "the values look linear, not like dB; give --gain-unit linear for power "
                    "gains, or mw, w or dbm for received powers",
                )
            if loss:
                return "loss"
            if strength and usual < (self.transmit_dbm or 0):
                return "dbm"
            raise clues.fault(
                first,
                "the values are positive; give --gain-unit loss for path loss in dB, or dbm "
                "for received strengths below the transmit power (--tx-power-dbm)",
            )
        if loss or (gain and (last == "db" or clues.role == "gain")):
            return "db"  # a negative loss is a gain under another name
        if self.transmit_dbm and not strength:
            said = f"{label} {clues.opening}".casefold()
            if (hint := re.search("gain|loss", said)) and (gain or not _STRENGTH.search(said)):
                raise InputError(
                    f"speaks of {show(hint[0])}, yet a transmit power is given; give --gain-unit "
                    "db for gains, or dbm for received strengths, from which it is subtracted"
                )
        if (self.transmit_dbm or 0) > 0 and 0 in values and not len(positive):
            if (negative < -10).all():
                raise clues.fault(
                    int((values == 0).argmax()),
                    "is far above the other strengths; give --no-link 0 if it marks a missing "
                    "link, or --gain-unit dbm if it was measured",
                )
        return "db" if gain and not self.transmit_dbm else "dbm"

    def _gain(self, value: float, unit: str) -> float:
        """Raises ValueError with the cause."""
        if math.isnan(value) or value == self.no_link:
            return math.nan
        transmit_dbm = self.transmit_dbm or 0.0
        if unit in ("dbm", "db", "loss"):
            db = value - transmit_dbm if unit == "dbm" else value if unit == "db" else -value
            if _WEAKEST_DB <= db < 0:
                return math.pow(10, db / 10)
            if db == -math.inf:
                return math.nan
        else:
            if unit in _MILLIWATTS:
                value *= _MILLIWATTS[unit] / 10 ** (transmit_dbm / 10)
            if 10 ** (_WEAKEST_DB / 10) <= value < 1 or value == 0:
                return value
        rule = {"db": "below 0 dB", "loss": "above 0 dB", "linear": "below 1"}.get(
            unit, f"below the transmit power of {transmit_dbm:g} dBm (--tx-power-dbm)"
        )
        raise ValueError(
            f"{LEVELS[unit]} (--gain-unit) must be {rule}, by at most "
            f"{-_WEAKEST_DB:g} dB; if it marks a missing link, say so with --no-link"
        )
