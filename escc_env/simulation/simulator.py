"""The owner of a batch of episodes' arrays. The single and vector environments both wrap it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from escc_env.columns import ChannelColumn, PairColumn, RelayColumn, RequestColumn, log_scales
from escc_env.compiling.decorators import bind
from escc_env.core import state
from escc_env.core.radio import CURVE
from escc_env.scenario import Scenario
from escc_env.simulation.observing import BLOCK, Flag, Outputs, Report, Scales
from escc_env.simulation.scenario_arrays import rules_of, slots_needed, source_of
from escc_env.simulation.stepping import RESUME, run, run_shared
from escc_env.support import limits
from escc_env.support.aliases import Array

Observation = dict[str, Array]
Layout = dict[str, tuple[tuple[int, ...], Any]]
REPORT_KEYS = tuple(row.name.lower() for row in Report)[1:]
FLAG_KEYS = tuple(row.name.lower() for row in Flag)[1:]


def observation_of(out: Outputs) -> Observation:
    """The batched observation within a step's outputs."""
    observation = {"channels": out.channels, "mask": out.mask}
    if out.pairs.shape[1]:
        observation["pairs"] = out.pairs
    return observation | {"relays": out.relays, "request": out.request}


def _allocate(envs: int, layout: Layout) -> dict[str, Array]:
    """Zeroed arrays cut from one block, which the system can then back with huge pages."""
    sizes = [envs * math.prod(shape) * np.dtype(kind).itemsize for shape, kind in layout.values()]
    block = np.zeros(sum(sizes) + 64 * (len(sizes) + 1), np.uint8)
    arrays, at = {}, -block.ctypes.data % 64
    for (name, (shape, kind)), size in zip(layout.items(), sizes):
        arrays[name] = block[at : at + size].view(kind).reshape(envs, *shape)
        at += size + -size % 64
    return arrays


class Simulator:
    """All state is in plain arrays that do not overlap, so copies and pickles just work."""

    def __init__(self, scenario: Scenario, envs: int) -> None:
        self.scenario, self.envs = scenario, envs
        self.slots = slots = slots_needed(scenario)
        channels, relays = scenario.channels, scenario.relays
        self.actions = actions = channels * (relays + 1) + 1
        layout: Layout = {
            "episode": ((), state.EPISODE),
            "pairs": ((slots,), state.PAIR),
            "curves": ((slots,), CURVE),
            "work": ((slots,), CURVE),
            "channels": ((channels,), state.CHANNEL),
            "relays": ((relays,), state.RELAY),
            "queue": ((slots,), np.int32),
            "links": ((slots, 1 + 2 * relays), np.float64),
            "pair_open": ((slots, channels), np.bool_),
            "option_open": ((channels, relays + 1), np.bool_),
            "need_mhz": ((relays + 1,), np.float64),
            "mask": ((actions,), np.int8),
            "channel_rows": ((channels, len(ChannelColumn)), np.float32),
        }
        self.bytes_per_env = sum(math.prod(s) * np.dtype(t).itemsize for s, t in layout.values())
        limits.check_memory(
            f"{envs} x ({slots} pairs at once, {relays} relays, {channels} channels)",
            envs * (self.bytes_per_env + 5 * actions),
        )
        self.batch = state.Batch(rules_of(scenario), **_allocate(envs, layout))
        self.batch.pair_open[:] = self.batch.option_open[:] = True
        self.source = source_of(scenario)
        self.orders = np.full(envs, RESUME, np.int64)
        rows = slots if scenario.observation == "full" else 0
        # SB3 cannot batch an empty array, so a network without relays shows one row of zeros.
        self._outputs: list[tuple[tuple[int, ...], Any]] = [
            ((envs, len(RequestColumn)), np.float32),
            ((envs, channels, len(ChannelColumn)), np.float32),
            ((envs, max(relays, 1), len(RelayColumn)), np.float32),
            ((envs, rows, len(PairColumn)), np.float32),
            ((envs, actions), np.float32),
            ((envs, actions), np.int8),
            ((len(Report), envs), np.float64),
            ((len(Flag), envs), np.bool_),
        ]
        tables = (RequestColumn, ChannelColumn, RelayColumn, PairColumn)
        block = min(envs, BLOCK)
        self._scales = Scales(
            *(
                np.resize(log_scales(columns), block * math.prod(shape[1:]))
                for columns, (shape, _) in zip(tables, self._outputs)
            )
        )
        self.started = False
        self._beat = np.zeros(16, np.int64)  # padded, to share no cache line with busy data
        self._machine_code: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_machine_code": {}}

    def new_outputs(self) -> Outputs:
        return Outputs(*[np.empty(shape, kind) for shape, kind in self._outputs])

    def _bound(self, kernel: Any, arguments: tuple[Any, ...]) -> Any:
        if kernel not in self._machine_code:
            self._machine_code[kernel], self.started = bind(kernel, *arguments), True
            # Once glibc has freed one large block, it keeps smaller ones for reuse. Otherwise each
            # step's outputs come back from the system page by page.
            np.empty(min(8 * sum(array.nbytes for array in arguments[3]), 30 * 2**20), np.uint8)
        return self._machine_code[kernel]

    def run(self, out: Outputs, pause: bool = False) -> None:
        """Carry out `orders`, which the caller has checked."""
        arguments = (self.batch, self.source, self._scales, out, self.orders, 0, self.envs, pause)
        self._bound(run, arguments)(*arguments)

    def shared_run(self, out: Outputs, threads: int) -> list[Callable[[], bool]]:
        """`run` as a job for each thread. Repeat the first until it returns True."""
        claims = np.zeros(1 + min(self.envs, max(self.envs // (2 * BLOCK), 4 * threads)), np.int64)
        arguments = (
            self.batch,
            self.source,
            self._scales,
            out,
            self.orders,
            claims,
            self._beat,
            int(self._beat[0]) + 1,
            threads,
        )
        kernel = self._bound(run_shared, (*arguments, 0))
        return [functools.partial(kernel, *arguments, thread) for thread in range(threads)]
