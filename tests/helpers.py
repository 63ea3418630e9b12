"""Small networks, loops and independent calculations that several test files use."""

import gzip
import itertools
import json
import math
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import escc_env
from escc_env import ESCCEnv, Network
from escc_solvers import make_policy
from warned import with_idle_fields

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "data" / "reference"
RELEASES = [ROOT / "tests" / "data" / f"release-{number}" for number in (1, 2, 3)]
TRAINED = ROOT / "tests" / "data" / "stored" / "agent-1-trained.npz"
"""A user's agent that learned the paper's model well."""
PRICED, BARE = "priced(relay_price_w=0.4)", "general(trust=1)"
OPTIMA = json.loads((REFERENCE / "optima.json").read_text())
ENERGIES = json.loads((REFERENCE / "energies.json").read_text())
PRESETS = list(escc_env.PRESETS)
EXACT_PRESETS = [name for name in PRESETS if name not in ("outage", "batteries")]
"""Those on which `optimal` is the best that any policy can do."""
BRIEF_PRESETS = [
    pytest.param(s.replace(horizon_s=4) if s.review_interval_s else s, id=name)
    for name, s in escc_env.PRESETS.items()
]
"""With reviews, a whole episode has hundreds of steps."""
EDGES = [{"relays": 0}, {"channels": 1}, {"initial_pairs": 0}, {"observation": "full"}]


def line_network(pairs=1, relays=1, channels=1, **fields):
    """Pairs 1000 m long, with every relay halfway."""
    defaults = {
        "source_m": [[0, 0]] * pairs,
        "destination_m": [[1000, 0]] * pairs,
        "relay_m": [[500, 0]] * relays,
        "rate_mbps": [2.0] * pairs,
        "bandwidth_mhz": [20.0] * channels,
    }
    return Network(**(defaults | fields))


OVERLOADED = line_network(4, rate_mbps=[1500] * 4, rules={"blocking_power_w": 100})


def unfitted(name, env, **options):
    """`make_policy`, with a price for those that would otherwise need one or a fit."""
    price = {"relay_price_w": 0.4} if name in ("priced", "lookahead", "hindsight") else {}
    return make_policy(name, env, **price | options)


def play(env, policy, seed=0):
    """One episode's energy."""
    observation, info = env.reset(seed=seed)
    energy, done = 0.0, False
    while not done:
        observation, reward, done, _, info = env.step(policy(observation, info))
        energy -= reward
    return energy


def play_actions(network, actions, **overrides):
    env = ESCCEnv(network, invalid_action="raise", **overrides)
    env.reset(seed=0)
    return env, [env.step(action) for action in actions]


def legal_action(rng, mask):
    return (np.asarray(mask) * (1 + rng.random(np.shape(mask)))).argmax(-1)


@with_idle_fields()
def random_scenario(seed):
    rng = np.random.default_rng(seed)
    return escc_env.Scenario(
        initial_pairs=rng.integers(7),
        relays=rng.integers(5),
        channels=rng.integers(1, 4),
        arrival_rate=rng.choice([0, 0.5, 2]),
        mean_stay_s=[None, 1.0, 5.0][rng.integers(3)],
        horizon_s=rng.choice([3, 8]),
        max_power_w=[None, 0.5, 5.0][rng.integers(3)],
        open_probability=rng.choice([1, 0.7]),
        availability_change_rate=rng.choice([0, 1]),
        shadowing_db=rng.choice([0, 6]),
        path_loss_exponent=rng.choice([4, 3.8]),
        blocking_power_w=100,
        admission_control=rng.random() < 0.3,
        handover=rng.random() < 0.7,
        time_sharing=rng.choice(["optimal", "paper"]),
        observation=rng.choice(["compact", "full"]),
    )


def tiny_network(seed, most_pairs=4):
    """Static, and often capped, partly closed or shadowed."""
    rng = np.random.default_rng(seed)
    return escc_env.generate(
        "static",
        seed,
        initial_pairs=rng.integers(1, most_pairs + 1),
        relays=rng.integers(3),
        channels=rng.integers(1, 3),
        max_power_w=[None, None, 2.0, 10.0][rng.integers(4)],
        open_probability=rng.choice([1, 1, 0.9]),
        shadowing_db=rng.choice([0, 6]),
    )


def faded(network, seed):
    """The network with Rayleigh fading on each link and channel."""
    gains = network.link_gains()[..., None]
    shape = (*gains.shape[:2], network.n_channels)
    return network.with_gains(gains * np.random.default_rng(seed).exponential(size=shape))


