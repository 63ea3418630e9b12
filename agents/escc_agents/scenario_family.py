"""Random scenarios, far from the presets in size and scale, to train on and to test on."""

import warnings
from typing import Any

import numpy as np

from escc_agents.scenario_variations import (
    in_other_time,
    lightly_loaded,
    on_a_site,
    resized,
    scale_of,
    with_cheap_blocking,
    with_other_rules,
)
from escc_env import PRESETS, Scenario
from escc_env.support.errors import whole_number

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
