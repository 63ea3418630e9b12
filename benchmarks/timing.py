"""Timing on a shared machine: contenders take turns, and ratios are taken within each turn."""

import platform
import statistics
import time
from pathlib import Path

import numpy as np

from escc_env.files.folders import versions


def describe_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    print(f"{len(names)} x {names[0]}" if names else platform.processor(), versions())


def legal_actions(info, space, rng):
    """Uniform over the mask, or over the space if the environment has no mask."""
    if "action_mask" not in info:
        return space.sample()
    return (info["action_mask"] * (1 + rng.random(info["action_mask"].shape))).argmax(-1)


def single_runner(env, steps):
    """Records legal actions, and returns a function that replays them and gives their rate."""
    rng, actions = np.random.default_rng(0), []
    env.action_space.seed(0)
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(legal_actions(info, env.action_space, rng).tolist())
        _, _, terminated, truncated, info = env.step(actions[-1])
        if terminated or truncated:
            _, info = env.reset()

    def run():
        started = time.perf_counter()
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - started)

    return run


def vector_runner(envs, steps):
    """As `single_runner`. A step that only resets an environment takes time but does not count."""
    rng, actions, decisions = np.random.default_rng(0), [], 0
    envs.action_space.seed(0)
    _, info = envs.reset(seed=0)
    ended = np.zeros(envs.num_envs, bool)
    for _ in range(steps):
        actions.append(legal_actions(info, envs.action_space, rng))
        decisions += int((~ended).sum())
        _, _, terminated, truncated, info = envs.step(actions[-1])
        ended = terminated | truncated

    def run():
        started = time.perf_counter()
        envs.reset(seed=0)
        for action in actions:
            _ = envs.step(action)  # held, as a training loop holds it
        return decisions / (time.perf_counter() - started)

    return run


def take_turns(runners, turns):
    rates = {name: [] for name in runners}
    for _ in range(turns):
        for name, run in runners.items():
            rates[name].append(run())
    return rates


def ratio(top, bottom):
    """The median ratio, with its quartiles."""
    low, middle, high = statistics.quantiles(np.divide(top, bottom), n=4)
    return f"{middle:.2f} (quartiles {low:.2f} to {high:.2f})"
