"""From what a user names as a policy, such as `lookahead(effort=4)`, to what a worker can run."""

import functools
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from escc_agents.agent import GENERAL, Stored, locate
from escc_agents.general import checked_options, fitted_general, general_policy
from escc_agents.loading import Zipped
from escc_agents.sb3_models import Model, is_model
from escc_agents.tasks import KNOWN
from escc_agents.weights import is_sb3_zip, load_weights
from escc_env import ESCCEnv, InputError, load_scenario
from escc_env.description import describe
from escc_env.env import simulator_of
from escc_env.own_episodes import NetworkFunction
from escc_env.support.digests import digest
from escc_env.support.errors import show, unknown
from escc_env.support.user_code import import_named, names_code
from escc_env.views.shortlist import DEFAULT_SIZE, ShortlistSize, checked_size
from escc_experiments.running.measuring import Measures
from escc_solvers import bound_j
from escc_solvers.policies.baselines import POLICIES, build_policy, check_options, needs_fit
from escc_solvers.policies.playing import Factory
from escc_solvers.policies.together import checked_together
from escc_solvers.policies.tuned import Fit

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def value_of(text: str) -> Any:
    if listed := re.fullmatch(r"\s*\[([^][]+)\]\s*", text):
        values = tuple(map(value_of, listed[1].split(",")))
        if all(type(value) in (int, float) for value in values):
            return values
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.strip().lower(), text.strip())


def split_assignments(option: str, items: Iterable[str] | None) -> dict[str, str]:
    assignments: dict[str, str] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or name.strip() in assignments:
            raise InputError(f"{option}: takes NAME=VALUE, once for each name; got {show(item)}")
        assignments[name.strip()] = value
    return assignments


def split_specs(text: str) -> list[str]:
    """At the commas that are not between brackets."""
    return [spec.strip() for spec in re.split(r",(?![^(]*\))", text)]


def split_values(text: str) -> list[str]:
    """At the commas that are not within a list, such as [0,3]."""
    return re.split(r",(?![^\[]*\])", text)


def has_options(spec: str) -> bool:
    """Whether it is a word and then brackets, and no file's path."""
    return re.fullmatch(r"[\w-]+ *\([^)]*\)?", spec) is not None and not os.path.exists(spec)


def name_of(spec: str) -> str:
    return spec.partition("(")[0].strip()


def options_of(spec: str) -> dict[str, Any]:
    """The values in `name(option=value, ...)`. Text may be in quotes, and need not be."""
    _, opened, rest = spec.partition("(")
    if opened and not rest.endswith(")"):
        raise InputError(f"policy {show(spec)}: must end in ')', as in lookahead(effort=4)")
    items = [item for item in rest[:-1].split(",") if item.strip()]
    given = split_assignments(f"policy {show(spec)}", items)
    return {option: value_of(text.strip().strip("'\"")) for option, text in given.items()}


DEFAULT_POLICIES = ("random", "direct", "online", "grc", "tuned", "general", "bound")
_BUILT_IN = (*POLICIES, "general", "bound")
_CENTRAL = ("optimal", "lookahead", "hindsight")
"""They play one episode at a time, and cannot choose together."""
_DRAWING = ("random", "lookahead", "hindsight")
Spec = str | os.PathLike[str] | Factory | Any
Specs = Mapping[str, Spec] | Iterable[str]


class NamedPolicy(NamedTuple):
    label: str
    spec: str
    """A built-in name with any options, a path or `module:factory`."""
    factory: Factory
    batched: bool
    fingerprint: str
    """A built-in name, or a digest of options or weights. Empty for what only exists as code."""
    users_code: bool = True
    """If so, it may fail, and nothing can tell whether it has changed."""
    size: ShortlistSize | None = None
    """If set, the factory is given the shortlist of this size in place of ESCC-v0."""
    built_in: str = ""
    """The name that `make_policy` takes, if it is one of those."""
    chooses_together: bool = False
    draws: bool = True
    """Whether it may play one network in several ways."""
    users_futures: bool = False
    """Whether it plans on what a function of the user's draws."""
    fitted: Callable[[Fit, object], Any] | None = None
    """For one that needs a fit: takes that and an environment, and gives the policy."""
    measures: Measures | None = None
    run_of: str = ""
    """If it is one of several runs that are shown as one policy, that policy's label."""

    @property
    def is_bound(self) -> bool:
        """Then nothing is played, and `factory` gives the bound of an environment's episode."""
        return self.factory is bound_j


