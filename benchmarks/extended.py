"""The batch's speed with each option beyond the paper's model, over its speed on `paper`."""

import time

import gymnasium
import numpy as np
from timing import describe_machine, ratio, take_turns, vector_runner

import escc_env
import escc_solvers
from escc_env.env import simulator_of

ENVS, STEPS = 1024, 120
CASES = {
    "paper": {},
    "radiated": {"objective": "radiated"},
    "circuits": {"circuit_power_w": 0.1},
    "gains by channel": {
        "scenario": [
            network.replace(max_power_w=None)
            for network in (
                escc_env.generate("paper", n, rician_k=3, max_power_w=5) for n in range(ENVS)
            )
        ]
    },
    "drawn gains by channel, with a cap": {"rician_k": 3, "max_power_w": 5},
    "mobile": {"scenario": "mobile"},
    "fading": {"scenario": "fading"},
    "outage": {"scenario": "outage"},
    "batteries": {"scenario": "batteries"},
    **{
        rule: {"power_levels_w": [0.1, 0.5, 2], "blocking_power_w": 8, "relaying": rule}
        for rule in ("decode", "selection", "amplify")
    },
}


def whole_episodes(preset, **fields):
    """A function that gives 1 over the time of a batch of episodes under `grc`, and their bytes."""
    envs = gymnasium.make_vec("ESCC-v0", 64, scenario=preset, **fields)
    grc = escc_solvers.make_policy("grc", envs)

    def run():
        (observation, info), ends, started = envs.reset(seed=0), 0, time.perf_counter()
        while ends < 4 * envs.num_envs:
            observation, _, ended, _, info = envs.step(grc(observation, info))
            ends += np.count_nonzero(ended)
        return 1 / (time.perf_counter() - started)

    return run, simulator_of(envs).bytes_per_env


describe_machine()
rates = take_turns(
    {
        name: vector_runner(gymnasium.make_vec("ESCC-v0", ENVS, **case), STEPS)
        for name, case in CASES.items()
    },
    11,
)
for name in CASES:
    print(f"{name}: {np.median(rates[name]):,.0f} a second, {ratio(rates[name], rates['paper'])}")
print(f"outage over fading: {ratio(rates['outage'], rates['fading'])}")
for rule in ("selection", "amplify"):
    print(f"{rule} over decode: {ratio(rates[rule], rates['decode'])}")
LONGER = [
    *((preset, "horizon_s", 30) for preset in ("mobile", "fading", "outage")),
    ("outage", "csi_delay_s", 1),
]
for preset, field, value in LONGER:
    (short, small), (long, large) = (whole_episodes(preset, **{field: n * value}) for n in (1, 10))
    rates = take_turns({"short": short, "long": long}, 3)
    print(f"{preset}, 10 x {field}: {ratio(rates['short'], rates['long'])} of the time")
    print(f"  state of one environment: {small:,} bytes, then {large:,}")
