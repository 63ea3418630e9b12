"""Vehicles that must each deliver a payload by a deadline, as a team that shares few channels.

Each vehicle sends to one ahead of it in its lane. In every slot of 1 ms it picks a channel and a
power, and knows nothing of what the others pick. The measure is the part that deliver in time.
"""

import numpy as np

import escc_env
import escc_experiments

VEHICLES, CHANNELS = 8, 2
DEADLINE_S, SLOT_S, PAYLOAD_MBIT = 0.1, 0.001, 0.15
SPEED_M_S, CARRIER_HZ = 10, 2e9
LEVELS_W = (0, 0.003, 0.03, 0.2)


def road(rng):
    """Four lanes of 300 m. In 0.1 s the cars hardly move, but their links fade."""
    sources = np.c_[rng.uniform(0, 300, VEHICLES), 4 * rng.integers(4, size=VEHICLES)]
    gaps = np.c_[rng.uniform(10, 40, VEHICLES), np.zeros(VEHICLES)]
    network = escc_env.Network(
        source_m=sources,
        destination_m=sources + gaps,
        # A pair delivers no more than its rate, so this leaves it time to catch up.
        rate_mbps=[1.5 * PAYLOAD_MBIT / DEADLINE_S] * VEHICLES,
        bandwidth_mhz=[1] * CHANNELS,
        horizon_s=DEADLINE_S,
        noise_w=1e-10,
        rules={
            "interference": True,
            "power_levels_w": LEVELS_W,
            "shortfall_j_per_mbit": 1,
            "review_interval_s": SLOT_S,
        },
    )
    time_s = escc_env.fading_time_s(SLOT_S, speed_m_s=SPEED_M_S, carrier_hz=CARRIER_HZ)
    return network.with_fading(rng, rician_k=0, fading_time_s=time_s)


def success_rate(pairs):
    return (pairs["delivered_mbit"] >= PAYLOAD_MBIT).mean()


def play_as_a_team(seed):
    """A loop of your own, in which each agent picks at random."""
    env = escc_env.TeamEnv(road)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    while not env.step(env.action_space.sample())[2]:
        pass
    return success_rate(env.pair_totals())


def compare(episodes):
    together = ("random", "quietest", "grc", "tuned")
    policies = {name: f"{name}(together=true)" for name in together} | {
        "grc in turn": "grc(together=false)"
    }
    return escc_experiments.evaluate(policies, road, episodes, measures={"success": success_rate})


if __name__ == "__main__":
    print(f"one episode of random agents: {play_as_a_team(seed=0):.0%} deliver")
    print(compare(episodes=100))
