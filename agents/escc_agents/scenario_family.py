"""Random scenarios, far from the presets in size and scale, to train on and to test on.

Caps, circuits and the prices of blocking and moves are the presets', scaled to each scenario's
power. Three in five of the family vary further: in size, traffic, rules, places and pace.
"""

import math
import warnings
from typing import Any

import numpy as np

from escc_env import PRESETS, Scenario, Site
from escc_env.support.errors import whole_number
from escc_solvers.policies.prices import typical_power_w


def scale_of(scenario: Scenario) -> float:
    """Its typical power, over that of `paper`."""
    return typical_power_w(scenario) / typical_power_w(PRESETS["paper"])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Even on a logarithmic scale."""
    return float(low * (high / low) ** rng.random())


def resized(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """From one pair alone to crowds, with any number of relays and any load on a channel."""
    channels = round(_between(rng, 1, 32))
    pairs = _between(rng, max(0.1 * channels, 0.7), min(5 * channels, 50))
    relays = 0 if rng.random() < 0.12 else round(_between(rng, 1, 90))
    mhz, spread = _between(rng, 0.2, 100), rng.choice([1, 1.5, 4])
    mbps = mhz * _between(rng, 0.01, 0.4) / max(pairs / channels / 2, 1)
    return scenario.replace(
        channels=channels,
        relays=relays,
        initial_pairs=round(pairs),
        arrival_rate=pairs / (scenario.mean_stay_s or 1),
        min_bandwidth_mhz=mhz,
        max_bandwidth_mhz=mhz * spread,
        min_rate_mbps=mbps / rng.choice([1, 5, 20]),
        max_rate_mbps=mbps,
        path_loss_exponent=rng.uniform(2, 4.5),
    )


def on_a_site(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """On a road or in clusters, and often with links as uneven as measured ones, some missing."""
    nodes = scenario.relays + int(rng.integers(4, 60))
    centres = rng.random((rng.choice([2, 6, nodes]), 2)) * [1, rng.choice([0.02, 1])]
    places = scenario.area_m * (rng.choice(centres, nodes) + rng.normal(0, 0.04, (nodes, 2)))
    dropped, site = {"area_m"}, Site(positions_m=places)
    if rng.random() < 0.65:
        metres = np.linalg.norm(places[:, None] - places, axis=2).clip(min=1)
        luck = rng.normal(0, rng.uniform(2, 10), (nodes, nodes))
        db = (luck + luck.T) / 2**0.5 - 10 * scenario.path_loss_exponent * np.log10(metres)
        if rng.random() < 0.4:
            db = db[..., None] + rng.normal(0, rng.uniform(1, 6), (*db.shape, scenario.channels))
        heard = db >= np.quantile(db, rng.choice([0, 0, 0.02, 0.1, 0.4, 0.7]))
        site = Site(gains=(10 ** (db / 10)).clip(1e-25, 1) * heard)
        dropped |= {"path_loss_exponent", "shadowing_db"}
    kept = {name: getattr(scenario, name) for name in scenario.model_fields_set - dropped}
    return Scenario(**kept, site=site)


def with_other_rules(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """With other traffic, and further rules that combine at random."""
    fields, scale = dict[str, Any](), scale_of(scenario)

    def sometimes(chance: float, **more: Any) -> None:
        fields.update(more if rng.random() < chance else {})

    stay_s = _between(rng, 3, 30)
    rate = scenario.initial_pairs / stay_s * _between(rng, 0.5, 1.4)
    sometimes(0.7, mean_stay_s=stay_s, arrival_rate=rate, horizon_s=stay_s * rng.uniform(1, 5))
    sometimes(0.1, mean_stay_s=(brief_s := _between(rng, 1, 4)), arrival_rate=rate * 10 / brief_s)
    sometimes(0.15, initial_pairs=0)
    still = {"initial_pairs": scenario.initial_pairs, "arrival_rate": 0, "mean_stay_s": None}
    sometimes(0.2, horizon_s=_between(rng, 1.5, 30), **still)
    sometimes(0.1, objective="radiated")
    sometimes(0.1, circuit_power_w=scale * _between(rng, 0.01, 0.3))
    ruinous = rng.random() < 0.3
    cap = {
        "max_power_w": scale * _between(rng, 1, 1000 if ruinous else 20),
        "blocking_power_w": scale * (_between(rng, 1e3, 1e6) if ruinous else 20),
    }
    sometimes(0.15, open_probability=0.8, availability_change_rate=0.2, **cap)
    sometimes(0.1, rician_k=rng.choice([0, 3, 10]), fading_time_s=rng.choice([3, 30]), **cap)
    sometimes(0.05, **cap)
    if scenario.site is not None and scenario.site.gains is not None:
        sometimes(0.4, **cap)
        sometimes(1, blocking_power_w=fields.get("blocking_power_w", cap["blocking_power_w"]))
    fading = fields.get("rician_k", scenario.rician_k) is not None
    move_j = scale * rng.choice([0, _between(rng, 0.1, 3)], p=[0.3, 0.7])
    sometimes(0.5 if fading else 0.1, review_interval_s=1, switch_energy_j=move_j)
    return scenario.replace(**fields)


def lightly_loaded(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """Few pairs at first and fewer to come, so that little is worth keeping for later."""
    pairs = max(round(scenario.channels * _between(rng, 0.1, 0.6)), 1)
    rate = pairs / (scenario.mean_stay_s or math.inf) * _between(rng, 0.1, 1)
    return scenario.replace(initial_pairs=pairs, arrival_rate=rate)


def with_cheap_blocking(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    price_w = scale_of(scenario) * _between(rng, 0.1, 5)
    return scenario.replace(admission_control=True, blocking_power_w=price_w)


def in_other_time(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """The same episodes, from a hundred times as fast to a hundred times as slow."""
    factor, fields = _between(rng, 0.01, 100), dict[str, Any]()
    for name, value in scenario:
        if name.endswith(("_m_s", "_rate")) and value:
            fields[name] = value / factor
        elif name.endswith(("_s", "_j")) and value:
            fields[name] = value * factor
    return scenario.replace(**fields)


KINDS = ("plain", "radiated", "fading", "moving")
_PRESETS = (
    *("paper", "static", "scarce-relays", "crowded", "harsh"),
    *("mobile", "fading", "outage", "batteries"),
)
"""By name, so that a new preset does not change the family."""
_STAY_S = 10.0
_FIRST_FOR_TRAINING = 1000
"""Earlier seeds are left for testing and for choosing among weights."""


def _plain(seed: int) -> Scenario:
    rng = np.random.default_rng(seed)
    channels = int(rng.integers(2, 21))
    pairs = max(round(channels * rng.uniform(0.5, 2.5)), 1)
    area_m = float(np.exp(rng.uniform(np.log(20), np.log(5000))))
    return Scenario(
        channels=channels,
        relays=int(rng.integers(2, 41)),
        initial_pairs=pairs,
        mean_stay_s=_STAY_S,
        arrival_rate=pairs / _STAY_S,  # so that as many come as go
        area_m=area_m,
        path_loss_exponent=rng.uniform(2.7, 4),
        shadowing_db=rng.uniform(0, 8),
    )


def _of_kind(kind: str, plain: Scenario) -> Scenario:
    scale, speed = scale_of(plain), plain.area_m / 100
    fields: dict[str, dict[str, Any]] = {
        "plain": {},
        "radiated": {"objective": "radiated", "circuit_power_w": 0.1 * scale},
        "fading": {
            "rician_k": 3,
            "fading_time_s": 3,
            "max_power_w": 5 * scale,
            "blocking_power_w": 20 * scale,
        },
        "moving": {
            "speed_m_s": speed,
            "relay_speed_m_s": speed if plain.relays else 0,
            "shadowing_time_s": 10,
            "review_interval_s": 1,
            "switch_energy_j": scale,
        },
    }
    return plain.replace(**fields[kind])


def draw_scenario(seed: int) -> tuple[str, Scenario]:
    """Seeds take the kinds in turn.

    Caps, circuits and the prices of blocking and moves are the presets', at the scenario's scale of
    power. In plain watts they would decide everything at 20 m or 5 km, or nothing.
    """
    kind = KINDS[seed % len(KINDS)]
    return kind, _of_kind(kind, _plain(seed))


def with_task(task: str, seed: int, scenario: Scenario) -> Scenario:
    """The scenario with batteries, or with levels of power on links that are known late."""
    rng = np.random.default_rng([seed, 1])
    scale = scale_of(scenario)
    if task == "batteries":
        joules, watts = scale * 10 ** rng.uniform(-0.5, 1), scale * rng.choice([0, 0.02, 0.2])
        return scenario.replace(relay_battery_j=joules, harvest_w=watts)
    fields: dict[str, Any] = {
        "rician_k": rng.choice([0, 3, 10]),
        "fading_time_s": rng.choice([3, 10, 100]),
    }
    fields |= {"max_power_w": 5 * scale, "blocking_power_w": 20 * scale, "csi_delay_s": 1}
    if rng.random() < 0.5:
        return scenario.replace(**fields, margins_db=range(0, 13, 2))
    return scenario.replace(**fields, power_levels_w=5 * scale / 2.0 ** np.arange(9, -1, -1))


def varied_scenario(kind: str, seed: int) -> Scenario:
    """One of this kind, which may differ in size, places, traffic, rules and unit of time."""
    rng = np.random.default_rng([seed, 2])
    scenario, far = _plain(seed), rng.random() < 0.65
    if far:
        scenario = resized(rng, scenario)
    elif rng.random() < 0.3:
        scenario = scenario.replace(relays=int(rng.integers(1, 7)))
    if kind != "moving" and rng.random() < 0.6 * far:
        scenario = on_a_site(rng, scenario)
    scenario, task = with_other_rules(rng, _of_kind(kind, scenario)), rng.random() * (1 + far)
    if task < 0.35 and scenario.relays:
        scenario = with_task("batteries", seed, scenario)
    scenario = with_task("outage", seed, scenario) if 0.3 < task < 0.6 else scenario
    for change, chance in (
        (lightly_loaded, 0.2),
        (with_cheap_blocking, 0.15),
        (in_other_time, 0.2),
    ):
        scenario = change(rng, scenario) if rng.random() < chance else scenario
    return scenario


def family(count: int = 640) -> dict[str, Scenario]:
    """The scenarios to train a network such as `general`'s on, by name, for `train`.

    `count` are drawn, and three in five of those vary further. The presets are a fifth of all.
    """
    scenarios: dict[str, Scenario] = {}
    for n in range(whole_number("count", count, 1, 10_000)):
        if n % 40 == 0:
            scenarios |= {f"{name} {n // 40}": PRESETS[name] for name in _PRESETS}
        kind, drawn = draw_scenario(seed := _FIRST_FOR_TRAINING + n)
        with warnings.catch_warnings(action="ignore"):  # mixed at random, some fields are idle
            scenarios[f"{kind} {seed}"] = varied_scenario(kind, seed) if n % 20 >= 8 else drawn
    return scenarios
