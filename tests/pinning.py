"""What a release is held to: its public surface, its episodes and the files that it wrote.

To pin a release, run this file with that release installed: python tests/pinning.py FOLDER
"""

import contextlib
import enum
import importlib
import inspect
import io
import json
import pickle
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
OWN_POLICY = "def first(env):\n    return lambda observation, info: info['action_mask'].argmax()\n"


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


def trajectory(preset, actions=None):
    """One episode's outputs under these actions, or under random ones, a few of them illegal."""
    env = gymnasium.make("ESCC-v0", scenario=preset, observation="full")
    rng, (observation, info) = np.random.default_rng(0), env.reset(seed=3)
    steps, done = [], False
    while not done:
        legal = (info["action_mask"] * (1 + rng.random(env.action_space.n))).argmax()
        action = legal if rng.random() < 0.9 else rng.integers(env.action_space.n)
        action = action if actions is None else actions[len(steps)]
        before = observation
        observation, reward, done, _, info = env.step(action)
        steps.append({**before, **info, "action": action, "reward": reward})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def energies(preset):
    result = escc_experiments.evaluate(POLICIES, preset, episodes=8, progress=False)
    optimal = escc_experiments.evaluate(["optimal"], preset, 1, horizon_s=5, progress=False)
    found = {policy: result.energy_j(policy).tolist() for policy in POLICIES}
    return found | {"optimal": optimal.energy_j("optimal").tolist(), "bound": [*optimal.bound_j]}


def values():
    """Objects that users pickle."""
    site = escc_env.Site(positions_m=[[40 * n, n * n] for n in range(9)], names=[*"abcdefghi"])
    episode = escc_env.generate("harsh", 2, horizon_s=8, relays=3, initial_pairs=4)
    network = episode.replace(site=site, name="harsh")
    return {
        "network": network,
        "drawn": escc_env.load_scenario("harsh", relays=3),
        "replayed": escc_env.load_scenario(network, blocking_power_w=20),
        "on_a_site": escc_env.load_scenario("paper", relays=3, site=site),
    }


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert run(arguments) == 0
    return text.getvalue()


def _store_files():
    stored = values()
    escc_env.save_network(stored["network"], "network.json")
    Path("mine.py").write_text(OWN_POLICY)
    replay = ["compare", "--scenario", "network.json", "--policies", "grc,pretrained,mine:first"]
    _command(*replay, "--out", "results")
    drawn = ["compare", "--policies", "grc,pretrained,mine:first", "--episodes", "12", "--json"]
    Path("comparison.json").write_text(_command(*drawn))
    Path("sweep.json").write_text(_command(*drawn, "--sweep", "relays=2,4", "--out", "swept"))
    Path("result.json").write_text(_command("solve", "network.json", "--at", "0", "--json"))
    _command("reproduce", "--quick", "--networks", "2", "--out", "reproduction")
    _command("train", "--steps", "128", *TRAINING, "--out", "run")
    stored["result"] = escc_solvers.solve(stored["network"].at(0))
    stored["comparison"] = escc_experiments.evaluate(["grc", "online"], stored["drawn"], 3)
    Path("values.pickle").write_bytes(pickle.dumps(stored))


def _strip():
    """Remove what every run writes afresh, and what describes the machine."""
    shutil.rmtree("run/tensorboard")
    for pattern in ("*.png", "*.pdf", "*.csv", "summary.json", ".escc-lock", "mine.py"):
        for path in Path().rglob(pattern):
            path.unlink()
    with zipfile.ZipFile("run/model.zip") as archive:
        kept = {n: archive.read(n) for n in archive.namelist() if n != "system_info.txt"}
    with zipfile.ZipFile("run/model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in kept.items():
            archive.writestr(name, data)


def pin(folder):
    folder.mkdir(parents=True)
    sys.dont_write_bytecode = True
    with contextlib.chdir(folder):
        presets = {name: dict(scenario) for name, scenario in escc_env.PRESETS.items()}
        played = {name: energies(name) for name in presets}
        pins = {"surface": surface(), "flags": flags(), "presets": presets, "energies": played}
        for name, pinned in pins.items():
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pinned.items())
            Path(f"{name}.json").write_text("{" + ",\n ".join(lines) + "}\n")
        for name in presets:
            np.savez_compressed(f"{name}.npz", **trajectory(name))
        _store_files()
        _strip()


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
