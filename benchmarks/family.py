"""Random scenarios, far from the presets in size and scale, on which a baseline must hold."""

import numpy as np

from escc_env import PRESETS, Scenario
from escc_solvers.policies.power_scale import typical_power_w

KINDS = ("plain", "radiated", "fading", "moving")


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
        arrival_rate=pairs / PRESETS["paper"].mean_stay_s,  # so that as many come as go
        area_m=area_m,
        path_loss_exponent=rng.uniform(2.7, 4),
        shadowing_db=rng.uniform(0, 8),
    )
    scale = typical_power_w(plain) / typical_power_w(PRESETS["paper"])
    fields = {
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
    fields = {"rician_k": rng.choice([0, 3, 10]), "fading_time_s": rng.choice([3, 10, 100])}
    fields |= {"max_power_w": 5 * scale, "blocking_power_w": 20 * scale, "csi_delay_s": 1}
    if rng.random() < 0.5:
        return scenario.replace(**fields, margins_db=range(0, 13, 2))
    return scenario.replace(**fields, power_levels_w=5 * scale / 2.0 ** np.arange(9, -1, -1))
