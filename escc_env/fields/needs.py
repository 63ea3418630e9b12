"""What a field needs of the rest of its scenario. `s` is the scenario, and `n` a network or None.

A need that warns must be sure: where a field could have an effect, it counts as met.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escc_env.fields.declaration import Lack, Need
from escc_env.fields.levels import levels_of

_LIGHT_LOAD = 50
"""Bit/s/Hz that one channel carries without coming near the model's highest SNR."""


def _nodes_move(s: Any) -> bool:
    return bool(s.speed_m_s or (s.relay_speed_m_s and s.relays))


def links_change(s: Any) -> bool:
    """Whether the links that a scenario draws change with time."""
    return bool(_nodes_move(s) or (s.shadowing_time_s and s.shadowing_db) or s.fading_time_s)


def usual_link_interval_s(rules: Mapping[str, Any]) -> float:
    """Links that changed less often would stand still for a review, or hide a delay."""
    return float(min(rules.get("review_interval_s") or 1, rules.get("csi_delay_s") or 1, 1))


def lacks_links(site: Any) -> bool:
    """Whether some two nodes of a site have no link."""
    gains = None if site is None else site.gains
    return gains is not None and not gains[~np.eye(len(gains), dtype=np.bool_)].all()


def _links_follow_distance(s: Any, n: Any) -> bool:
    return (s.site is None or s.site.gains is None) if n is None else n.direct_gain is None


def _may_block(s: Any, n: Any) -> bool:
    if s.admission_control or s.max_power_w is not None or levels_of(s):
        return True
    if n is None:
        load = (s.initial_pairs + s.arrival_rate * s.horizon_s) * s.max_rate_mbps
        closed = s.open_probability < 1 or lacks_links(s.site)
        return bool(closed or load > _LIGHT_LOAD * s.min_bandwidth_mhz)
    changing = n.changes or (n.link_changes and n.link_changes.gains)
    closed = not n.pair_channels.all() or (n.direct_gain is not None and not n.direct_gain.all())
    capped = n.max_power_w is not None and "max_power_w" not in s.model_fields_set
    heavy = n.rate_mbps.sum() > _LIGHT_LOAD * n.bandwidth_mhz.min()
    return bool(changing or closed or capped or heavy)


def _horizon_s(s: Any, n: Any) -> float:
    return float((s if n is None or "horizon_s" in s.model_fields_set else n).horizon_s)


def _pairs_leave(s: Any, n: Any) -> bool:
    if n is None:
        return bool(s.mean_stay_s or s.availability_change_rate or links_change(s))
    return bool(n.changes or n.link_changes or (n.departure_s < _horizon_s(s, n)).any())


def _keeps_up(s: Any, part_is_on: bool, time_field: str) -> bool:
    """Whoever sets the correlation time, even to None, has thought of it."""
    return not (part_is_on and _nodes_move(s)) or time_field in s.model_fields_set


A_CAP = Need(
    "max_power_w or power_levels_w, as the mean power is otherwise infinite",
    lambda s, n: s.max_power_w is not None or s.power_levels_w,
    Lack.REFUSED,
)
WATTS = Need("power_levels_w", lambda s, n: s.power_levels_w, Lack.REFUSED)
LEVELS = Need("margins_db or power_levels_w", lambda s, n: levels_of(s), Lack.REFUSED)
NO_MARGINS = Need(
    "power_levels_w in place of margins_db or a bare csi_delay_s",
    lambda s, n: s.power_levels_w or not levels_of(s),
    Lack.REFUSED,
)
NO_TURNS = Need(
    "the default time_sharing, as nobody takes turns",
    lambda s, n: s.time_sharing == "optimal",
    Lack.REFUSED,
)
NO_DENSITY = Need("no noise_dbm_per_hz", lambda s, n: s.noise_dbm_per_hz is None)
FADING = Need("rician_k, which turns fading on", lambda s, n: s.rician_k is not None, Lack.REFUSED)
FREE_NODES = Need(
    "no site, whose nodes stand still; import their movement",
    lambda s, n: s.site is None,
    Lack.REFUSED,
)

THE_SQUARE = Need("no site", lambda s, n: s.site is None, effect="changes no link")
DISTANCES = Need(
    "links from distances, not listed gains", _links_follow_distance, effect="changes no link"
)
OF_THE_SITE = (THE_SQUARE, DISTANCES)
"""A new site can make these fail for a field that was set earlier."""
RELAYS = Need("relays", lambda s, n: s.relays)
SHADOWING = Need("shadowing_db above 0", lambda s, n: s.shadowing_db)
CHANCE = Need("open_probability between 0 and 1", lambda s, n: 0 < s.open_probability < 1)
CHANGING_LINKS = Need("a speed or a correlation time", lambda s, n: links_change(s))
A_LINK_CHANGE = Need(
    "horizon_s above link_interval_s", lambda s, n: s.horizon_s > s.link_interval_s
)
A_REVIEW = Need(
    "a longer horizon_s", lambda s, n: _horizon_s(s, n) > (s.review_interval_s or np.inf)
)
BLOCKING = Need("admission_control, a cap, levels, a closed channel or a missing link", _may_block)
LEAVERS = Need("pairs that leave", _pairs_leave)
OLD_LINKS = Need(
    "links that change",
    lambda s, n: links_change(s) if n is None else n.link_changes,
    effect="delays nothing",
)
A_BATTERY = Need("relay_battery_j", lambda s, n: s.relay_battery_j)

FADING_TIME = Need(
    "fading_time_s where nodes move through fading, or inf to hold it still",
    lambda s, n: _keeps_up(s, s.rician_k is not None, "fading_time_s"),
    Lack.UNDRAWABLE,
)
SHADOWING_TIME = Need(
    "shadowing_time_s where nodes move through shadowing, or inf to hold it still",
    lambda s, n: _keeps_up(s, s.shadowing_db > 0, "shadowing_time_s"),
    Lack.UNDRAWABLE,
)