def least_power(network, pair, relay, spectrum_mhz, channel=0):
    """Equations (27), (30) and (31), by a general LP solver."""
    beta = network.link_gains()[pair] / network.noise_w
    beta = beta[:, channel] if network.by_channel else beta
    bits, cap = network.rate_mbps[pair] / spectrum_mhz, network.max_power_w or math.inf
    if relay is None:
        power = (2**bits - 1) / beta[0] if beta[0] else math.inf
        return power if power <= cap else math.inf
    rows = -np.array([[beta[1 + 2 * relay], 0], [beta[0], beta[2 + 2 * relay]]]) / (4**bits - 1)
    answer = linprog([1, 1], rows, [-1, -1], bounds=(0, network.max_power_w))
    return answer.fun if answer.success else math.inf


def least_cost(network, pair, relay, channel, share, objective="power", circuit_power_w=0.0):
    power = least_power(network, pair, relay, share * network.bandwidth_mhz[channel], channel)
    transmitters = 1 if relay is None else 2
    if objective == "radiated":
        power *= share / transmitters
    return power + circuit_power_w * transmitters


def brute_force(network, frames, price=math.inf, **rules):
    """The optimum, by trying every channel, relay and number of frames for every pair."""
    menus = []
    for i in range(network.n_pairs):
        menu = [(None, None, 0, price)]
        for k, j, t in itertools.product(
            np.flatnonzero(network.pair_channels[i]),
            [None, *range(network.n_relays)],
            range(1, frames + 1),
        ):
            if j is None or network.relay_channels[j, k]:
                menu.append((k, j, t, least_cost(network, i, j, k, t / frames, **rules)))
        menus.append([choice for choice in menu if choice[3] < math.inf])

    def best(i, used, taken):
        if i == len(menus):
            return 0.0
        costs = [
            power + best(i + 1, {**used, k: used.get(k, 0) + t}, taken | {j} - {None})
            for k, j, t, power in menus[i]
            if used.get(k, 0) + t <= frames and j not in taken
        ]
        return min(costs, default=math.inf)

    return best(0, {}, set())


def assert_same(a, b):
    """Equal values, shapes and dtypes, through tuples, dicts and object arrays."""
    if isinstance(a, dict):
        assert a.keys() == b.keys()
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, tuple | list) or getattr(a, "dtype", None) == np.dtype(object):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    else:
        np.testing.assert_array_equal(a, b, strict=True)


def send_rewards(envs, pipe):
    """Runs in a child process, which must be able to import it."""
    pipe.send(envs.step(np.zeros(envs.num_envs, int))[1])


ESCC = [sys.executable, "-m", "escc_experiments"]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def saved_forms(text):
    """The same text as editors and archivers save it."""
    yield text.encode()
    yield text.encode("utf-8-sig")
    yield text.encode("utf-16")
    yield text.encode("utf-16-le")
    yield text.encode("utf-16-be")
    yield text.encode("cp1252")
    yield text.replace("\n", "\r\n").encode()
    yield text.replace("\n", "\r").encode()
    yield gzip.compress(text.encode("utf-16"))


def damaged(data, rng):
    """A few bytes or tokens changed, dropped or repeated."""
    junk = [
        b"NaN",
        b"-1",
        b"1e999",
        b"null",
        b"[",
        b"{",
        b'"',
        b",",
        b";",
        b"\n",
        b" ",
        b"0",
        b"\xff",
        b"9" * 30,
        b"true",
        b"[]",
        b".",
        b"\0",
        b"1e-320",
    ]
    for _ in range(rng.integers(1, 4)):
        tokens = [match.span() for match in re.finditer(rb"[\w.+-]+|.", data, re.DOTALL)] or [
            (0, 0)
        ]
        start, end = tokens[rng.integers(len(tokens))]
        other = data[slice(*tokens[rng.integers(len(tokens))])]
        data = (
            data[:start] + [junk[rng.integers(len(junk))], b"", other][rng.integers(3)] + data[end:]
        )
    return data


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text())


def town(rng):
    """Episodes of 3 relays and 2 channels that differ in everything else."""
    network = escc_env.generate(
        "paper",
        rng,
        relays=3,
        channels=2,
        initial_pairs=rng.integers(6),
        horizon_s=rng.choice([2.0, 5.0]),
        max_power_w=[None, 3.0][rng.integers(2)],
        noise_w=rng.choice([1e-10, 1e-12]),
        open_probability=(chance := rng.choice([1, 0.7])),
        availability_change_rate=rng.choice([0.0, 1.0]) * (chance < 1),
        blocking_power_w=100,
    )
    fading = rng.exponential(size=network.link_gains().shape)
    return network.with_gains(network.link_gains() * fading) if rng.random() < 0.5 else network


def town_at(seed):
    return town(np.random.default_rng(seed))


def checked_grc(env):
    """`grc` with free moves, which asserts that it adds the least wherever it knows the links."""
    grc = make_policy("priced", env, move_price_w=0)

    def checked(observation, info):
        action, added_w = grc(observation, info), env.added_power_w()
        if not env.scenario.csi_delay_s:
            assert added_w[action] == pytest.approx(added_w.min(), rel=1e-6, abs=1e-6)
        return action

    return checked
