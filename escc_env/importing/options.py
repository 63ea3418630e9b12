"""The user's options for a whole import, checked before any file is read."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from escc_env.importing.units import LEVELS, MBPS, METRES, SECONDS
from escc_env.scenario import Scenario
from escc_env.support import limits
from escc_env.support.errors import InputError, real_number, show, unknown, whole_number

TX_POWER_DBM = (-200, 200)
_NS2_COMMANDS = ("legs", "records")


class Options:
    """`import_network`'s arguments, None where not given. Units are sizes in m, s and Mbit/s."""

    def __init__(
        self, given: Mapping[str, Any], settings: Mapping[str, Any], episodes: int
    ) -> None:
        def number(name: str, bounds: tuple[float, float]) -> float | None:
            return None if given[name] is None else real_number(name, given[name], *bounds)

        def word(name: str, known: Collection[str]) -> str:
            if given[name] is not None and str(given[name]).lower() not in known:
                raise InputError(unknown(name, given[name], known))
            return str(given[name] or "").lower()

        self.settings = Scenario(channels=given["channels"], arrival_rate=0, **settings)
        self.horizon_s = self.settings.horizon_s if "horizon_s" in settings else None
        self.cutting, self.read_until_s = episodes > 1, episodes * (self.horizon_s or math.inf)
        self.seed = whole_number("seed", given["seed"], 0, limits.MAX_SEED)
        self.pairs: int | None = given["pairs"]
        if self.pairs is not None:
            self.pairs = whole_number("pairs", self.pairs, 1, limits.MAX_PAIRS)
        self.relays: int | None = given["relays"]
        self.encoding: str | None = given["encoding"]
        self.time_format: str | None = given["time_format"]
        self.decimal: str | None = given["decimal"]
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: must be '.' or ',', got {show(self.decimal)}")
        self.position_unit = METRES.get(word("position_unit", METRES))
        self.time_unit = SECONDS.get(word("time_unit", SECONDS))
        self.rate_unit = MBPS.get(word("rate_unit", MBPS))
        self.tx_power_dbm = number("tx_power_dbm", TX_POWER_DBM)
        self.gain_unit = word("gain_unit", LEVELS) or None
        self.no_link: float | None = given["no_link"]
        self.interval_s = number("interval_s", limits.INTERVAL_S) or 1.0
        self.ns2_commands: str | None = given["ns2_commands"]
        if self.ns2_commands not in (None, *_NS2_COMMANDS):
            raise InputError(unknown("ns2_commands", self.ns2_commands, _NS2_COMMANDS))
        self.max_gap_s = number("max_gap_s", limits.INTERVAL_S)
        self.same_place_m = number("same_place_m", (0, 10 * limits.COORDINATE_M[1]))