class _Marked:
    """A factory, with what `batched` and `on_shortlist` have said of it."""

    def __init__(self, mark: str, given: Factory, **said: Any) -> None:
        if not callable(given):
            raise InputError(f"{mark}: needs a function of the environment, got {show(given)}")
        self.factory, self.__name__ = given, getattr(given, "__name__", mark)
        self.in_batches, self.size = False, None
        vars(self).update((vars(given) if isinstance(given, _Marked) else {}) | said)

    def __call__(self, envs: object) -> Any:
        return self.factory(envs)


def batched(factory: Factory) -> Factory:
    """Mark a factory that takes a vector environment and returns a policy over batches."""
    return _Marked("batched", factory, in_batches=True)


def on_shortlist(factory: Factory, size: Sequence[int] = DEFAULT_SIZE) -> Factory:
    """Mark a factory that takes ESCC-Shortlist-v0 of this size, to put it in wrappers."""
    return _Marked("on_shortlist", factory, size=checked_size(size))


def _from_code(label: str, spec: str, given: object) -> NamedPolicy:
    if is_model(given):
        return NamedPolicy(label, spec, Model(given), True, "")
    if not callable(given):
        raise InputError(f"policy {show(label)}: must be a name, a path, a factory or an SB3 model")
    if isinstance(given, _Marked):
        return NamedPolicy(label, spec, given, given.in_batches, "", size=given.size)
    return NamedPolicy(label, spec, given, False, "")


def _check_sharing(env: ESCCEnv) -> None:
    if env.scenario.time_sharing == "paper":
        raise InputError(
            "it sets the best shares, which time_sharing=paper gives no other policy; "
            "list bound in its place, or set time_sharing=optimal"
        )


_UNFITTED = Fit((None,), (), range(0), "")


def _at_prices(name: str, options: dict[str, Any], fit: Fit | None, env: object) -> Any:
    return build_policy(name, env, options, fit, warns=False)


def _corrected(fit: Fit, env: object) -> Any:
    return fitted_general(fit, load_weights(GENERAL), env)


def _general(label: str, text: str, envs: list[ESCCEnv]) -> NamedPolicy:
    try:
        trust, _ = checked_options(options_of(text))
        bare = Stored(GENERAL, envs)
    except InputError as error:
        raise InputError(f"policy {show(text)}: {error}") from None
    version = digest(GENERAL.read_bytes())
    policy = NamedPolicy(label, text, bare, True, version, users_code=False, draws=False)
    if trust == 1:
        return policy
    return policy._replace(
        factory=functools.partial(general_policy, **options_of(text)), fitted=_corrected
    )


def _built_in(label: str, text: str, envs: list[ESCCEnv]) -> NamedPolicy:
    name, options = name_of(text), options_of(text)
    if name == "general":
        return _general(label, text, envs)
    if name == "bound" and options:
        raise InputError(f"policy {show(text)}: {name} takes no options")
    if name == "bound":
        return NamedPolicy(label, name, bound_j, True, name, users_code=False, draws=False)
    if name not in POLICIES:
        raise InputError(unknown("policy", name, _BUILT_IN))
    known = dict(options)
    try:
        if "scenario" in options:  # read here, and known by its content
            options["scenario"] = load_scenario(options["scenario"])
            known["scenario"] = describe(options["scenario"])
        check_options(name, options)
        together = checked_together(options.get("together", False))
        for env in envs if options or name in _CENTRAL else ():  # fail before anything is played
            if "scenario" in options:
                env.reset(seed=0)
                env.fork(0, scenario=options["scenario"])
            if name == "optimal":
                _check_sharing(env)
            build_policy(name, env, options, _UNFITTED)
    except (InputError, TypeError) as error:
        raise InputError(f"policy {show(text)}: {error}") from None
    return NamedPolicy(
        label,
        text if options else name,
        functools.partial(_at_prices, name, options, None),
        batched=name not in _CENTRAL,
        fingerprint=digest(json.dumps([name, known], sort_keys=True).encode()) if options else name,
        users_code=False,
        built_in=name,
        chooses_together=together,
        draws=name in _DRAWING or together,  # pairs may hold back at random
        users_futures="scenario" in options
        and isinstance(options["scenario"].networks, NetworkFunction),
        fitted=functools.partial(_at_prices, name, options) if needs_fit(name, options) else None,
    )


