"""What a release is held to: its public surface, its episodes and the files that it wrote.

To pin a release, run this file with that release installed: python tests/pinning.py FOLDER
"""

import base64
import contextlib
import enum
import functools
import importlib
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import typer

import escc_env
import escc_experiments
import escc_solvers
from escc_experiments.cli import app, run

PACKAGES = ("escc_env", "escc_solvers", "escc_agents", "escc_experiments")
POLICIES = ("random", "direct", "online", "grc", "priced", "pretrained")
TRAINING = ["--envs", "2", "--validation-episodes", "2", "--set", "relays=2", "--set", "channels=2"]
OWN_CODE = """import escc_env

def first(env):
    return lambda observation, info: info["action_mask"].argmax()

def cell(rng):
    return escc_env.generate("paper", rng, relays=2, channels=2, horizon_s=5)
"""
OWN_EPISODES = {"over-function": "mine.py:cell", "over-list": "networks"}
"""Folders of results, and the scenario of each."""
OWN_SCORING = ["--policies", "grc,priced,mine:first,bound", "--episodes", "3"]
SCENARIO_FILE = """format = "escc-scenario/1"
preset = "mobile"
relays = 2
max_power_w = inf
objective = "radiated"
circuit_power_w = 0.1
"""
RADIATED = {"objective": "radiated", "circuit_power_w": 0.1}
SMALL = {"relays": 2, "channels": 2, "initial_pairs": 4, "horizon_s": 4}
_SHORTLIST = {"id": "ESCC-Shortlist-v0", "observation": "compact"}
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
PLANNED = {
    "small": {"scenario": "paper", **SMALL},
    "small-radiated": {"scenario": "harsh", **RADIATED, **SMALL},
    "small-reviews": {"scenario": "fading", **SMALL},
}
"""Scenarios on which the planners are quick, as keywords of `evaluate`."""
AGENTS = {
    "agent-1.npz": {"scenario": "paper", **SMALL},
    "agent-2.npz": {"scenario": "harsh"},
    "agent-3.npz": {"scenario": "fading", **SMALL},
    "scoring.zip": {"scenario": "fading", **SMALL},
    "shortlist.zip": {"scenario": "harsh"},
}
"""Stored agents, and where each is scored."""


def parameters(function):
    """Each parameter's name, kind and, where it is a plain value, default."""
    listed = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            plain = isinstance(parameter.default, str | int | float | tuple | None)
            entry["default"] = repr(parameter.default) if plain else "..."
        listed.append(entry)
    return listed


def _members(kind, inherited):
    names = {
        name
        for base in kind.__mro__
        if base.__module__.startswith(PACKAGES)
        or (inherited and base.__module__.startswith("stable_"))
        for name in vars(base)
        if not name.startswith(("_", "model_")) or name in ("__init__", "__call__")
    }
    found = {name: getattr(kind, name) for name in sorted(names)}
    return {name: parameters(v) if inspect.isfunction(v) else None for name, v in found.items()}


def surface(inherited=False):
    """Every public name, with its parameters if it is a function or a method.

    `inherited` adds what classes get from Stable-Baselines3, where a method of ours may have gone.
    """
    names = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            names[path] = parameters(value) if inspect.isfunction(value) else None
            if isinstance(value, enum.EnumType):
                names |= {f"{path}.{member.name}={member.value}": None for member in value}
            elif inspect.isclass(value):
                names |= {f"{path}.{member}": v for member, v in _members(value, inherited).items()}
    return names


def flags():
    """Every command's arguments and options, with their defaults."""
    return {
        f"{name} {flag}": str(option.default)
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }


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


@functools.cache  # releases share presets
def energies(name):
    """What the policies spend on a preset, or on one of `PLANNED`."""
    if name in PLANNED:
        planners = ("lookahead(effort=0.1)", "hindsight(effort=0.1)")
        return _spent([*POLICIES[:-1], *planners, "bound"], 3, **PLANNED[name])
    optimal = escc_experiments.evaluate(["optimal"], name, 1, horizon_s=5, progress=False)
    proven = {"optimal": optimal.energy_j("optimal").tolist(), "bound": [*optimal.bound_j]}
    return _spent(POLICIES, 8, scenario=name) | proven


def agent_energies(file):
    return _spent([file], 3, allow_pickle=True, **AGENTS[file])[file]


@functools.cache
def values():
    """Networks and scenarios, which users pickle. The first release had only the first four."""
    site = escc_env.Site(positions_m=[[40 * n, n * n] for n in range(9)], names=[*"abcdefghi"])
    episode = escc_env.generate("harsh", 2, horizon_s=8, relays=3, initial_pairs=4)
    network = episode.replace(site=site, name="harsh")
    moving = [escc_env.generate("mobile", seed, **RADIATED, **SMALL) for seed in range(2)]
    return {
        "network": network,
        "drawn": escc_env.load_scenario("harsh", relays=3),
        "replayed": escc_env.load_scenario(network, blocking_power_w=20),
        "on_a_site": escc_env.load_scenario("paper", relays=3, site=site),
        "moving": moving[0],
        "fading": escc_env.generate("fading", 1, **SMALL),
        "reviewed": escc_env.load_scenario("fading", **RADIATED, **SMALL),
        "listed": escc_env.load_scenario(moving, blocking_power_w=20),
    }


