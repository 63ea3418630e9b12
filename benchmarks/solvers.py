"""`exact` against HiGHS on the time-indexed model, and how far each solver reaches.

Arguments choose among the parts: search, sizes, options, bnb and reach.
"""

import resource
import statistics
import sys
import time

import numpy as np
from timing import describe_machine

import escc_env
from escc_solvers import solve
from escc_solvers.static.milp.highs import Loaded
from escc_solvers.static.milp.models import build_model
from escc_solvers.static.progress import Progress
from escc_solvers.static.solving import prepare

FRAMES = 20


def networks(size, count):
    fields = dict(zip(("initial_pairs", "relays", "channels"), map(int, size.split("x"))))
    return [escc_env.generate("static", seed, **fields) for seed in range(count)]


def faded(network, seed):
    gains = network.link_gains()[..., None]
    shape = (*gains.shape[:2], network.n_channels)
    return network.with_gains(gains * np.random.default_rng(seed).exponential(size=shape))


def timed(function, *arguments, **options):
    """The result, and the processor's time for it."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def highs_alone(network):
    """The optimum, and HiGHS's time without building or loading the model."""
    model = build_model(Progress(prepare(network, FRAMES), 1e-6, None), "time-indexed", 0)
    highs = Loaded(model, mip_rel_gap=1e-6, mip_abs_gap=0.0).highs
    _, seconds = timed(highs.run)
    return highs.getObjectiveValue() * model.unit_w, seconds


def against_highs(size, by_channel=False, **rules):
    times = []
    for seed, plain in enumerate(networks(size, 10)):
        network = (faded(plain, seed) if by_channel else plain).replace(rules=rules)
        power_w, highs_s = highs_alone(network)
        whole, whole_s = timed(solve, network, frames=FRAMES)
        real, real_s = timed(solve, network)
        assert whole.status == real.status == "optimal"
        assert abs(whole.total_power_w / power_w - 1) < 3e-6
        times.append((highs_s, whole_s, real_s))
    highs_s, whole_s, real_s = map(statistics.geometric_mean, zip(*times))
    print(
        f"{size}{' by channel' * by_channel} {rules or ''}: "
        f"HiGHS {highs_s:.2f} s, exact {1e3 * whole_s:.1f} ms, "
        f"{highs_s / whole_s:.0f} times as fast; real shares take {real_s / whole_s:.2f} of that"
    )


def sizes():
    for size in ("10x10x10", "10x10x4", "20x10x10"):
        against_highs(size)


def options():
    against_highs("10x10x10", objective="radiated")
    against_highs("10x10x10", circuit_power_w=0.1)
    against_highs("10x10x10", by_channel=True)
    against_highs("10x10x10", by_channel=True, objective="radiated", circuit_power_w=0.1)


def search():
    results = [
        solve(n, "search", frames=FRAMES, time_limit_s=10) for n in networks("200x100x50", 3)
    ]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(
        f"search, 200x100x50, 10 s: gaps {[f'{r.gap:.2%}' for r in results]}, peak {peak_mb:.0f} MB"
    )


def bnb():
    results = [solve(n, "bnb", time_limit_s=30) for n in networks("10x10x10", 10)]
    seconds, closed = sorted(r.seconds for r in results), sum(r.gap <= 0.05 for r in results)
    print(
        f"bnb, 10x10x10: {closed} of 10 reach epsilon 0.05 in 30 s; "
        f"median {statistics.median(seconds):.2f} s, slowest {seconds[-1]:.2f} s"
    )


def reach():
    """Grows the size until some network of three is not proven within a minute."""
    for size in ("30x15x12", "40x20x16", "50x25x20", "60x30x24", "80x40x32"):
        results = [solve(n, frames=FRAMES, time_limit_s=60) for n in networks(size, 3)]
        print(
            f"exact, {size}:",
            [
                f"{r.seconds:.1f} s" if r.status == "optimal" else f"gap {r.gap:.4%}"
                for r in results
            ],
        )
        if any(result.status != "optimal" for result in results):
            break


describe_machine()
for solver in ("exact", "search", "bnb"):  # load the compiled code
    solve(networks("8x3x3", 1)[0], solver, frames=FRAMES, time_limit_s=1)
parts = {part.__name__: part for part in (search, sizes, options, bnb, reach)}
for name in sys.argv[1:] or parts:
    parts[name]()
