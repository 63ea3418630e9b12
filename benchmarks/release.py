"""This version beside the latest release, which is taken from git. Each has its own process."""

import functools
import gc
import io
import os
import subprocess
import sys
import tarfile
import tempfile

import numpy as np

from benchmarks.harness import ROOT, part, rate, ratio, single_runner, take_turns, vector_runner

RELEASE = "41a8096"
LOOP = """
import gymnasium

env = gymnasium.make("escc_env:ESCC-v0")
(observation, info), terminated = env.reset(seed=0), False
while not terminated:
    observation, _, terminated, _, info = env.step(env.action_space.sample(info["action_mask"]))
"""


def trees(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "tree", filter="data")
    return {"Now": ROOT, "Release": folder / "tree"}


def start(tree, cache, *arguments):
    path = os.pathsep.join(str(tree / top) for top in ("", "solvers", "agents", "experiments"))
    settings = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=tree, env=settings, **pipes)


def serve():
    """Names its jobs, and then times the one on each line of input."""
    os.environ["ESCC_ALWAYS_COMPILE"] = "1"  # or the release would start as plain Python

    import gymnasium

    import escc_env
    import escc_experiments
    import escc_solvers

    assert escc_env.__file__.startswith(os.getcwd())
    networks, env = [escc_env.generate("static", seed) for seed in range(30)], escc_env.ESCCEnv()

    def exact():
        for network in networks:
            escc_solvers.solve(network, frames=20)

    def bound():
        for seed in range(30):
            env.reset(seed=seed)
            escc_solvers.bound_j(env)

    jobs = {
        "Single steps": single_runner(gymnasium.make("ESCC-v0"), 10_000),
        **{
            f"A batch of `{name}`": vector_runner(
                gymnasium.make_vec("ESCC-v0", 1024, scenario=name), steps
            )
            for name, steps in (("paper", 100), ("fading", 15), ("outage", 15))
        },
        "`exact`": functools.partial(rate, 30, exact),
        "`bound`": functools.partial(rate, 30, bound),
        "`evaluate`": functools.partial(
            rate, 512, escc_experiments.evaluate, ["grc"], "paper", 512
        ),
    }
    print(*jobs, sep=";", flush=True)
    for line in sys.stdin:
        gc.collect()  # or a full collection falls in one version's turn
        print(jobs[line.strip()](), flush=True)


def ask(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _ratios(both, folder):
    """Each job's speed over the release's in some turns, from a new process of each version."""
    # The release has a folder of this name too, so ours is imported first, by its place.
    code = f"import sys; sys.path[0] = {str(ROOT)!r}; import benchmarks.release as ours"
    code += "; del sys.path[0]; ours.serve()"
    servers = {name: start(tree, folder / name, "-c", code) for name, tree in both.items()}
    jobs, _ = (process.stdout.readline().strip().split(";") for process in servers.values())
    for job in jobs:
        rates = take_turns({n: functools.partial(ask, p, job) for n, p in servers.items()}, 3)
        yield job, np.divide(rates["Now"], rates["Release"])
    for process in servers.values():
        process.communicate()


@part
def release(folder):
    """A process can be some percent slower than the next throughout, so each has nine."""
    both = trees(folder)
    measured = [dict(_ratios(both, folder)) for _ in range(9)]
    for job in measured[0]:
        ratios = np.concatenate([each[job] for each in measured])
        yield {"Job": job, "Speed over the release's": ratio(ratios, 1)}


def finish(*arguments):
    process = start(*arguments)
    process.communicate()
    assert process.returncode == 0


@part
def starts(folder):
    both, command = trees(folder), ("-m", "escc_experiments")
    for tree in both.values():  # Python's own bytecode, which pip writes as it installs
        finish(tree, folder / "unused", *command, "--help")
    for job, arguments in {
        "The README's loop": ("-c", LOOP),
        "`escc compare`": (*command, "compare"),
    }.items():
        row = {"Job": job}
        for name, tree in both.items():
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = (1 / rate(1, finish, tree, cache, *arguments) for _ in range(2))
            row[f"{name}: first, second run (s)"] = f"{cold:.1f}, {warm:.1f}"
        yield row
