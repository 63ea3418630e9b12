"""What a release is held to: the presets' episodes and energies, and the files that it wrote.

To pin a release, run this file with that release installed: python tests/pinning.py FOLDER
"""

import base64
import contextlib
import io
import json
import re
import shutil
import sys
import zipfile
from pathlib import Path

import gymnasium
import numpy as np

import escc_env
import escc_experiments
from escc_experiments.cli import run

POLICIES = ("random", "direct", "max-min", "grc")
TRAINING = ["--envs", "2", "--validation-episodes", "2", "--set", "relays=2", "--set", "channels=2"]
OWN_CODE = """import escc_env

def first(env):
    return lambda observation, info: info["action_mask"].argmax()

def cell(rng):
    return escc_env.generate("paper", rng, relays=2, channels=2, horizon_s=5)
"""
OWN_EPISODES = {"over-function": "mine.py:cell", "over-list": "networks"}
"""Folders of results, and the scenario of each."""
OWN_SCORING = ["--policies", "grc,tuned,mine:first,bound", "--episodes", "3"]
SCENARIO_FILE = """format = "escc-scenario/1"
preset = "mobile"
relays = 2
max_power_w = inf
objective = "radiated"
circuit_power_w = 0.1
"""
RADIATED = {"objective": "radiated", "circuit_power_w": 0.1}
SMALL = {"relays": 2, "channels": 2, "initial_pairs": 4, "horizon_s": 4}
_SHORTLIST = {"id": "ESCC-Shortlist-v0", "observation": "compact", "reward": "charged"}
VARIANTS = {
    "shortlist": {"scenario": "paper", **_SHORTLIST},
    "shortlist-blocking": {"scenario": "harsh", "admission_control": True, **_SHORTLIST},
    "shortlist-reviews": {"scenario": "fading", **SMALL, **_SHORTLIST},
    "charged": {"scenario": "paper", "reward": "charged", **SMALL},
    "charged-reviews": {"scenario": "mobile", "reward": "charged", **SMALL},
    "radiated": {"scenario": "paper", **RADIATED, **SMALL},
    "flat": {"scenario": "fading", "observation": "flat", **RADIATED, **SMALL},
}
"""Episodes that are pinned beside the presets', as keywords of `gymnasium.make`."""
SMALLER = {
    "small": {"scenario": "paper", **SMALL},
    "small-radiated": {"scenario": "harsh", **RADIATED, **SMALL},
    "small-reviews": {"scenario": "fading", **SMALL},
}
"""Further scenarios whose energies are pinned, as keywords of `evaluate`."""
AGENTS = {
    "agent-1.npz": {"scenario": "paper", **SMALL},
    "agent-2.npz": {"scenario": "harsh"},
    "agent-3.npz": {"scenario": "fading", **SMALL},
    "scoring.zip": {"scenario": "fading", **SMALL},
    "shortlist.zip": {"scenario": "harsh"},
}
"""The agents in `release-2`, and where each is scored."""


def trajectory(name, actions=None):
    """A preset's or variant's outputs under these actions, or random ones, some of them illegal."""
    options = {"id": "ESCC-v0", "observation": "full"} | VARIANTS.get(name, {"scenario": name})
    if name not in VARIANTS and escc_env.PRESETS[name].review_interval_s:
        options["horizon_s"] = 3  # the whole has hundreds of steps, which `energies` covers
    env = gymnasium.make(**options)
    rng, (observation, info) = np.random.default_rng(0), env.reset(seed=3)
    steps, done = [], False
    while not done:
        legal = (info.get("action_mask", 1) * (1 + rng.random(env.action_space.n))).argmax()
        action = legal if rng.random() < 0.9 else rng.integers(env.action_space.n)
        action = action if actions is None else actions[len(steps)]
        before = observation if isinstance(observation, dict) else {"observation": observation}
        observation, reward, done, _, info = env.step(action)
        steps.append({**before, **info, "action": action, "reward": reward})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def _spent(policies, episodes, **options):
    result = escc_experiments.evaluate(policies, episodes=episodes, progress=False, **options)
    return {policy: result.energy_j(policy).tolist() for policy in policies}