def outcomes():
    """Other things that users pickle: what episodes gave, and a scenario over a function."""
    env = escc_env.ESCCEnv(values()["reviewed"], switch_energy_j=0.01)
    policy, step = escc_solvers.make_policy("grc", env), (*env.reset(seed=0), False)
    while not step[2]:
        step = env.step(policy(step[0]))
    listed, function = values()["listed"], functools.partial(escc_env.generate, "paper", **SMALL)
    return {
        "totals": env.totals,
        "function": escc_env.load_scenario(function),
        "swept": escc_experiments.sweep({"switch_energy_j": [0.1, 1.0]}, ["grc", "bound"], listed),
    }


def contents(path):
    """A file's bytes, with what is zipped or encoded within it."""
    yield path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for data in map(archive.read, archive.namelist()):
                yield data
                yield from map(base64.b64decode, re.findall(rb':serialized:": "(.*?)"', data))


def module_paths(folder):
    """Our classes and functions that a folder's pickles and zips name, as `module:name`."""
    found = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}:{name}")
            return super().find_class(module, name)

    for path in [*folder.rglob("*.pickle"), *folder.rglob("*.zip")]:
        for data in contents(path):
            if data.startswith(pickle.PROTO):
                Noting(io.BytesIO(data)).load()
    return sorted(path for path in found if path.startswith(PACKAGES))


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert run(arguments) == 0
    return text.getvalue()


def _store_files():
    stored = values() | outcomes()
    escc_env.save_network(stored["network"], "network.json")
    Path("mine.py").write_text(OWN_CODE)
    replay = ["compare", "--scenario", "network.json", "--policies", "grc,pretrained,mine:first"]
    _command(*replay, "--out", "results")
    drawn = ["compare", "--policies", "grc,pretrained,mine:first", "--episodes", "12", "--json"]
    Path("comparison.json").write_text(_command(*drawn))
    Path("sweep.json").write_text(_command(*drawn, "--sweep", "relays=2,4", "--out", "swept"))
    Path("result.json").write_text(_command("solve", "network.json", "--at", "0", "--json"))
    _command("reproduce", "--quick", "--networks", "2", "--out", "reproduction")
    _command("train", "--steps", "128", *TRAINING, "--network", "shortlist", "--out", "run")
    Path("scenario.toml").write_text(SCENARIO_FILE)
    Path("networks").mkdir()
    escc_env.save_network(stored["fading"], "fading.json")
    for seed in range(2):
        escc_env.save_network(escc_env.generate(stored["listed"], seed), f"networks/{seed}.json")
    for folder, scenario in OWN_EPISODES.items():
        _command("compare", "--scenario", scenario, *OWN_SCORING, "--out", folder)
    stored["result"] = escc_solvers.solve(stored["network"].at(0))
    stored["comparison"] = escc_experiments.evaluate(["grc", "online"], stored["drawn"], 3)
    Path("values.pickle").write_bytes(pickle.dumps(stored))


def _store_agents():
    """Untrained, as that leaves the optimiser's state out."""
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO

    from escc_agents import MaskableScoringPolicy, export_agent

    narrow = {"policy_kwargs": {"net_arch": [8]}, "seed": 0}
    stock = MaskablePPO("MultiInputPolicy", escc_env.ESCCEnv(**AGENTS["agent-1.npz"]), **narrow)
    shortlist = PPO("MlpPolicy", escc_env.ShortlistEnv(**AGENTS["agent-2.npz"]), **narrow)
    scoring = MaskablePPO(MaskableScoringPolicy, escc_env.ESCCEnv(**AGENTS["agent-3.npz"]), seed=0)
    for version, model in enumerate((stock, shortlist, scoring), 1):
        export_agent(model, f"agent-{version}.npz")
    scoring.save("scoring.zip")
    shortlist.save("shortlist.zip")


def _strip():
    """Remove what every run writes afresh, and what describes the machine."""
    shutil.rmtree("run/tensorboard")
    for pattern in ("*.png", "*.pdf", "*.csv", "summary.json", ".escc-lock", "mine.py"):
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
        _store_agents()
        pins = {
            "surface": surface(),
            "flags": flags(),
            "presets": {name: dict(scenario) for name, scenario in escc_env.PRESETS.items()},
            "energies": {name: energies(name) for name in (*escc_env.PRESETS, *PLANNED)},
            "agents": {file: agent_energies(file) for file in AGENTS},
        }
        for name, pinned in pins.items():
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pinned.items())
            Path(f"{name}.json").write_text("{" + ",\n ".join(lines) + "}\n")
        for name in (*escc_env.PRESETS, *VARIANTS):
            np.savez_compressed(f"{name}.npz", **trajectory(name))
        _strip()
        Path("modules.txt").write_text("\n".join(module_paths(Path())) + "\n")


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