def choosing_together(policy: NamedPolicy) -> NamedPolicy:
    """A baseline with `together=true`, unless it cannot choose so or the user has said how."""
    if policy.built_in in ("", *_CENTRAL) or "together" in options_of(policy.spec):
        return policy
    given = policy.spec.partition("(")[2] or ")"
    changed = _built_in(policy.label, f"{policy.built_in}(together=true,{given}", [])
    return changed._replace(measures=policy.measures, run_of=policy.run_of)


def default_policies(envs: list[ESCCEnv]) -> list[str]:
    """Less `general`, where it cannot read the observation or does not know a feature."""
    is_flat = any(env.scenario.observation == "flat" for env in envs)
    is_known = all(feature in KNOWN for env in envs for feature in simulator_of(env).features.on)
    return [name for name in DEFAULT_POLICIES if name != "general" or (is_known and not is_flat)]


def _resolve(label: str, spec: Spec, envs: list[ESCCEnv], allow_pickle: bool) -> NamedPolicy:
    if not isinstance(spec, str | os.PathLike):
        named = spec.factory if isinstance(spec, _Marked) else spec
        name = f"{getattr(named, '__module__', '')}:{getattr(named, '__qualname__', 'factory')}"
        return _from_code(label, name, spec)
    text = os.fspath(spec)
    if isinstance(spec, str) and (text in _BUILT_IN or has_options(text)):
        return _built_in(label, text, envs)
    if names_code(text):
        return _from_code(label, text, import_named("policy", text))
    path = locate(spec)
    if not (os.path.exists(text) or path.suffix or os.sep in text):
        raise InputError(unknown("policy", text, _BUILT_IN))
    if not is_sb3_zip(path):
        stored = Stored(path, envs)  # the weights travel with the work
        return NamedPolicy(label, text, stored, True, digest(path.read_bytes()), False, draws=False)
    path = path.resolve()
    zipped = Zipped(path, envs, allow_pickle)
    return NamedPolicy(label, text, zipped, True, digest(path.read_bytes()))


def _runs_in(spec: Spec) -> Sequence[Spec]:
    """The members of a list, or of a folder that `train_seeds` wrote; or else the one policy."""
    if isinstance(spec, list | tuple):
        return spec
    if isinstance(spec, str | os.PathLike) and spec not in _BUILT_IN:
        folders = (path for path in Path(spec).glob("seed-*") if path.name[5:].isdecimal())
        return sorted(folders, key=lambda path: int(path.name[5:])) or [spec]
    return [spec]


def _resolve_runs(
    label: str, spec: Spec, envs: list[ESCCEnv], allow_pickle: bool
) -> list[NamedPolicy]:
    if len(specs := _runs_in(spec)) == 1:
        return [_resolve(label, specs[0], envs, allow_pickle)]
    runs = [_resolve(f"{label}, run {n}", own, envs, allow_pickle) for n, own in enumerate(specs)]
    if not runs or any(run.is_bound for run in runs):
        raise InputError(f"policy {show(label)}: a list needs some policies, and the bound is none")
    return [run._replace(run_of=label) for run in runs]


def resolve(policies: Specs, envs: list[ESCCEnv], allow_pickle: bool) -> list[NamedPolicy]:
    if isinstance(policies, Mapping):
        named = list(policies.items())
    else:
        listed = split_specs(policies) if isinstance(policies, str) else list(policies)
        if any(isinstance(p, list | tuple) for p in listed):
            raise InputError("policies: several runs need one name, as in {'ppo': [run_0, run_1]}")
        named = [
            (getattr(p, "__name__", str(p).strip()), p.strip() if isinstance(p, str) else p)
            for p in listed
        ]
    labels = [label for label, _ in named]
    if not labels or not all(label and isinstance(label, str) for label in labels):
        raise InputError("policies: needs at least one, and a name for each")
    if len(set(labels)) < len(labels):
        raise InputError(f"policies: {show(max(labels, key=labels.count))} is listed twice")
    return [run for label, spec in named for run in _resolve_runs(label, spec, envs, allow_pickle)]
