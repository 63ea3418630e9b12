"""What a table's link values are, and the gains that they stand for."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from escc_env.importing.options import LINK_UNITS, TX_POWER_DBM, Source
from escc_env.importing.plane import Fault
from escc_env.importing.table import words
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number

_WEAKEST_DB = -400.0
_RECEIVED = ("dbm", "mw", "w")
_KINDS = {
    "rssi": r"rss|dbm|strength|signal|rx ?power|received|power m?w$",
    "loss": r"path ?loss|attenuation|\bpl\b|loss.* db\b",
    "gain": "gain",
}


def stated_power_dbm(stated: Mapping[str, Any], source: Source) -> float | None:
    """The user's transmit power, or else that in a k7 trace's JSON."""
    keys = [
        k for k in ("tx_power_dbm", "tx_power", "txpower") if stated.get(k) not in (None, "null")
    ]
    if source.options.tx_power_dbm is not None or not keys:
        return source.options.tx_power_dbm
    return real_number(f"the JSON's {keys[0]} (--tx-power-dbm)", stated[keys[0]], *TX_POWER_DBM)


def _evident_unit(values: Array, label: str, role: str, fault: Fault) -> str:
    label = " ".join(words(label))
    kind = next((kind for kind, sign in _KINDS.items() if re.search(sign, label)), role)
    positive, last = values[values > 0], label.rpartition(" ")[2]
    if len(positive) <= np.count_nonzero(values < 0):
        return "db" if kind in ("gain", "loss") else "dbm"  # a negative loss is a gain
    if kind == "rssi" and last in _RECEIVED[1:]:
        return last
    if np.median(positive) > 1 and kind in ("loss", "rssi"):
        return "loss" if kind == "loss" else "dbm"
    if np.median(positive) <= 1 and kind == "gain" and "db" not in label:
        return "linear"
    raise fault(
        int((values > 0).argmax()),
        "cannot tell what the values are; give --gain-unit loss for path loss in dB, "
        "--gain-unit linear for power gains, or --gain-unit dbm, mw or w for received powers; "
        "or name another column, as in --column rssi=NAME",
    )


def gains_of(
    values: Array,
    sent_dbm: float | Array | None,
    label: str,
    role: str,
    source: Source,
    fault: Fault,
) -> Array:
    """The linear gain for each value; NaN where there is no measurement.

    `label` is the column's header or the matrix's name, and `role` what the user said it is.
    """
    options, notes = source.options, source.notes
    values = np.where(values == options.no_link, np.nan, values)
    unit = options.gain_unit or _evident_unit(
        np.where(np.isinf(values), np.nan, values), label, role, fault
    )
    notes.append(f"took the values for {LINK_UNITS[unit]} (--gain-unit)")
    with np.errstate(all="ignore"):
        db = {"dbm": values, "db": values, "loss": -values}.get(unit, 10 * np.log10(values))
    if unit in _RECEIVED:
        if sent_dbm is None:
            raise InputError(
                f"{LINK_UNITS[unit]} need their transmit power; give --tx-power-dbm or "
                "--column tx_power=NAME, or --gain-unit db if the values are gains"
            )
        sent = np.unique(np.asarray(sent_dbm)[np.isfinite(sent_dbm)])
        span = " to ".join(f"{dbm:g}" for dbm in np.unique([*sent[:1], *sent[-1:]]))
        notes.append(f"used a transmit power of {span} dBm (--tx-power-dbm)")
        db = db + 30 * (unit == "w") - sent_dbm
    elif options.tx_power_dbm is not None:
        notes.append(f"ignored --tx-power-dbm, as {LINK_UNITS[unit]} do not depend on it")
    wrong = ~(np.isnan(values) | (db == -np.inf) | ((db >= _WEAKEST_DB) & (db < 0)))
    if not (options.gain_unit or (values > -10)[values != 0].any()):
        wrong |= values == 0  # far above all the others
    if wrong.any():
        raise fault(
            int(wrong.argmax()),
            f"is no likely link among {LINK_UNITS[unit]} (--gain-unit {unit}), which must lose 0 "
            f"to {-_WEAKEST_DB:g} dB; if it marks a missing one, give "
            f"--no-link {values[wrong.argmax()]:g}",
        )
    return values if unit == "linear" else np.where(np.isinf(values), np.nan, 10 ** (db / 10))
