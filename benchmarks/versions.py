"""Running this version and the latest release, from git, in processes of their own."""

import functools
import io
import os
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "41a8096"
SERVED = ("single", "batch", "shortlist", "fading", "outage", "exact", "bound")
SERVED += tuple(f"evaluate {kind}" for kind in ("preset", "list", "function"))
_TURNS = 21


def fetch(folder):
    """The trees of both versions."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "release", filter="data")
    return {"now": ROOT, "release": folder / "release"}


def serve():
    """Runs in a process of either version, and times the job named on each line of input."""
    os.environ["ESCC_ALWAYS_COMPILE"] = "1"  # or the release would start as plain Python

    import gymnasium
    from timing import single_runner, vector_runner

    import escc_env
    import escc_experiments
    import escc_solvers

    assert escc_env.__file__.startswith(os.environ["PYTHONPATH"].split(os.pathsep)[0])
    networks = [escc_env.generate("static", seed) for seed in range(30)]

    episodes, env = [escc_env.generate("paper", seed) for seed in range(512)], escc_env.ESCCEnv()

    def rate(count, work, *arguments):
        started = time.perf_counter()
        work(*arguments)
        return count / (time.perf_counter() - started)

    def exact():
        for network in networks:
            escc_solvers.solve(network, frames=20)

    def bound():
        for seed in range(30):
            env.reset(seed=seed)
            escc_solvers.bound_j(env)

    def evaluate(scenario):
        """With one quick policy, the checks of the outcome weigh most."""
        return functools.partial(rate, 512, escc_experiments.evaluate, ["grc"], scenario, 512)

    jobs = {
        "single": single_runner(gymnasium.make("ESCC-v0"), 10_000),
        "batch": vector_runner(gymnasium.make_vec("ESCC-v0", 1024), 100),
        "shortlist": vector_runner(gymnasium.make_vec("ESCC-Shortlist-v0", 1024), 50),
        "fading": vector_runner(gymnasium.make_vec("ESCC-v0", 1024, scenario="fading"), 15),
        "outage": vector_runner(gymnasium.make_vec("ESCC-v0", 1024, scenario="outage"), 15),
        "exact": functools.partial(rate, 30, exact),
        "bound": functools.partial(rate, 30, bound),
        "evaluate preset": evaluate("paper"),
        "evaluate list": evaluate(episodes),
        "evaluate function": evaluate(lambda rng: escc_env.generate("paper", rng)),
    }
    for line in sys.stdin:
        print(jobs[line.strip()](), flush=True)


def start(tree, cache, *arguments):
    path = os.pathsep.join(str(tree / top) for top in ("", "solvers", "agents", "experiments"))
    settings = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}
    settings.pop("ESCC_ALWAYS_COMPILE", None)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=tree, env=settings, **pipes)


def ask(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def seconds(tree, cache, arguments):
    started = time.perf_counter()
    process = start(tree, cache, *arguments)
    process.communicate()
    assert process.returncode == 0
    return time.perf_counter() - started


def steady(trees, caches, jobs=SERVED):
    """Print each job's speed beside the release's. The first turn may compile, and is left out."""
    from timing import ratio, take_turns

    servers = {name: start(tree, caches[name], __file__) for name, tree in trees.items()}
    for job in jobs:
        asks = {name: functools.partial(ask, process, job) for name, process in servers.items()}
        rates = {name: all_[1:] for name, all_ in take_turns(asks, 1 + _TURNS).items()}
        now, speed = statistics.median(rates["now"]), ratio(rates["now"], rates["release"])
        print(f"{job}: {now:,.0f} a second; {speed} of the release's speed, target 0.95 or more")
    for process in servers.values():
        process.communicate()


if __name__ == "__main__":
    serve()
