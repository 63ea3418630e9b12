"""Checking that a model fits an environment, its wrappers and its masks, without Stable-Baselines3.

Both sides are described alike, as an `Interface`, and then compared.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.wrappers import FlattenObservation

from escc_env import ChannelColumn, InputError, RelayColumn, RequestColumn
from escc_env.columns import NARROW
from escc_env.support.aliases import Array
from escc_env.support.errors import show
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policy import innermost, layers, shows_shortlist

_WIDTHS = {
    "request": len(RequestColumn),
    "channels": len(ChannelColumn),
    "relays": len(RelayColumn),
}
_AXES = {"request": 1, "mask": 1, "channels": 2, "relays": 2}


def refusal(cause: str) -> InputError:
    return InputError(
        f"observation: {cause}; this network needs it as the environment gives it, so do not "
        "normalise, stack or flatten it (VecNormalize takes norm_obs=False)"
    )


def check_form(observation: Any, batch_axes: int) -> None:
    if not isinstance(observation, Mapping) or not all(
        name in observation.keys() for name in _AXES
    ):
        raise refusal(f"must be a dict of {', '.join(_AXES)}")
    for name, axes in _AXES.items():
        shape = np.shape(observation[name])
        if len(shape) != batch_axes + axes or shape[-1] != _WIDTHS.get(name, shape[-1]):
            raise refusal(f"{name} has the shape {shape}")


def check_space(space: object) -> None:
    parts = space.items() if isinstance(space, Mapping) else ()
    check_form({name: np.empty(part.shape or ()) for name, part in parts}, 0)


def _whole(values: Array) -> bool:
    return bool((values == np.rint(values)).all())


def _counts(logarithms: Array) -> bool:
    counts = NARROW ** logarithms.astype(np.float64)
    return bool((abs(counts - np.rint(counts).clip(min=1)) <= 1e-4 * counts).all())


def check_batch(observation: Mapping[str, Array]) -> None:
    """Flags and counts are whole numbers, which no rescaling leaves them."""
    check_form(observation, 1)
    intact = {
        "mask": _whole(observation["mask"]),
        "request": _counts(observation["request"][:, RequestColumn.PAIRS_PRESENT]),
        "channels": _whole(observation["channels"][:, :, ChannelColumn.OPEN]),
        "relays": _whole(observation["relays"][:, :, RelayColumn.FREE]),
    }
    for name in (name for name, whole in intact.items() if not whole):
        raise refusal(f"the values of {name} have been changed")


_IN_ITS_WRAPPERS = (
    "write a factory that returns the wrapped environment and the model, and if it learned on the "
    "shortlist, mark that factory with escc_experiments.on_shortlist"
)
_DRIFT = 0.1
"""The mean difference, in standard deviations, between two states of one normaliser."""


class Interface(NamedTuple):
    """What a model learned on, or what it meets. None is not known."""

    actions: Any
    observations: Any
    normalised: bool | None = None
    scales: Array | None = None
    """The normaliser's mean and standard deviation of each input."""
    own_mask: bool | None = None
    """Whether a wrapper's mask takes the place of the environment's."""
    changers: frozenset[str] = frozenset()
    """The names of the wrappers that change actions or observations."""


UNKNOWN = Interface(None, None)


def space_of(env: Any, kind: str = "observation") -> Any:
    return getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")


def wrappers_mask(env: object) -> Callable[[], Any] | None:
    """`action_masks` of the outermost wrapper that has its own, as MaskablePPO would find it."""
    for layer in list(layers(env))[:-1]:
        # Not `hasattr`: SB3's wrappers forward every name.
        own = "action_masks" in vars(layer) or hasattr(type(layer), "action_masks")
        if own and not hasattr(layer, "step_async"):
            return layer.action_masks  # type: ignore[no-any-return]
    return None


def _normalisers(env: object) -> Iterator[Any]:
    return (e for e in layers(env) if "obs_rms" in vars(e) and getattr(e, "norm_obs", True))


def _scales(env: object) -> Array | None:
    """None too for a normaliser that has seen nothing yet."""
    parts = [
        part
        for kept in (normaliser.obs_rms for normaliser in _normalisers(env))
        for part in ([kept[key] for key in sorted(kept)] if isinstance(kept, Mapping) else [kept])
    ]
    if not parts or any(part.count < 1 for part in parts):
        return None
    return np.hstack([[np.ravel(part.mean), np.sqrt(np.ravel(part.var) + 1e-8)] for part in parts])


def interface_of(env: object) -> Interface:
    changing = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
    changers = frozenset(
        type(layer).__name__
        for layer in layers(env)
        if isinstance(layer, changing) and not isinstance(layer, FlattenObservation)
    )
    normalised, own_mask = any(_normalisers(env)), wrappers_mask(env) is not None
    spaces = space_of(env, "action"), space_of(env)
    return Interface(*spaces, normalised, _scales(env), own_mask, changers)


def _is_raw(observations: Any, space: Any) -> bool:
    """Centring takes zeros out of the space, and rescaling leaves no count a whole number."""
    if not isinstance(observations, Mapping):
        low, high = getattr(space, "low", -np.inf), getattr(space, "high", np.inf)
        return bool(((observations >= low) & (observations <= high)).all())
    try:
        check_batch(observations)
    except InputError:
        return False
    return all(_is_raw(observations[name], part) for name, part in space.items())


