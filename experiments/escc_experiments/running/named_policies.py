"""From what a user names as a policy to something that a worker can run."""

import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from escc_agents import load_agent
from escc_agents.agent import agent_for, locate
from escc_agents.sb3_models import Model, is_model
from escc_agents.weights import is_sb3_zip, load_weights
from escc_env import ESCCEnv, InputError
from escc_env.lowlevel.inputs import import_named, names_code, show, unknown
from escc_env.lowlevel.storage import digest
from escc_solvers import make_policy
from escc_solvers.policies.baselines import POLICIES
from escc_solvers.policies.playing import Factory

DEFAULT_POLICIES = ("random", "direct", "online", "grc", "priced", "pretrained", "optimal")
Spec = str | os.PathLike[str] | Factory | Any
Specs = Mapping[str, Spec] | Iterable[str]


class NamedPolicy(NamedTuple):
    label: str
    spec: str
    """A built-in name, a path or `module:factory`."""
    factory: Factory
    batched: bool
    fingerprint: str
    """A built-in name, or the digest of a file of weights. Empty for what only exists as code."""
    users_code: bool = True
    """If so, it may fail, and only its behaviour can tell whether it has changed."""


class _Batched:
    def __init__(self, factory: Factory) -> None:
        self.factory, self.__name__ = factory, getattr(factory, "__name__", "batched")

    def __call__(self, envs: object) -> Any:
        return self.factory(envs)


def batched(factory: Factory) -> Factory:
    """Mark a factory that takes a vector environment and returns a policy over batches."""
    if not callable(factory):
        raise InputError(f"batched: needs a function of the environment, got {show(factory)}")
    return _Batched(factory)


def _from_code(label: str, spec: str, given: object) -> NamedPolicy:
    if is_model(given):
        return NamedPolicy(label, spec, Model(given), True, "")
    if not callable(given):
        raise InputError(f"policy {show(label)}: must be a name, a path, a factory or an SB3 model")
    return NamedPolicy(label, spec, given, isinstance(given, _Batched), "")


def _resolve(label: str, spec: Spec, envs: list[ESCCEnv], allow_pickle: bool) -> NamedPolicy:
    if not isinstance(spec, str | os.PathLike):
        named = spec.factory if isinstance(spec, _Batched) else spec
        name = f"{getattr(named, '__module__', '')}:{getattr(named, '__qualname__', 'factory')}"
        return _from_code(label, name, spec)
    text = os.fspath(spec)
    if text in POLICIES:
        factory: Factory = functools.partial(make_policy, text)
        return NamedPolicy(label, text, factory, text != "optimal", text, users_code=False)
    if names_code(text):
        return _from_code(label, text, import_named("policy", text))
    if text != "pretrained" and not (os.path.exists(text) or Path(text).suffix or os.sep in text):
        raise InputError(unknown("policy", text, DEFAULT_POLICIES))
    path = locate(text).resolve()
    factory = functools.partial(load_agent, path, allow_pickle=allow_pickle)
    for env in envs:
        factory(env)  # fails now if it does not fit a scenario
    if not (zipped := is_sb3_zip(path)):  # the weights travel with the work
        factory = functools.partial(agent_for, load_weights(path))
    return NamedPolicy(label, text, factory, True, digest(path.read_bytes()), users_code=zipped)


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
