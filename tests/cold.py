"""Jobs for the tests of a cold start. Each needs a process that has no machine code yet."""

import contextlib
import importlib
import json
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np

import escc_agents
import escc_env
import escc_solvers
from escc_env import ESCCEnv, ShortlistEnv, TeamEnv
from helpers import legal_action, tiny_network, unfitted

RULES = ("random", "direct", "online", "grc", "priced")


def in_new_process(job, *arguments):
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, job, *map(str, arguments)]
    return json.loads(subprocess.check_output(command))


def kernels():
    found = {}
    for package in (escc_env, escc_solvers, escc_agents):
        top = Path(package.__file__).parent
        for path in top.rglob("*.py"):
            if re.search(r"^@\w*kernel", path.read_text(encoding="utf-8"), re.M):
                name = ".".join(path.relative_to(top.parent).with_suffix("").parts)
                for value in vars(importlib.import_module(name)).values():
                    if hasattr(value, "folder"):
                        found[f"{value.__module__}.{value.__name__}"] = value
    return found


def use_teams(scenario, steps, seed):
    """With few pairs, so that the steps reach a round."""
    rng, kind = np.random.default_rng(seed), {"actions": ("shortlist", "full")[seed % 2]}
    scenario = scenario if scenario.network else scenario.replace(initial_pairs=3)
    team, env = (
        TeamEnv(scenario, reward=("charged", "own")[seed // 2 % 2], **kind),
        ESCCEnv(scenario),
    )
    policies = [escc_solvers.team_policy(lambda _: [[0] * team.seats], env, **kind)]
    if scenario.review_interval_s:
        policies.append(unfitted("priced", env, together=True))
    team.reset(seed=seed), env.reset(seed=seed)
    for step in range(min(steps, 8)):
        if team.step(legal_action(rng, team.action_masks()))[2]:
            team.reset()
        if env.step([policy(*env.observe()) for policy in policies][-(step % 2)])[2]:
            env.reset()
    team.state(), team.added_power_w()


def use_everything(scenario, steps, seed):
    rng = np.random.default_rng(seed)
    env = ESCCEnv(scenario, observation=("full", "flat")[seed % 2])
    policies = [unfitted(name, env) for name in RULES]
    policies.append(escc_solvers.shortlist_policy(lambda rows: [0], env))
    observation, info = env.reset(seed=seed)
    for step in range(steps):
        action = policies[step % len(policies)](observation, info)
        if step % 7 == 6:
            action = legal_action(rng, info["action_mask"] | (env.added_power_w() < np.inf))
        observation, _, done, _, info = env.step(action)
        if done:
            observation, info = env.reset()
    env.network_state()
    env.reconfigure(env.allocation())
    if env.scenario.network is None:
        env.fork(seed).step(0)
        network = env.episode()
        network.link_gains()
        replay = ESCCEnv(network)
        replay.reset()
        replay.step(0)
        replay.fork(seed, scenario=scenario).step(0)
    for env in (ShortlistEnv(scenario), ESCCEnv(scenario, reward="charged")):
        env.reset(seed=seed)
        for _ in range(steps):
            if env.step(int(rng.integers(env.action_space.n)))[2]:
                env.reset()
    if scenario.review_interval_s or seed % 4 == 0:
        use_teams(scenario, steps, seed)
    envs = escc_env.ESCCVectorEnv(2, scenario)
    envs.reset(seed=seed)
    envs.step(np.zeros(2, int))


def with_code():
    return {(name, str(types)) for name, value in kernels().items() for types in value.signatures}


def after_precompiling():
    """Which kernels `escc compile` leaves out, and which further code the usual uses then need."""
    from escc_experiments import evaluate
    from escc_experiments.cli import run

    with contextlib.redirect_stdout(sys.stderr):
        assert run(["compile"]) == 0
    ready = with_code()
    for seed, scenario in enumerate(escc_env.PRESETS.values()):
        use_everything(scenario, 12, seed)
    policies = [*RULES[:-1], "general(trust=0.5)", "bound", "lookahead(effort=0.01)"]
    for preset in ("paper", "harsh", "fading"):
        brief = escc_env.load_scenario(preset, horizon_s=2, initial_pairs=4)
        for scenario in (brief, [escc_env.generate(brief, 1)]):
            known = policies if scenario is brief else policies[:-1]
            known = [*known, *["optimal"] * (preset != "fading"), "hindsight(effort=0.01)"]
            assert not evaluate(known, scenario, 1).failures
    escc_solvers.make_policy("tuned", ESCCEnv("static", initial_pairs=2))
    for name in ("ESCC-v0", "ESCC-Shortlist-v0"):
        envs = gymnasium.make_vec(name, 64, threads=2)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())
    for solver in ("exact", "bnb", "milp", "grc", "direct", "search"):
        escc_solvers.solve(tiny_network(1), solver)
    return {
        "left out": sorted(kernels().keys() - {name for name, _ in ready}),
        "needed": sorted(name for name, _ in with_code() - ready),
    }


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
