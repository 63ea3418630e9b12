"""Random scenarios, far from the presets in size and scale, to train on and to test on."""

from typing import Any

import numpy as np

from escc_env import PRESETS, Scenario
from escc_env.lowlevel.inputs import whole_number
from escc_solvers.policies.power_scale import typical_power_w

KINDS = ("plain", "radiated", "fading", "moving")
_PRESETS = (
    *("paper", "static", "scarce-relays", "crowded", "harsh"),
    *("mobile", "fading", "outage", "batteries"),
)
"""By name, so that a new preset does not change the family."""
_STAY_S = 10.0
_FIRST_FOR_TRAINING = 1000
"""Earlier seeds are left for testing and for choosing among weights."""


def draw_scenario(seed: int) -> tuple[str, Scenario]:
    """Seeds take the kinds in turn.

    Caps, circuits and the prices of blocking and moves are the presets', at the scenario's scale of
    power. In plain watts they would decide everything at 20 m or 5 km, or nothing.
    """
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    channels = int(rng.integers(2, 21))
    pairs = max(round(channels * rng.uniform(0.5, 2.5)), 1)
    area_m = float(np.exp(rng.uniform(np.log(20), np.log(5000))))
    plain = Scenario(
        channels=channels,
        relays=int(rng.integers(2, 41)),
        initial_pairs=pairs,
        mean_stay_s=_STAY_S,
        arrival_rate=pairs / _STAY_S,  # so that as many come as go
        area_m=area_m,
        path_loss_exponent=rng.uniform(2.7, 4),
        shadowing_db=rng.uniform(0, 8),
    )
    scale = typical_power_w(plain) / typical_power_w(PRESETS["paper"])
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
            "speed_m_s": area_m / 100,
            "relay_speed_m_s": area_m / 100,
            "shadowing_time_s": 10,
            "review_interval_s": 1,
            "switch_energy_j": scale,
        },
    }
    return kind, plain.replace(**fields[kind])


def with_task(task: str, seed: int, scenario: Scenario) -> Scenario:
    """The scenario with batteries, or with levels of power on links that are known late."""
    rng = np.random.default_rng([seed, 1])
    scale = typical_power_w(scenario) / typical_power_w(PRESETS["paper"])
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


def _varied(seed: int, scenario: Scenario) -> Scenario:
    """With other traffic, and further rules that combine at random."""
    rng, fields = np.random.default_rng([seed, 2]), dict[str, Any]()
    scale = typical_power_w(scenario) / typical_power_w(PRESETS["paper"])

    def sometimes(chance: float, **more: Any) -> None:
        fields.update(more if rng.random() < chance else {})

    stay_s = _STAY_S * 2 ** rng.uniform(-1.5, 1.5)
    rate = scenario.initial_pairs / stay_s * 2 ** rng.uniform(-1, 0.5)
    sometimes(0.7, mean_stay_s=stay_s, arrival_rate=rate, horizon_s=stay_s * rng.uniform(1, 5))
    sometimes(0.15, arrival_rate=0, mean_stay_s=None, horizon_s=10 ** rng.uniform(0, 1.5))
    sometimes(0.3, relays=int(rng.integers(1, 7)))
    sometimes(0.1, objective="radiated")
    sometimes(0.1, circuit_power_w=scale * 10 ** rng.uniform(-2, -0.5))
    cap = {"max_power_w": scale * 10 ** rng.uniform(0, 1.3), "blocking_power_w": 20 * scale}
    sometimes(0.15, open_probability=0.8, availability_change_rate=0.2, **cap)
    sometimes(0.1, rician_k=rng.choice([0, 3, 10]), fading_time_s=rng.choice([3, 30]), **cap)
    if fields.get("rician_k", scenario.rician_k) is not None:
        sometimes(0.5, review_interval_s=1, switch_energy_j=scale * 10 ** rng.uniform(-1, 0.5))
    varied, task = scenario.replace(**fields), rng.random()
    if task < 0.3:
        varied = with_task("batteries", seed, varied)
    return with_task("outage", seed, varied) if 0.25 < task < 0.5 else varied


def family(count: int = 512) -> dict[str, Scenario]:
    """The scenarios that `general` learned on, by name, for `train`.

    `count` are drawn, and half of those vary further. The presets make up about a quarter of all.
    """
    scenarios: dict[str, Scenario] = {}
    for n in range(whole_number("count", count, 1, 10_000)):
        if n % 28 == 0:
            scenarios |= {f"{name} {n // 28}": PRESETS[name] for name in _PRESETS}
        kind, drawn = draw_scenario(seed := _FIRST_FOR_TRAINING + n)
        scenarios[f"{kind} {seed}"] = _varied(seed, drawn) if n % 8 >= 4 else drawn
    return scenarios
