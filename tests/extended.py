"""Random scenarios that mix the options beyond the paper's model."""

import numpy as np

from helpers import random_scenario
from warned import with_idle_fields


@with_idle_fields()
def extended_scenario(seed):
    rng, base = np.random.default_rng([seed, 1]), random_scenario(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    fades = base.max_power_w is not None and rng.random() < 0.7
    return base.replace(
        objective=one_of("power", "radiated"),
        circuit_power_w=one_of(0.0, 0.05),
        link_interval_s=one_of(1.0, 0.7),
        speed_m_s=one_of(0.0, 150.0),
        relay_speed_m_s=one_of(0.0, 80.0),
        shadowing_time_s=one_of(None, 2.0),
        rician_k=one_of(0.0, 3.0) if fades else None,
        fading_time_s=one_of(None, 1.5, 1.5) if fades else None,
        review_interval_s=one_of(None, 1.0, 1.4),
        switch_energy_j=one_of(0.0, 0.3),
    )


def any_scenario(seed):
    """The paper's model for even seeds, and the extended one for odd ones."""
    return extended_scenario(seed // 2) if seed % 2 else random_scenario(seed // 2)


@with_idle_fields()
def powered_scenario(seed):
    """Levels of power, batteries or both, on top of the other options."""
    rng, base = np.random.default_rng([seed, 2]), any_scenario(seed)
    levels = [
        {"margins_db": (-1, 2, 7)},
        {"margins_db": (0, 3), "csi_delay_s": 1.0},
        {"power_levels_w": (0.0, 0.1, 0.5), "csi_delay_s": rng.choice([0, 0.4])},
        {"csi_delay_s": 2.3},
    ][rng.integers(4)]
    batteries = {"relay_battery_j": rng.choice([0.1, 1]), "harvest_w": rng.choice([0, 0.03, 0.2])}
    fields = [levels, batteries, levels | batteries][seed % 3]
    changing = {"shadowing_db": 6, "shadowing_time_s": 2.0} if "csi_delay_s" in fields else {}
    return base.replace(**fields, **changing, relays=max(base.relays, seed % 3))


@with_idle_fields()
def rated_scenario(seed):
    """Other relaying rules, a price of shortfall and noise by bandwidth, on top of the rest."""
    rng, base = np.random.default_rng([seed, 3]), powered_scenario(seed)
    fields = {"noise_dbm_per_hz": [None, -145.0][rng.integers(2)], "relays": max(base.relays, 1)}
    if seed % 4:
        relaying = ["decode", "selection", "amplify"][seed % 4 - 1]
        fields |= {"margins_db": None, "power_levels_w": (0.0, 0.1, 0.5), "relaying": relaying}
    if rng.random() < 0.6:
        fields |= {} if seed % 4 or base.power_levels_w else {"margins_db": (0, 3)}
        fields |= {"shortfall_j_per_mbit": 0.7, "blocking_power_w": [None, 2.0][rng.integers(2)]}
        fields |= {"max_rate_mbps": rng.choice([5.0, 100.0])}
    return base.replace(**fields)


@with_idle_fields()
def reusing_scenario(seed):
    """Interference, with levels in watts for odd seeds, on top of every other option."""
    rng, base = np.random.default_rng([seed, 4]), rated_scenario(seed)
    fields = {"interference": True, "time_sharing": "optimal", "margins_db": None}
    fields |= {"max_power_w": base.max_power_w or 2.0, "link_m": [None, 250.0][rng.integers(2)]}
    if seed % 2:
        fields["power_levels_w"] = (0.0, 0.02, 0.1, 0.5)
    else:
        fields |= {"power_levels_w": None, "relaying": "decode", "csi_delay_s": 0}
        fields |= {"shortfall_j_per_mbit": 0, "blocking_power_w": 5, "max_rate_mbps": 5}
    if rng.random() < 0.4:
        fields |= {"rician_k": 1.0, "fading_time_s": 2.0, "review_interval_s": 1.0}
    return base.replace(**fields, initial_pairs=base.initial_pairs + 2)
