"""Outage against SNR on Rayleigh links, simulated and in closed form. Writes outage.png."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.special import k1

import escc_env
import escc_solvers

CHANNELS, CORRELATION = 3, 0.8  # the correlation of the old power gains with the true ones
ONE_PAIR = {
    "initial_pairs": 1,
    "arrival_rate": 0,
    "mean_stay_s": None,
    "area_m": 0,  # every mean gain is 1
    "min_rate_mbps": 1,  # on 1 MHz, this needs an SNR of 1, or 3 in a relay's two slots
    "max_rate_mbps": 1,
    "min_bandwidth_mhz": 1,
    "max_bandwidth_mhz": 1,
    "rician_k": 0,
    "fading_time_s": -2 / math.log(CORRELATION),
    "power_levels_w": [1],
    "review_interval_s": 1,
    "blocking_power_w": 1,  # only the time in outage is read
}


def direct(snr):
    return 1 - np.exp(-1 / snr)


def decoded(snr):
    x = 3 / snr
    return 1 - np.exp(-x) * (1 + x) * np.exp(-x)


def decoded_or_direct(snr):
    x = 3 / snr
    q = np.exp(-x)  # the chance that the relay decodes
    return (1 - q) * (1 - np.exp(-x)) + q * (1 - (1 + x) * np.exp(-x))


def amplified(snr):
    z = 2 * math.sqrt(3 * 4) / snr
    return 1 - z * k1(z) * np.exp(-2 * 3 / snr)


def best_channel(snr, r):
    return sum(
        (-1) ** (m - 1) * math.comb(CHANNELS, m) * (1 - np.exp(-m / snr / (m - (m - 1) * r)))
        for m in range(1, CHANNELS + 1)
    )


def drawn(**fields):
    return lambda snr, horizon_s: escc_env.Scenario(
        **ONE_PAIR, **fields, noise_w=1 / snr, horizon_s=horizon_s
    )


def with_no_direct_link(snr, horizon_s):
    """A drawn pair always has a direct link, so these episodes come from a function."""
    rules = {
        name: ONE_PAIR[name] for name in ("power_levels_w", "review_interval_s", "blocking_power_w")
    }
    network = escc_env.Network(
        rate_mbps=[1],
        bandwidth_mhz=[1],
        direct_gain=[0],
        source_relay_gain=[[1]],
        relay_destination_gain=[[1]],
        noise_w=1 / snr,
        horizon_s=horizon_s,
        rules=rules | {"relaying": "amplify"},
    )
    return escc_env.load_scenario(
        lambda rng: network.with_fading(rng, 0, ONE_PAIR["fading_time_s"])
    )


CASES = {
    "direct": (drawn(relays=0, channels=1), direct),
    "decode": (drawn(relays=1, channels=1), decoded),
    "selection": (drawn(relays=1, channels=1, relaying="selection"), decoded_or_direct),
    "amplify, no direct link": (with_no_direct_link, amplified),
    "best of 3, fresh": (drawn(relays=0, channels=CHANNELS), lambda snr: best_channel(snr, 1)),
    "best of 3, old": (
        drawn(relays=0, channels=CHANNELS, csi_delay_s=1),
        lambda snr: best_channel(snr, CORRELATION),
    ),
}


def simulated(case, snr, episodes=2048, seconds=200):
    """The part of the time in outage, and its standard error."""
    scenario = case(snr, seconds + 1)
    envs = escc_env.ESCCVectorEnv(episodes, scenario)
    policy = escc_solvers.make_policy("max-min", envs)
    through_relay = np.full(episodes, 1)
    (observation, info), outage_s = envs.reset(seed=0), []
    for _ in range(seconds + 1):
        actions = through_relay if scenario.relays else policy(observation, info)
        observation, _, _, _, info = envs.step(actions)
        outage_s.append(info["outage_s"])
    parts = np.mean(outage_s[1:], axis=0)  # in its first second, a pair knows its links
    return parts.mean(), parts.std(ddof=1) / math.sqrt(episodes)


def main():
    figure = Figure((6, 4.2), layout="constrained")
    axes, points_db, curve_db = figure.subplots(), np.arange(0, 16, 2.5), np.linspace(0, 15)
    for name, (case, closed_form) in CASES.items():
        (line,) = axes.semilogy(curve_db, closed_form(10 ** (curve_db / 10)), label=name)
        means, errors = np.transpose([simulated(case, 10 ** (db / 10)) for db in points_db])
        axes.errorbar(points_db, means, 2 * errors, fmt="o", ms=4, color=line.get_color())
    axes.set(xlabel="mean SNR of each link (dB)", ylabel="outage probability")
    axes.legend(title="lines: closed forms; dots: simulated")
    figure.savefig("outage.png", dpi=110)


if __name__ == "__main__":
    main()
