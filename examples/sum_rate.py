"""Power control for the greatest sum rate, with WMMSE as a policy of your own.

Ten pairs share one channel. Every link is Rayleigh with unit mean, the noise is 1, and a source may
send up to 1 W. No pair can get its rate, so a high price of shortfall rewards the sum rate alone.
"""

import numpy as np

import escc_env
import escc_experiments

PAIRS, ROUNDS = 10, 20
LEVELS_W = np.linspace(0, 1, 11) ** 2


def crowd(rng):
    """The pairs choose in turn, and again each second. With 1 MHz, Mbit/s are bit/s/Hz."""
    gains = rng.exponential(size=(PAIRS, PAIRS))
    return escc_env.Network(
        direct_gain=np.diag(gains),
        cross_gain=gains,
        rate_mbps=[100] * PAIRS,
        bandwidth_mhz=[1],
        noise_w=1,
        horizon_s=ROUNDS,
        rules={
            "interference": True,
            "power_levels_w": LEVELS_W,
            "shortfall_j_per_mbit": 1000,
            "review_interval_s": 1,
        },
    )


def wmmse_powers_w(gains, iterations=100):
    """Shi, Razaviyayn, Luo and He's method (2011), for single antennas, unit noise and 1 W."""
    own, amplitudes = np.sqrt(np.diag(gains)), np.ones(len(gains))
    for _ in range(iterations):
        receivers = own * amplitudes / (1 + gains @ amplitudes**2)
        weights = 1 / (1 - receivers * own * amplitudes)
        harms = gains.T @ (weights * receivers**2)
        amplitudes = np.minimum(weights * receivers * own / harms, 1)
    return amplitudes**2


def wmmse(env):
    """It sets every level at once, so it is a controller, and its actions do not matter."""

    def set_levels(core):
        powers_w = wmmse_powers_w(core.network_state()["pair_cross_gains"])
        nearest = abs(powers_w[:, None] - LEVELS_W).argmin(1)
        return escc_env.Allocation([0] * PAIRS, [-1] * PAIRS, level=nearest)

    env.unwrapped.controller = set_levels
    return lambda observation, info: 0


def sum_rate(pairs):
    return pairs["delivered_mbit"].sum() / ROUNDS


def compare(episodes):
    policies = {"all on": f"grc(level={len(LEVELS_W) - 1})", "WMMSE": wmmse, "grc": "grc"}
    return escc_experiments.evaluate(policies, crowd, episodes, measures={"sum rate": sum_rate})


if __name__ == "__main__":
    result = compare(episodes=500)
    for name in ("all on", "WMMSE", "grc"):
        print("{}: {:.2f} bit/s/Hz [{:.2f}, {:.2f}]".format(name, *result.mean(name, "sum rate")))
