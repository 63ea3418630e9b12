"""The arrays of a batch's state and of its outputs."""

import math
from typing import Any

import numpy as np

from escc_env.columns import ChannelColumn, PairColumn, RelayColumn, RequestColumn, log_scales
from escc_env.engine import state
from escc_env.engine.actions import Layout
from escc_env.engine.state import Sizes
from escc_env.support import limits
from escc_env.support.aliases import Table
from escc_env.views.info import REPORT_ROWS, Flag
from escc_env.views.observation import BLOCK, Scales

Shaped = tuple[tuple[int, ...], Any]


_FROM_RULES = ("slots", "by_channel", "tracked", "paths", "fades", "late", "interference")


def covering(sizes: Sizes, rules: Table) -> Sizes:
    """The sizes, grown to what these entries need."""
    if sizes.tallies:
        sizes = sizes._replace(tallies=max(sizes.tallies, *rules["pairs"].tolist()))
    if not (rules["tracked"] | rules["by_channel"] | rules["late"]).any():  # the usual case
        return sizes._replace(slots=max(sizes.slots, *rules["slots"].tolist()))
    needs: Any = {name: max(getattr(sizes, name), int(rules[name].max())) for name in _FROM_RULES}
    return sizes._replace(**needs)


def new_batch(rules: Table, envs: int, sizes: Sizes) -> state.Batch:
    """The arrays are cut from one block, which the system can then back with huge pages."""
    limits.check_interfering("interference", sizes.slots * sizes.interference)
    declared = state.BESIDE | state.HELD
    shapes = {name: (envs, *held.shape(sizes)) for name, held in declared.items()}
    lengths = {
        name: math.prod(shapes[name]) * np.dtype(held.kind).itemsize
        for name, held in declared.items()
    }
    limits.check_memory(
        f"{envs} x ({sizes.slots} pairs at once, {sizes.relays} relays, {sizes.channels} channels)",
        sum(lengths.values()) + 5 * envs * sizes.channels * (sizes.relays + 1),
    )
    block = np.zeros(sum(lengths.values()) + 64 * (len(lengths) + 1), np.uint8)
    arrays, at = [], -block.ctypes.data % 64
    for name, length in lengths.items():
        arrays.append(block[at : at + length].view(declared[name].kind).reshape(shapes[name]))
        at += length + -length % 64
    batch = state.Batch._make([rules, *arrays])
    batch.pair_open[:] = batch.option_open[:] = True
    batch.queue[:] = np.arange(sizes.slots)
    return batch


def enlarged(batch: state.Batch, sizes: Sizes) -> state.Batch:
    """A copy in which running episodes go on as they would have."""
    wider = new_batch(batch.rules, len(batch.episode), sizes)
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
