"""How fast the environments step, and what a comparison or an import costs."""

import functools
import subprocess
import sys

import gymnasium
import numpy as np

import escc_env
from benchmarks.harness import (
    part,
    rate,
    ratio,
    rounded,
    single_runner,
    take_turns,
    timed,
    vector_runner,
)
from escc_env.env import simulator_of

ESCC, ENVS = "escc_env:ESCC-v0", 1024


def batch(name=ESCC, steps=200, **options):
    return vector_runner(gymnasium.make_vec(name, ENVS, **options), steps)


@part
def stepping(folder):
    rates = take_turns(
        {
            "`CartPole-v1`": single_runner(gymnasium.make("CartPole-v1"), 10_000),
            "`ESCC-v0`": single_runner(gymnasium.make(ESCC), 10_000),
            "`CartPole-v1`, a batch": batch("CartPole-v1", 1000),
            "`ESCC-v0`, a batch": batch(),
            "The same, two threads": batch(threads=2),
        },
        21,
    )
    for name, measured in rates.items():
        yield {
            "Environment": name,
            "Decisions a second": rounded(np.median(measured)),
            "Over `CartPole-v1`": ratio(measured, rates["`CartPole-v1`"]),
        }


def _cases():
    """Each is set against `paper`."""
    watts = {"power_levels_w": [0.1, 0.5, 2], "blocking_power_w": 8}
    presets = ("paper", "batteries", "mobile", "fading", "outage", "reuse")
    listed = [escc_env.generate("paper", seed) for seed in range(1000)]
    return {
        **{f"`{preset}`": {"scenario": preset} for preset in presets},
        **{
            f"3 levels in watts, `{rule}`": watts | {"relaying": rule}
            for rule in ("decode", "selection", "amplify")
        },
        "The charged reward": {"reward": "charged"},
        "The shortlist": {"id": "ESCC-Shortlist-v0"},
        "`ESCC-Team-v0`": {"id": "ESCC-Team-v0"},
        "A list of 1,000 networks": {"scenario": listed},
        "A function that returns one of them": {"scenario": lambda rng: listed[rng.integers(1000)]},
        "10 x channels": {"channels": 100},
        "10 x relays": {"relays": 100},
        "10 x pairs": {"initial_pairs": 100, "arrival_rate": 5},
    }


@part
def batches(folder):
    made = {
        name: gymnasium.make_vec(num_envs=ENVS, **{"id": ESCC} | options)
        for name, options in _cases().items()
    }
    steps = {"`ESCC-Team-v0`": 45, "10 x pairs": 420}  # so that each gets past the first pairs
    rates = take_turns({n: vector_runner(envs, steps.get(n, 120)) for n, envs in made.items()}, 7)
    for name, envs in made.items():
        yield {
            "Batch": name,
            "Rate over `paper`'s": ratio(rates[name], rates["`paper`"]),
            "State (kB each)": rounded(simulator_of(envs).bytes_per_env / 1000, 2),
        }


def _write_long_table(path, kind, rows):
    rng, n = np.random.default_rng(0), np.arange(rows)
    node, other = n % 100, (n % 100 + rng.integers(1, 50, rows)) % 100
    first, second = rng.uniform(40, 99, (2, rows)).round(4)
    header, columns = {
        "gains": ("src,dst,gain_db", (node, other, -first)),
        "movement": ("time,node,x,y", (n // 100, node, first, second)),
    }[kind]
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns))]))


@part
def jobs(folder):
    command = [sys.executable, "-m", "escc_experiments", "compare", "--policies", "grc,optimal"]
    run = functools.partial(subprocess.check_output, stderr=subprocess.DEVNULL)
    runners = {
        n: functools.partial(rate, 1, run, [*command, "--episodes", "300", "--jobs", n])
        for n in "12"
    }
    rates = take_turns(runners, 2)
    for n, measured in rates.items():
        yield {
            "Job": f"300 episodes of `grc` and `optimal`, `--jobs {n}`",
            "Seconds": rounded(1 / np.median(measured), 2),
        }
    for kind in ("gains", "movement"):
        _write_long_table(path := folder / f"{kind}.csv", kind, 1_000_000)
        _, seconds = timed(escc_env.import_network, **{kind: path})
        yield {"Job": f"Importing a million rows of {kind}", "Seconds": rounded(seconds, 2)}
    network = escc_env.generate(arrival_rate=1, horizon_s=100_000, relays=1000, channels=256)
    escc_env.save_network(network, folder / "long.json")
    _, seconds = timed(escc_env.load_network, folder / "long.json")
    yield {"Job": "Loading a network of 100,000 pairs", "Seconds": rounded(seconds, 2)}
