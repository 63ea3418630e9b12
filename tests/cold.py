"""Jobs for the tests of a cold start. Each needs a process that has no machine code yet."""

import contextlib
import copy
import hashlib
import importlib
import itertools
import json
import math
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np

import escc_agents
import escc_env
import escc_solvers
from escc_env import ESCCEnv, ShortlistEnv, TeamEnv
from escc_env.compiling import as_python, change_over, decorators
from extended import extended_scenario
from helpers import OVERLOADED, legal_action, random_scenario, tiny_network, unfitted

RULES = ("random", "direct", "online", "grc", "priced")


def in_new_process(job, *arguments):
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, job, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | {change_over.SWITCH: "0"}))


def kernels():
    found = {}
    for package in (escc_env, escc_solvers, escc_agents):
        top = Path(package.__file__).parent
        for path in top.rglob("*.py"):
            if re.search(r"^@\w*kernel", path.read_text(encoding="utf-8"), re.M):
                name = ".".join(path.relative_to(top.parent).with_suffix("").parts)
                for value in vars(importlib.import_module(name)).values():
                    if hasattr(value, "change_over"):
                        found[f"{value.__module__}.{value.__name__}"] = value
    return found


def columns(value, name=""):
    """The bytes of every number in a kernel's arguments or result, by name."""
    if isinstance(value, tuple):
        for field, item in zip(getattr(value, "_fields", range(len(value))), value):
            yield from columns(item, f"{name}.{field}")
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for field in value.dtype.names:
            yield from columns(value[field], f"{name}.{field}")
    elif isinstance(value, np.ndarray):
        known = np.where(np.isnan(value), np.nan, value) if value.dtype.kind == "f" else value
        yield name, known.tobytes()
    else:
        yield name, repr(value)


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


def both_ways(steps, others):
    """Makes every call as Python, undoes it, and makes it again in machine code."""
    faults, compared, twins = set(), set(), {}

    def compare(self, signature, *arguments):
        function = self.dispatcher.py_func
        name = f"{function.__module__}.{function.__name__}"
        if name not in twins:
            twins[name] = decorators.kernel(function)
        arrays = [a for a in as_python.leaves(arguments) if isinstance(a, np.ndarray)]
        saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
        large = sum(array.nbytes for array in arrays) > as_python.MOST_BYTES
        skipped = large or not self.may_run_as_python()
        if not skipped:
            in_python = as_python.attempt(function, arguments, 1e9)
            expected = dict(columns((in_python, arguments)))
            for array, before in saved:
                array[...] = before
        result = twins[name].compile(signature)(*arguments)
        if not skipped:
            compared.add(name)
            found = dict(columns((result, arguments)))
            faults.update(f"{name}{key}" for key in found if found[key] != expected.get(key))
        return result

    change_over.ChangeOver.code_if_due = lambda *_, **__: None
    change_over.ChangeOver.run_as_python = compare
    scenarios = [*escc_env.PRESETS.values(), OVERLOADED]
    scenarios += [f(n) for n in range(int(others)) for f in (random_scenario, extended_scenario)]
    for seed, scenario in enumerate(scenarios):
        use_everything(escc_env.load_scenario(scenario, observation="compact"), int(steps), seed)
    light = {name for name, value in kernels().items() if not value.change_over.heavy}
    return {"different": sorted(faults), "never compared": sorted(light - compared)}


def with_code():
    return {(name, str(types)) for name, value in kernels().items() for types in value.signatures}


class Player:
    """A user's loop, which keeps a digest of every bit that it sees."""

    def __init__(self, kind, preset):
        self.env, self.steps, self.seen = kind(preset), 0, ""
        self.note(self.env.reset(seed=1))

    def note(self, result):
        self.result = result
        parts = [part if isinstance(part, dict) else {"": part} for part in result]
        values = [np.asarray(value).tobytes() for part in parts for value in part.values()]
        self.seen = hashlib.sha256(b"".join([self.seen.encode(), *values])).hexdigest()

    def step(self):
        if isinstance(self.env, ShortlistEnv):
            action = self.steps % self.env.action_space.n
        elif self.steps % 4:
            action = escc_solvers.make_policy("grc", self.env)(self.result[0], self.result[-1])
        else:
            action = self.env.added_power_w().argmin()
        self.note(self.env.step(action))
        self.steps += 1

    def play(self, steps):
        for _ in range(steps):
            self.step()
            if self.result[2]:
                self.note(self.env.reset())
        return self


def players():
    return [Player(kind, name) for kind in (ESCCEnv, ShortlistEnv) for name in escc_env.PRESETS]


def step_under_ctrl_c(player):
    """Interrupts it ever later, until the step gets through."""
    call_helper = decorators.call_helper
    for moment in range(20):
        calls = itertools.count(-(4**moment))

        def interrupted(*arguments, calls=calls):
            if next(calls) == 0:
                raise KeyboardInterrupt
            return call_helper(*arguments)

        decorators.call_helper = interrupted
        try:
            return player.play(1), moment
        except KeyboardInterrupt:
            pass
        finally:
            decorators.call_helper = call_helper
    raise AssertionError("the step never ends")


def across_the_change_over(empty_cache, before, after):
    """What each player has seen in the end, for each way of handing it on."""
    usual = {"NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR", ""), change_over.SWITCH: "1"}
    os.environ["NUMBA_CACHE_DIR"], change_over.BUDGET_S = empty_cache, math.inf
    before, after = int(before), int(after)
    ours, interruptions = zip(*[step_under_ctrl_c(player.play(before - 3)) for player in players()])
    assert min(interruptions) > 0
    ways = {"copied": copy.deepcopy(ours), "pickled": pickle.loads(pickle.dumps(ours))}
    for method in ("fork", "spawn"):
        with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
            ways[method] = [*pool.map(Player.play, ours, [1] * len(ours))]
    with ThreadPoolExecutor(3) as pool:
        ways["threads"] = [*pool.map(Player.play, copy.deepcopy(ours), [2] * len(ours))]
        ways["kept"] = [player.play(2) for player in ours]
        assert not with_code()
        assert not os.path.exists(empty_cache)
        os.environ.update(usual)
        seen = {
            way: [*pool.map(lambda p: p.play(before + after - p.steps).seen, group)]
            for way, group in ways.items()
        }
    assert with_code()
    return seen


def after_precompiling():
    """Which kernels `escc compile` leaves out, and which further code the usual uses then need."""
    from escc_experiments import evaluate
    from escc_experiments.cli import run

    with contextlib.redirect_stdout(sys.stderr):
        assert run(["compile"]) == 0
    ready = with_code()
    os.environ[change_over.SWITCH] = "1"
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
