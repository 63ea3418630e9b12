"""The user's options for a whole import, checked before any file is read."""

import io
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from escc_env.importing.plane import Plane
from escc_env.scenario import Scenario
from escc_env.support import limits
from escc_env.support.errors import InputError, real_number, show, unknown, whole_number

SETTINGS = (
    *("min_rate_mbps", "max_rate_mbps", "min_bandwidth_mhz", "max_bandwidth_mhz"),
    *("mean_stay_s", "horizon_s", "max_power_w", "noise_w", "noise_dbm_per_hz"),
    "path_loss_exponent",
)
"""The scenario fields that fill in what the files do not give."""
HELD_OUT = 0.2
TX_POWER_DBM = (-200, 200)

METRES = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
    | {"km": 1e3, "cm": 1e-2, "mm": 1e-3}
    | dict.fromkeys(("ft", "feet"), 0.3048)
)
SECONDS = (
    dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
    | dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
    | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0}
    | {"h": 3600.0, "hours": 3600.0, "d": 86400.0, "days": 86400.0}
    | {"utc": 0.0}  # may end a header, but is no unit
)
MBPS = {
    spelling: size
    for prefix, size in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))
    for spelling in (f"{prefix}bps", f"{prefix}bitps")
} | {"bytes": 8e-6, "kbytes": 8e-3, "mbytes": 8.0}
LINK_UNITS = {
    "dbm": "received strengths in dBm",
    "mw": "received powers in mW",
    "w": "received powers in W",
    "db": "gains in dB",
    "linear": "linear power gains",
    "loss": "path loss in positive dB",
}
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Options:
    """`import_network`'s arguments, None where not given. Units are sizes in m, s and Mbit/s."""

    def __init__(self, given: Mapping[str, Any], episodes: int) -> None:
        def number(name: str, bounds: tuple[float, float]) -> float | None:
            return None if given[name] is None else real_number(name, given[name], *bounds)

        def count(name: str, low: int, high: int) -> int | None:
            return None if given[name] is None else whole_number(name, given[name], low, high)

        def word(name: str, known: Collection[str]) -> str:
            if given[name] is not None and str(given[name]).lower() not in known:
                raise InputError(unknown(name, given[name], known))
            return str(given[name] or "").lower()

        settings = given["settings"]
        for name in settings.keys() - set(SETTINGS):
            raise InputError(unknown("setting", name, SETTINGS))
        self.settings = Scenario(arrival_rate=0, **settings)
        self.horizon_s = self.settings.horizon_s if "horizon_s" in settings else None
        self.sets_noise = "noise_w" in settings or self.settings.noise_dbm_per_hz is not None
        self.cutting, self.read_until_s = episodes > 1, episodes * (self.horizon_s or math.inf)
        self.seed = whole_number("seed", given["seed"], 0, limits.MAX_SEED)
        self.pairs = count("pairs", 1, limits.MAX_PAIRS)
        self.relays = count("relays", 0, limits.MAX_RELAYS)
        self.channels = count("channels", 1, limits.MAX_CHANNELS)
        self.encoding: str | None = given["encoding"]
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "ascii")
        except LookupError:
            raise InputError(f"encoding: {show(self.encoding)} is no known text encoding") from None
        self.separator = word("separator", SEPARATORS.values())
        self.decimal = word("decimal", (".", ","))
        self.time_format: str | None = given["time_format"]
        self.position_unit = METRES.get(word("position_unit", METRES))
        self.time_unit = SECONDS.get(word("time_unit", SECONDS))
        self.rate_unit = MBPS.get(word("rate_unit", MBPS))
        self.gain_unit = word("gain_unit", LINK_UNITS)
        self.tx_power_dbm = number("tx_power_dbm", TX_POWER_DBM)
        self.no_link = number("no_link", (-math.inf, math.inf))
        self.ends = word("ends", ("same", "apart"))
        self.interval_s = number("interval_s", limits.INTERVAL_S) or 1.0
        self.ns2_commands = word("ns2_commands", ("legs", "records"))
        self.max_gap_s = number("max_gap_s", limits.INTERVAL_S)
        self.same_place_m = number("same_place_m", (0, 10 * limits.COORDINATE_M[1]))


class Source(NamedTuple):
    """One table and what to take from it. All share the `options`, `plane` and `notes`."""

    kind: str
    given: Any
    """A path or a DataFrame."""
    table: str | None
    rows: str | None
    chosen: Mapping[str, str]
    """The user's header, or column number from 1, for some roles, or "" for none."""
    options: Options
    plane: Plane
    notes: list[str]
