"""The arrays of a batch's state and of its outputs."""

import math
from typing import Any, NamedTuple

import numpy as np

from escc_env.columns import ChannelColumn, PairColumn, RelayColumn, RequestColumn, log_scales
from escc_env.engine import state
from escc_env.engine.actions import Layout
from escc_env.engine.drift import LANES
from escc_env.physics.radio import CURVE
from escc_env.support import limits
from escc_env.support.aliases import Table
from escc_env.views.info import REPORT_ROWS, Flag
from escc_env.views.observation import BLOCK, Scales

Shaped = tuple[tuple[int, ...], Any]


_FROM_RULES = ("slots", "by_channel", "tracked", "paths", "fades", "late")


class Dimensions(NamedTuple):
    """What each episode of a batch has space for. The columns of the rules say what it needs."""

    slots: int = 1
    by_channel: int = 0
    reviews: int = 0
    tracked: int = 0
    paths: int = 0
    fades: int = 0
    late: int = 0

    def covering(self, rules: Table) -> "Dimensions":
        """These, grown to what these entries need."""
        if not (rules["tracked"] | rules["by_channel"] | rules["late"]).any():  # the usual case
            return self._replace(slots=max(self.slots, *rules["slots"].tolist()))
        needs = {name: max(getattr(self, name), int(rules[name].max())) for name in _FROM_RULES}
        return self._replace(**needs)


def _state_layout(dimensions: Dimensions, layout: Layout) -> dict[str, Shaped]:
    relays, channels = layout.options - 1, layout.channels
    slots, links = dimensions.slots, 1 + 2 * relays
    arrays: dict[str, Shaped] = {
        "upcoming": ((), state.UPCOMING),
        "strict": ((), np.bool_),
        "episode": ((), state.EPISODE),
        "pairs": ((slots,), state.PAIR),
        "curves": ((slots,), CURVE),
        "work": ((slots + 1,), CURVE),
        "channels": ((channels,), state.CHANNEL),
        "relays": ((relays,), state.RELAY),
        "queue": ((slots,), np.int32),
        "links": ((slots, 1 + channels * dimensions.by_channel, links), np.float64),
        "pair_open": ((slots, channels), np.bool_),
        "option_open": ((channels, relays + 1), np.bool_),
        "quality": ((relays + 1,), np.float64),
        "mask": ((layout.count,), np.int8),
        "channel_rows": ((channels, len(ChannelColumn)), np.float32),
        "nodes": (((relays + 2 * slots) * dimensions.tracked,), state.NODE),
        "slow": (
            (slots if dimensions.paths else 0, 1 + dimensions.paths, links + -links % LANES),
            np.float64,
        ),
        "scatter": ((slots * dimensions.fades, 2, channels * links), np.float32),
        "savings": ((slots * dimensions.reviews, relays), np.float32),
        "clocks": ((2,), state.CLOCK),
    }
    for name in ("relays", "links", "nodes", "slow", "scatter"):
        (rows, *rest), kind = arrays[name]
        arrays[f"true_{name}"] = (rows * dimensions.late, *rest), kind
    return arrays


def new_batch(
    rules: Table, envs: int, dimensions: Dimensions, relays: int, channels: int
) -> state.Batch:
    """The arrays are cut from one block, which the system can then back with huge pages."""
    layout = _state_layout(dimensions, Layout(channels, relays + 1, int(rules[0].levels)))
    sizes = [envs * math.prod(shape) * np.dtype(kind).itemsize for shape, kind in layout.values()]
    limits.check_memory(
        f"{envs} x ({dimensions.slots} pairs at once, {relays} relays, {channels} channels)",
        sum(sizes) + 5 * envs * channels * (relays + 1),
    )
    block = np.zeros(sum(sizes) + 64 * (len(sizes) + 1), np.uint8)
    arrays, at = {}, -block.ctypes.data % 64
    for (name, (shape, kind)), size in zip(layout.items(), sizes):
        arrays[name] = block[at : at + size].view(kind).reshape(envs, *shape)
        at += size + -size % 64
    batch = state.Batch(rules, **arrays)
    batch.pair_open[:] = batch.option_open[:] = True
    batch.queue[:] = np.arange(dimensions.slots)
    return batch


def enlarged(batch: state.Batch, dimensions: Dimensions) -> state.Batch:
    """A copy in which running episodes go on as they would have."""
    envs, relays = batch.relays.shape
    wider = new_batch(batch.rules, envs, dimensions, relays, batch.channels.shape[1])
    for old, new in zip(batch[1:], wider[1:]):
        new[tuple(map(slice, old.shape))] = old
    return wider


def output_layout(envs: int, pair_rows: int, layout: Layout, optional: int) -> list[Shaped]:
    """The shape and type of each array of `Outputs`."""
    channels, relays, actions = layout.channels, layout.options - 1, layout.count
    return [
        ((envs, len(RequestColumn)), np.float32),
        ((envs, channels, len(ChannelColumn)), np.float32),
        # SB3 cannot batch an empty array, so a network without relays shows one row of zeros.
        ((envs, max(relays, 1), len(RelayColumn)), np.float32),
        ((envs, pair_rows, len(PairColumn)), np.float32),
        ((envs, actions), np.float32),
        ((envs, actions), np.int8),
        ((REPORT_ROWS, envs), np.float64),
        ((len(Flag), envs), np.bool_),
        ((envs, optional), np.float32),
        ((envs, 0), np.float32),
    ]


def scales_for(outputs: list[Shaped], keys: int) -> Scales:
    tables = (RequestColumn, ChannelColumn, RelayColumn, PairColumn)
    request, channels, relays, pairs = (
        np.resize(log_scales(columns), min(shape[0], BLOCK) * math.prod(shape[1:]))
        for columns, (shape, _) in zip(tables, outputs)
    )
    return Scales(request, channels, relays, pairs, keys)
