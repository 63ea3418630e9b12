"""Refusing observations that a wrapper has changed. Our networks read physics from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escc_env import ChannelColumn, InputError, RelayColumn, RequestColumn
from escc_env.columns import NARROW
from escc_env.support.aliases import Array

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