def energies(name):
    """What the policies spend on a preset, or on one of `SMALLER`."""
    if name in SMALLER:
        return _spent([*POLICIES, "bound"], 3, **SMALLER[name])
    spent = _spent(POLICIES, 8, scenario=name) | _spent(["bound"], 1, scenario=name, horizon_s=5)
    return spent | _spent(["online"], 8, scenario=name, time_sharing="paper")


def agent_energies(file):
    return _spent([file], 3, allow_pickle=True, **AGENTS[file])[file]


def networks():
    """The networks that each release stores, by their files. The first had only the first."""
    site = escc_env.Site(positions_m=[[40 * n, n * n] for n in range(9)], names=[*"abcdefghi"])
    episode = escc_env.generate("harsh", 2, horizon_s=8, relays=3, initial_pairs=4)
    moving = [escc_env.generate("mobile", seed, **RADIATED, **SMALL) for seed in range(2)]
    return {
        "network.json": episode.replace(site=site, name="harsh"),
        "fading.json": escc_env.generate("fading", 1, **SMALL),
        **{f"networks/{seed}.json": network for seed, network in enumerate(moving)},
        "outage.json": escc_env.generate("outage", 1, relay_battery_j=1, **SMALL),
    }


def contents(path):
    """A file's bytes, with what is zipped or encoded within it."""
    yield path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for data in map(archive.read, archive.namelist()):
                yield data
                yield from map(base64.b64decode, re.findall(rb':serialized:": "(.*?)"', data))


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert run(arguments) == 0
    return text.getvalue()


def _store_files():
    for file, network in networks().items():
        escc_env.save_network(network, file)
    Path("scenario.toml").write_text(SCENARIO_FILE)
    Path("mine.py").write_text(OWN_CODE)
    replay = ["compare", "--scenario", "network.json", "--policies", "grc,general,mine:first"]
    _command(*replay, "--out", "results")
    drawn = ["compare", "--policies", "grc,general,mine:first", "--episodes", "12", "--json"]
    Path("comparison.json").write_text(_command(*drawn))
    Path("sweep.json").write_text(_command(*drawn, "--sweep", "relays=2,4", "--out", "swept"))
    for folder, scenario in OWN_EPISODES.items():
        _command("compare", "--scenario", scenario, *OWN_SCORING, "--out", folder)
    powered = ["--scenario", "outage.json", "--policies", "grc,tuned,bound"]
    _command("compare", *powered, "--out", "powered")
    Path("result.json").write_text(_command("solve", "network.json", "--at", "0", "--json"))
    _command("reproduce", "--quick", "--networks", "2", "--out", "reproduction")
    _command("train", "--steps", "128", *TRAINING, "--network", "shortlist", "--out", "run")


def _strip():
    """Remove what every run writes afresh, and what describes the machine."""
    shutil.rmtree("run/tensorboard")
    for pattern in ("*.png", "*.pdf", "c*.csv", "fig*.csv", ".escc-lock", "mine.py"):
        for path in Path().rglob(pattern):
            path.unlink()
    for path in Path().rglob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            kept = {n: archive.read(n) for n in archive.namelist() if n != "system_info.txt"}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in kept.items():
                archive.writestr(name, data)


def pin(folder):
    folder.mkdir(parents=True, exist_ok=True)
    sys.dont_write_bytecode = True
    with contextlib.chdir(folder):
        _store_files()
        lines = (f'"{n}": {json.dumps(energies(n))}' for n in (*escc_env.PRESETS, *SMALLER))
        Path("energies.json").write_text("{" + ",\n ".join(lines) + "}\n")
        for name in (*escc_env.PRESETS, *VARIANTS):
            np.savez_compressed(f"{name}.npz", **trajectory(name))
        _strip()


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