def _saw_normalised(model: Any) -> bool | None:
    """A model keeps a late observation, also in its zip, from before and after a `VecNormalize`."""
    seen, before = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if before is None:  # Gymnasium's normaliser leaves no such trace, but its space has no bounds
        return None if seen is None or not _is_bounded(model.observation_space) else False
    if seen is not None and _is_raw(before, model.observation_space):
        return not _is_raw(seen, model.observation_space)
    return None


def _is_bounded(space: Any) -> bool:
    return not isinstance(space, gymnasium.spaces.Box) or space.is_bounded()


def _narrows_mask(envs: Any) -> bool:
    """Many wrappers only pass the environment's mask on, so the two are compared."""
    with contextlib.suppress(Exception):  # it has no masks, was never reset, or has been closed
        legal = np.isfinite(envs.env_method("added_power_w"))
        offered = np.asarray(envs.env_method("action_masks"), np.bool_)
        # Of a shortlist, every action is legal.
        return bool((offered != (legal if offered.shape == legal.shape else True)).any())
    return False


def learned_on(model: Any) -> Interface:
    """From the model's spaces, its memory of an observation, and its environment if it has one."""
    spaces = getattr(model, "action_space", None), getattr(model, "observation_space", None)
    known = Interface(*spaces, _saw_normalised(model))
    envs = model.get_env() if hasattr(model, "get_env") else None
    if envs is not None:
        live = interface_of(envs)
        known = known._replace(changers=live.changers, own_mask=_narrows_mask(envs))
        if live.normalised:
            return known._replace(normalised=True, scales=live.scales)
    if known.normalised is None and getattr(model, "_last_original_obs", None) is not None:
        if envs is None or model.get_vec_normalize_env() is None:
            warnings.warn(
                "the model was trained within a VecNormalize, and has no record of whether that "
                "changed its observations; to have this checked, load it without env=",
                stacklevel=2,
            )
    return known


def _is_normalised_alike(learned: Array | None, met: Array | None, env: object) -> bool:
    flags = ("training", "update_running_mean")
    if met is None or any(getattr(e, flag, False) for e in _normalisers(env) for flag in flags):
        return False
    if learned is None or learned.shape != met.shape:
        return learned is None
    return bool((abs(learned - met) / np.maximum(learned[1], met[1])).clip(max=1).mean() < _DRIFT)


def _lacking(learned: Interface, met: Interface) -> str | None:
    """What the model learned with, and would now play without."""
    if learned.normalised and not met.normalised:
        return "on normalised observations"
    if learned.own_mask and not met.own_mask:
        return "with a wrapper's mask"
    missing = learned.changers - met.changers
    return f"within {', '.join(sorted(missing))}" if missing else None


def _misfit(learned: Interface, env: object) -> str | None:
    met = interface_of(env)
    for kind, own, found in zip(("action", "observation"), learned, met):
        if own is not None and own != found:
            return (
                f"was trained on another {kind} space or size: {show(own)}, not {show(found)}. "
                "One agent of a team plays through escc_solvers.team_policy. If it needs wrappers, "
                + _IN_ITS_WRAPPERS
            )
    if lacking := _lacking(learned, met):
        return (
            f"was trained {lacking}, but would play without; {_IN_ITS_WRAPPERS}. "
            "To score it as it is, give model.policy"
        )
    if learned.normalised is False and met.normalised:
        return "was trained on raw observations, but meets normalised ones; drop the normaliser"
    reads_them = met.normalised and learned.observations is not None
    if reads_them and not _is_normalised_alike(learned.scales, met.scales, env):
        return (
            "needs the statistics that normalised its training, held still; save them with the "
            "model, load them as in VecNormalize.load(path, envs), and set training to False "
            "(update_running_mean, for Gymnasium's wrapper)"
        )
    return None


def check_fit(learned: Interface, env: object) -> None:
    if cause := _misfit(learned, env):
        raise InputError(f"the model {cause}")


def check_plays_bare(learned: Interface) -> None:
    """For weights that are stored without the model's wrappers."""
    if lacking := _lacking(learned, UNKNOWN):
        raise InputError(
            f"model: was trained {lacking}, which the file cannot hold; to score it, "
            + _IN_ITS_WRAPPERS
        )


class Masks:
    def __init__(self, env: object) -> None:
        inner, met = innermost(env), interface_of(env)
        self._ask, self._actions = wrappers_mask(env) or inner.action_masks, met.actions
        as_given = met.observations == space_of(inner) and not met.normalised
        self._observed = as_given and not met.own_mask
        self._ownership = None if shows_shortlist(env) else Ownership(env)

    def at(self, observation: object) -> Array:
        """One that is read from the observation serves in any environment."""
        if self._observed and isinstance(observation, Mapping):
            mask = observation["mask"]
        else:
            if self._ownership is not None:
                self._ownership.check(observation, None)
            mask = self._ask()
        if (found := np.shape(mask)[-1]) != getattr(self._actions, "n", found):
            raise InputError(
                f"the mask has {found} entries for {self._actions.n} actions; "
                "give the wrapper that changes the actions a method action_masks"
            )
        return np.asarray(mask) > 0
