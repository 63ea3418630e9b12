"""Fading for a user's own network: the process that docs/model.md gives for drawn ones."""

import math
from typing import Any

import numpy as np

from escc_env.fields.needs import usual_link_interval_s
from escc_env.link_history import moments, over_time, times_of_changes
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number, show

_Network = Any
"""A `Network`, whose module imports this one."""


def _fades(rng: np.random.Generator, size: tuple[int, ...], k: float, kept: float) -> Array:
    """Along the first axis, each sample keeps this much of the one before."""
    scatter = (rng.normal(size=size) + 1j * rng.normal(size=size)) / math.sqrt(2)
    for n in range(1, len(scatter)):
        scatter[n] = kept * scatter[n - 1] + math.sqrt(1 - kept**2) * scatter[n]
    return np.asarray(abs(math.sqrt(k) + scatter) ** 2 / (k + 1))


def faded(
    network: _Network, rng: object, k: float, time_s: float | None, step_s: float | None
) -> Any:
    """The fades hold between the multiples of `step_s`, while the network's own changes go on."""
    if not isinstance(rng, np.random.Generator):
        raise InputError(f"rng: must be a numpy Generator, got {show(rng)}")
    if network.max_power_w is None and not network.rules.get("power_levels_w"):
        raise InputError(
            "max_power_w: fading needs a cap, or power_levels_w in the network's rules, "
            "as the mean power is otherwise infinite"
        )
    if time_s is None and network.link_changes is not None:
        raise InputError(
            "fading_time_s: is required, as the network's links change; give inf to hold the "
            "fading still"
        )
    k = real_number("rician_k", k, 0, 1e6)
    step_s = usual_link_interval_s(network.rules) if step_s is None else step_s
    step_s = real_number("link_interval_s", step_s, *limits.INTERVAL_S)
    time_s = math.inf if time_s is None else real_number("fading_time_s", time_s, 1e-6, math.inf)
    steps = 1 if time_s == math.inf else max(math.ceil(round(network.horizon_s / step_s, 9)), 1)
    crosses = network.cross_gain is not None or network.rules.get("interference", False)
    links = network.n_pairs * (1 + 2 * network.n_relays + crosses * network.n_pairs)
    changes_s = times_of_changes(network)
    samples = steps + len(changes_s) - 1
    limits.check_memory(f"{samples} samples of fading", 32 * samples * links * network.n_channels)
    fades_s = np.arange(steps) * step_s
    times_s = np.union1d(fades_s, changes_s)

    def over_times(gains_of: str) -> Array:
        means = np.array([getattr(now, gains_of)() for now in moments(network, times_s)])
        size = (steps, *means.shape[1:3], network.n_channels)
        fades = _fades(rng, size, k, math.exp(-step_s / time_s))
        means = means if network.by_channel else means[..., None]
        return np.asarray(means * fades[np.searchsorted(fades_s, times_s, "right") - 1])

    gains, cross = over_times("link_gains"), over_times("cross_gains") if crosses else None
    if network.link_changes is None and steps == 1:
        return network.with_gains(gains[0], None if cross is None else cross[0])
    return network.replace(**over_time(network, times_s, None, None, None, gains, cross))
