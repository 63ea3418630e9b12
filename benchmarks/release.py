"""Speed and first use beside the first release, which is taken from git. Needs a clone."""

import functools
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

RELEASE = "176ec03"
ROOT = Path(__file__).resolve().parent.parent
FIRST_STEP = "import gymnasium; e = gymnasium.make('escc_env:ESCC-v0'); e.reset(); e.step(0)"
FIRST_USE = {
    "first step": ["-c", FIRST_STEP],
    "escc compare": ["-m", "escc_experiments", "compare"],
}
JOBS = ("single", "batch", "exact")


def serve():
    """Runs in a process of either version, and times the job named on each line of input."""
    import gymnasium
    from timing import single_runner, vector_runner

    import escc_env
    import escc_solvers

    assert escc_env.__file__.startswith(os.environ["PYTHONPATH"].split(os.pathsep)[0])
    networks = [escc_env.generate("static", seed) for seed in range(30)]

    def exact():
        started = time.perf_counter()
        for network in networks:
            escc_solvers.solve(network, frames=20)
        return len(networks) / (time.perf_counter() - started)

    single = single_runner(gymnasium.make("ESCC-v0"), 10_000)
    jobs = dict(zip(JOBS, [single, vector_runner(gymnasium.make_vec("ESCC-v0", 1024), 100), exact]))
    for line in sys.stdin:
        print(jobs[line.strip()](), flush=True)


def start(tree, cache, *arguments):
    path = os.pathsep.join(str(tree / top) for top in ("", "solvers", "agents", "experiments"))
    settings = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}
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


def compare(folder):
    from timing import describe_machine, ratio, take_turns

    describe_machine()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "release", filter="data")
    trees = {"now": ROOT, "release": folder / "release"}
    for job, arguments in FIRST_USE.items():
        for state in ("first use", "cached"):
            taken = [
                f"{n} {seconds(t, folder / job / n, arguments):.1f} s" for n, t in trees.items()
            ]
            print(f"{job}, {state}: {', '.join(taken)}")
    servers = {
        n: start(t, folder / "escc compare" / n, __file__, "serve") for n, t in trees.items()
    }
    for job in JOBS:
        rates = take_turns({n: functools.partial(ask, p, job) for n, p in servers.items()}, 41)
        now = statistics.median(rates["now"])
        print(f"{job}: {now:,.0f} a second, {ratio(rates['now'], rates['release'])} of the release")
    for process in servers.values():
        process.communicate()


if sys.argv[1:] == ["serve"]:
    serve()
else:
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch))
