"""Running this version and an earlier one, which is taken from git, in processes of their own."""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SERVED = ("single", "batch", "exact")


def fetch(commit, folder):
    """The trees of both versions."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "release", filter="data")
    return {"now": ROOT, "release": folder / "release"}


def serve():
    """Runs in a process of either version, and times the job named on each line of input."""
    os.environ["ESCC_ALWAYS_COMPILE"] = "1"  # these are the steady speeds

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
    jobs = dict(
        zip(SERVED, [single, vector_runner(gymnasium.make_vec("ESCC-v0", 1024), 100), exact])
    )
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


def server(tree, cache):
    return start(tree, cache, __file__)


if __name__ == "__main__":
    serve()
