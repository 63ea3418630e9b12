"""How quick the solvers are, and how tight the bound."""

import statistics

import numpy as np

import escc_env
from benchmarks.harness import part, rounded, timed
from escc_solvers import bound_j, make_policy, solve
from escc_solvers.policies.playing import play_to_end
from escc_solvers.static.milp.highs import Loaded
from escc_solvers.static.milp.models import build_model
from escc_solvers.static.progress import Progress
from escc_solvers.static.solving import prepare

FRAMES = 20
BOUNDED = {"paper": 50, "crowded": 5, "harsh": 10, "mobile": 10, "fading": 10, "reuse": 10}


def networks(size, count):
    fields = dict(zip(("initial_pairs", "relays", "channels"), map(int, size.split("x"))))
    return [escc_env.generate("static", seed, **fields) for seed in range(count)]


def faded(network, seed):
    gains = network.link_gains()[..., None]
    shape = (*gains.shape[:2], network.n_channels)
    return network.with_gains(gains * np.random.default_rng(seed).exponential(size=shape))


def highs_alone(network):
    """The optimum, and HiGHS's time without building or loading the model."""
    model = build_model(Progress(prepare(network, FRAMES), 1e-6, None), "time-indexed", 0)
    highs = Loaded(model, mip_rel_gap=1e-6, mip_abs_gap=0.0).highs
    _, seconds = timed(highs.run)
    return highs.getObjectiveValue() * model.unit_w, seconds


@part
def exact(folder):
    plain = networks("10x10x10", 10)
    cases = {
        "10x10x10": plain,
        "20x10x10": networks("20x10x10", 10),
        "10x10x10, radiated": [n.replace(rules={"objective": "radiated"}) for n in plain],
        "10x10x10, Rayleigh gains by channel": [faded(n, seed) for seed, n in enumerate(plain)],
    }
    for name, case in cases.items():
        solve(case[0], frames=FRAMES)  # loads the code
        times = []
        for network in case:
            power_w, highs_s = highs_alone(network)
            result, exact_s = timed(solve, network, frames=FRAMES)
            assert result.status == "optimal"
            assert abs(result.total_power_w / power_w - 1) < 3e-6
            times.append((highs_s, exact_s))
        highs_s, exact_s = map(statistics.geometric_mean, zip(*times))
        yield {
            "Size": name,
            "HiGHS (s)": rounded(highs_s, 2),
            "`exact` (ms)": rounded(1e3 * exact_s, 2),
            "Ratio": f"{highs_s / exact_s:.0f}",
        }


@part
def reach(folder):
    moments = [escc_env.generate("reuse", seed).at(15) for seed in range(50)]
    framed = {"frames": FRAMES, "time_limit_s": 60}
    for solver, name, case, options in (
        ("exact", "50x25x20", networks("50x25x20", 3), framed),
        ("exact", "60x30x24", networks("60x30x24", 3), framed),
        ("exact", "`reuse` at 15 s", moments, {"time_limit_s": 60}),
        ("bnb", "10x10x10", networks("10x10x10", 10), framed),
        ("search", "200x100x50", networks("200x100x50", 3), framed | {"time_limit_s": 10}),
    ):
        solve(case[0], solver, **options | {"time_limit_s": 1})  # loads the code
        results = [solve(network, solver, **options) for network in case]
        median_s, most_s = np.percentile([result.seconds for result in results], [50, 100])
        yield {
            "Solver": f"`{solver}`",
            "Networks": f"{len(case)} of {name}",
            "Seconds: median, most": f"{rounded(median_s, 2)}, {rounded(most_s, 2)}",
            "Largest gap (%)": f"{100 * max(result.gap for result in results):.3f}",
        }


def _bound_and_optimum(env, seed):
    env.reset(seed=seed)
    least_j, bound_s = timed(bound_j, env)
    _, optimal_s = timed(play_to_end, env, make_policy("optimal", env), *env.reset(seed=seed))
    return 1 - least_j / env.totals.energy_j, bound_s, optimal_s


@part
def bound(folder):
    cases = {f"`{preset}`": (preset, episodes, {}) for preset, episodes in BOUNDED.items()}
    cases["`crowded`, radiated"] = ("crowded", 2, {"objective": "radiated"})
    for name, (preset, episodes, fields) in cases.items():
        _bound_and_optimum(escc_env.ESCCEnv(preset, **fields, switch_energy_j=0, horizon_s=2), 0)
        env = escc_env.ESCCEnv(preset, **fields, switch_energy_j=0)
        under, bound_s, optimal_s = np.transpose(
            [_bound_and_optimum(env, seed) for seed in range(episodes)]
        )
        assert under.min() >= 0
        yield {
            "Scenario": name,
            "Episodes": episodes,
            "Under the optimum: mean, most": f"{under.mean():.2%}, {under.max():.2%}",
            "`bound` (ms)": rounded(1e3 * bound_s.mean(), 2),
            "`optimal` (ms)": rounded(1e3 * optimal_s.mean(), 2),
        }
