"""What the user's own episodes and batched policies cost. The last line needs torch."""

import functools
import statistics
import time

import gymnasium
import numpy as np
import torch
from timing import describe_machine, ratio, take_turns, vector_runner

import escc_env
import escc_experiments

ESCC, ENVS, EPISODES = "escc_env:ESCC-v0", 1024, 1024
GAINS = ("direct_gain", "source_relay_gain", "relay_destination_gain")
TRAFFIC = ("rate_mbps", "bandwidth_mhz", "arrival_s", "departure_s", "horizon_s")

describe_machine()
placed = [escc_env.generate("paper", seed) for seed in range(1000)]
faded = [network.with_gains(network.link_gains()) for network in placed]


def batch(scenario, steps=200):
    return vector_runner(gymnasium.make_vec(ESCC, ENVS, scenario=scenario), steps)


rates = take_turns({"preset": batch("paper"), "places": batch(placed), "gains": batch(faded)}, 21)
for kind in ("places", "gains"):
    print(f"1,000 networks with {kind}, over the preset: {ratio(rates[kind], rates['preset'])}")


def added_microseconds(networks, fields):
    """A function whose own time is nil, so that all that it adds to the list's time is ours."""
    arguments = [{name: getattr(network, name) for name in fields} for network in networks]
    calls = 0

    def draw(rng):
        nonlocal calls
        calls += 1
        return escc_env.Network(**arguments[calls % len(arguments)])

    def seconds(envs):
        envs.reset(seed=0)
        started = time.perf_counter()
        for _ in range(200):
            envs.step(np.zeros(ENVS, int))
        return time.perf_counter() - started

    drawn, listed = (gymnasium.make_vec(ESCC, ENVS, scenario=s) for s in (draw, networks))
    added = []
    for _ in range(9):
        before, extra = calls, seconds(drawn) - seconds(listed)
        added.append(1e6 * extra / (calls - before - ENVS))
    return statistics.median(added)


for kind, networks, fields in (
    ("places", placed, ("source_m", "destination_m", "relay_m")),
    ("gains", faded, GAINS),
):
    added = added_microseconds(networks, (*TRAFFIC, *fields))
    print(f"a function that builds a Network from {kind}: {added:.0f} us more an episode")

torch.set_num_threads(1)
torch.manual_seed(0)
layers = torch.nn.Sequential(torch.nn.Linear(260, 64), torch.nn.Tanh(), torch.nn.Linear(64, 111))


@torch.no_grad()
def act(observations, infos):
    flat = np.hstack([part.reshape(len(part), -1) for part in observations.values()])
    return np.where(observations["mask"], layers(torch.as_tensor(flat)).numpy(), -np.inf).argmax(1)


def by_hand():
    envs = gymnasium.make_vec(ESCC, EPISODES)
    observations, infos = envs.reset(seed=0)
    energy_j, running = np.zeros(EPISODES), np.ones(EPISODES, bool)
    while running.any():
        observations, rewards, ended, _, infos = envs.step(act(observations, infos))
        energy_j -= rewards * running
        running &= ~ended
    return energy_j


def by_evaluate():
    policies = {"mine": escc_experiments.batched(lambda envs: act)}
    return escc_experiments.evaluate(policies, episodes=EPISODES, progress=False).energy_j("mine")


def timed(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


assert np.isclose(by_hand(), by_evaluate()).mean() > 0.99
times = take_turns({job: functools.partial(timed, job) for job in (by_evaluate, by_hand)}, 21)
print(f"a batched torch policy in evaluate, over a loop's time: {ratio(*times.values())}")
