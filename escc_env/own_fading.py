"""Fading for a user's own network: the process that docs/model.md gives for drawn ones."""

import math
from typing import Any

import numpy as np

from escc_env.support import limits
from escc_env.support.errors import InputError, real_number, show

_Network = Any
"""A `Network`, whose module imports this one."""


def faded(network: _Network, rng: object, k: float, time_s: float | None, step_s: float) -> Any:
    if not isinstance(rng, np.random.Generator):
        raise InputError(f"rng: must be a numpy Generator, got {show(rng)}")
    if network.link_changes is not None:
        raise InputError("fading needs a network whose links do not change yet")
    if network.max_power_w is None:
        raise InputError("max_power_w: fading needs a cap, or the mean power is infinite")
    k, step_s = (
        real_number("rician_k", k, 0, 1e6),
        real_number("link_interval_s", step_s, 1e-6, 1e12),
    )
    time_s = math.inf if time_s is None else real_number("fading_time_s", time_s, 1e-6, math.inf)
    steps = 1 if time_s == math.inf else math.ceil(round(network.horizon_s / step_s, 9))
    mean = network.link_gains() if network.by_channel else network.link_gains()[..., None]
    shape = (max(steps, 1), *mean.shape[:2], network.n_channels)
    limits.check_memory(f"{steps} samples of fading", 32 * math.prod(shape))
    scatter = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)
    kept = math.exp(-step_s / time_s)
    for n in range(1, steps):
        scatter[n] = kept * scatter[n - 1] + math.sqrt(1 - kept**2) * scatter[n]
    gains = mean * abs(math.sqrt(k) + scatter) ** 2 / (k + 1)
    if len(gains) == 1:
        return network.with_gains(gains[0])
    return network.with_link_changes(np.round(np.arange(steps) * step_s, 9), gains=gains)
