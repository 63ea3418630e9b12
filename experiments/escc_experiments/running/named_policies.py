"""From what a user names as a policy to something that a worker can run."""

import argparse
import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from escc_agents import load_agent
from escc_agents.agent import Agent, locate
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, InputError
from escc_env.lowlevel.inputs import printable, show, unknown
from escc_env.lowlevel.storage import digest
from escc_solvers import make_policy
from escc_solvers.policies.baselines import POLICIES
from escc_solvers.policies.playing import Factory

DEFAULT_POLICIES = ("random", "direct", "online", "grc", "priced", "pretrained", "optimal")
Spec = str | os.PathLike[str] | Factory
Specs = Mapping[str, Spec] | Iterable[str]
_SETTING = (int, float, str, tuple, np.ndarray, argparse.Namespace)


class NamedPolicy(NamedTuple):
    label: str
    spec: str
    """A built-in name, a path or `module:factory`."""
    factory: Factory
    batched: bool
    fingerprint: str
    """Changes when the policy's code or weights do."""


def import_factory(spec: str) -> Factory:
    """The function that `module:name` or `file.py:name` names. The current folder comes first."""
    where, _, name = spec.rpartition(":")
    folder = Path(where).parent if where.endswith(".py") else Path()
    if str(folder.resolve()) not in sys.path[:1]:
        sys.path.insert(0, str(folder.resolve()))
    try:
        module = importlib.import_module(Path(where).stem if where.endswith(".py") else where)
        factory: Factory = functools.reduce(getattr, name.split("."), module)  # type: ignore[assignment]
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"policy {show(spec)}: cannot be loaded: {cause}") from error
    if where.endswith(".py") and Path(module.__file__ or "").resolve() != Path(where).resolve():
        raise InputError(f"policy {show(spec)}: its module's name is taken by {module.__file__}")
    if not callable(factory):
        raise InputError(f"policy {show(spec)}: must be a function that takes the environment")
    return factory


def _settings_read_by(code: CodeType, module: dict[str, Any], seen: set[CodeType]) -> list[Any]:
    """The module's plain values that this code, or its callees in the module, can read."""
    seen.add(code)
    values = [module[name] for name in code.co_names if name in module]
    called = [v.__code__ for v in values if inspect.isfunction(v) and v.__globals__ is module]
    found = [value for value in values if isinstance(value, _SETTING)]
    for inner in (*code.co_consts, *called):
        if isinstance(inner, CodeType) and inner not in seen:
            found += _settings_read_by(inner, module, seen)
    return found


def _code_fingerprint(factory: Factory) -> str:
    """A plain function's or class's source file and settings; else its pickle."""
    name = getattr(factory, "__qualname__", "<")
    try:
        if "<" not in name and not inspect.ismethod(factory):
            settings = []
            if inspect.isfunction(factory):
                read = _settings_read_by(factory.__code__, factory.__globals__, set())
                settings = [cloudpickle.dumps(value) for value in (factory.__defaults__, *read)]
            return digest(
                name.encode() + b"".join(settings) + Path(inspect.getfile(factory)).read_bytes()
            )
    except Exception:  # it has no file, or settings that cannot be pickled
        pass
    try:
        return digest(cloudpickle.dumps(factory))
    except Exception:  # nothing tells whether it has changed, so its results are never reused
        return digest(os.urandom(16))


def _resolve(label: str, spec: Spec, envs: list[ESCCEnv], allow_pickle: bool) -> NamedPolicy:
    if callable(spec):
        name = f"{getattr(spec, '__module__', '')}:{getattr(spec, '__qualname__', 'factory')}"
        return NamedPolicy(label, name, spec, False, _code_fingerprint(spec))
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"policy {show(label)}: must be a name, a path or a factory")
    text = os.fspath(spec)
    if text in POLICIES:
        return NamedPolicy(
            label, text, functools.partial(make_policy, text), text != "optimal", text
        )
    if not os.path.exists(text) and re.search(r":[\w.]+$", text):
        factory = import_factory(text)
        return NamedPolicy(label, text, factory, False, _code_fingerprint(factory))
    if text != "pretrained" and not (os.path.exists(text) or Path(text).suffix or os.sep in text):
        raise InputError(unknown("policy", text, DEFAULT_POLICIES))
    path = locate(text).resolve()
    factory = functools.partial(load_agent, path, allow_pickle=allow_pickle)
    agents = [factory(env) for env in envs]  # fails now if it does not fit a scenario
    if isinstance(agents[0], Agent):  # the weights travel with the work, so workers need no file
        factory = Agent(load_weights(path)).fitted_to
    return NamedPolicy(label, text, factory, True, digest(path.read_bytes()))


def resolve(policies: Specs, envs: list[ESCCEnv], allow_pickle: bool) -> list[NamedPolicy]:
    if isinstance(policies, Mapping):
        named = list(policies.items())
    else:
        listed = policies.split(",") if isinstance(policies, str) else policies
        named = [
            (getattr(p, "__name__", str(p).strip()), p.strip() if isinstance(p, str) else p)
            for p in listed
        ]
    labels = [label for label, _ in named]
    if not labels or not all(label and isinstance(label, str) for label in labels):
        raise InputError("policies: needs at least one, and a name for each")
    if len(set(labels)) < len(labels):
        raise InputError(f"policies: {show(max(labels, key=labels.count))} is listed twice")
    return [_resolve(label, spec, envs, allow_pickle) for label, spec in named]
