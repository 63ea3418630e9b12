"""The figures of docs/teams.md. Usage: teams.py [table] [speed]

The table takes about 20 minutes of one core. The speeds include mobile-env if it is installed.
"""

import functools
import importlib.util
import runpy
import statistics
import sys
import time
from pathlib import Path

import gymnasium
import numpy as np
from timing import describe_machine, ratio, take_turns, vector_runner

import escc_env
from escc_experiments import batched, evaluate
from escc_solvers import team_policy

ENVS = 1024


def table():
    import torch

    torch.set_num_threads(1)
    train = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "team_ppo.py"))["train"]
    rules = [f"{name}(together=true)" for name in ("grc", "tuned")]
    in_turn = [rule.replace("true", "false") for rule in rules]
    policies = {name: name for name in (*rules, *in_turn, "bound")}
    for seed in range(3):
        started = time.process_time()
        policies[f"team {seed}"] = batched(functools.partial(team_policy, train(seed)))
        print(f"seed {seed} trained for {time.process_time() - started:.0f} s", flush=True)
    result = evaluate(policies, "team", 2000)
    print(result)
    for name in policies:
        excesses = (result.excess(name, base) for base in rules)
        shown = ("{:+.1%} [{:+.1%}, {:+.1%}]".format(*excess) for excess in excesses)
        print(f"{name}, over grc and over tuned, together:", *shown)


def team_runner(envs, steps):
    """Gives the agents' choices a second. Ignored actions do not count."""
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def run():
        started, choices = time.perf_counter(), 0
        info = envs.reset(seed=0)[1]
        for action in actions:
            choices += np.count_nonzero(info["chooses"])
            info = envs.step(action)[-1]
        return choices / (time.perf_counter() - started)

    return run


def dict_runner(env, actions, steps):
    """Gives the steps a second of an environment that takes a dict of actions."""

    def run():
        started = time.perf_counter()
        env.reset(seed=0)
        for step in range(steps):
            *_, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if any(any(e.values()) if isinstance(e, dict) else e for e in (terminated, truncated)):
                env.reset()
        return steps / (time.perf_counter() - started)

    return run


def speed():
    """Each batch plays about one whole episode."""
    parallel = escc_env.parallel_env()
    spaces = gymnasium.spaces.Dict(parallel.action_spaces, seed=0)
    runners = {
        "the shortlist's decisions": vector_runner(
            gymnasium.make_vec("ESCC-Shortlist-v0", ENVS, scenario="team"), 300
        ),
        "the team's choices": team_runner(gymnasium.make_vec("ESCC-Team-v0", ENVS), 45),
        "PettingZoo's steps, 10 agents": dict_runner(
            parallel, [spaces.sample() for _ in range(50)], 2000
        ),
    }
    if importlib.util.find_spec("mobile_env"):
        other = gymnasium.make("mobile_env:mobile-small-ma-v0", disable_env_checker=True)
        actions = [other.action_space.sample() for _ in range(50)]
        runners[f"mobile-env's steps, {len(actions[0])} agents"] = dict_runner(other, actions, 200)
    rates = take_turns(runners, 7)
    for name, measured in rates.items():
        print(f"{name:<36}{statistics.median(measured):>12,.0f} a second")
    shortlist, team, steps, *others = rates.values()
    print("team / shortlist:", ratio(team, shortlist))
    for other in others:
        print("PettingZoo / mobile-env:", ratio(steps, other))


describe_machine()
for part in sys.argv[1:] or ("table", "speed"):
    {"table": table, "speed": speed}[part]()
