"""The owner of a batch of episodes' arrays. The single and vector environments both wrap it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from escc_env.compiling.decorators import bind
from escc_env.core.state import NONE
from escc_env.scenario import Scenario
from escc_env.simulation import allocating
from escc_env.simulation.charging import Charges
from escc_env.simulation.entries import first_entry, pair_rows, standing_entries
from escc_env.simulation.extras import Extras
from escc_env.simulation.library import Entry, Library
from escc_env.simulation.observing import BLOCK, Outputs, Report
from escc_env.simulation.shortlists import Shortlists, ShortlistSize
from escc_env.simulation.stepping import RESUME, run, run_shared
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays

Observation = dict[str, Array]
_NO_CALL = (None, None, None)


class Simulator(OwnsArrays):
    """All state is in plain arrays that do not overlap, so copies and pickles just work."""

    def __init__(
        self,
        scenario: Scenario,
        envs: int,
        like: "Simulator | None" = None,
        entries: Sequence[Entry] = (),
    ) -> None:
        """A fork has the keys of the simulator that it is `like`, and starts with its `entries`."""
        self.envs, self.relays, self.channels = envs, scenario.relays, scenario.channels
        self.actions = self.channels * (self.relays + 1) + 1
        self.pair_rows: int = max(pair_rows(scenario), like.pair_rows if like else 0)
        self.extras: Extras = like.extras if like else Extras.of(scenario)
        standing = standing_entries(scenario, envs)
        self.library = Library([*(standing or [first_entry(scenario)]), *entries])
        room = allocating.Room(self.pair_rows, self.extras.by_channel, self.extras.reviews)
        if like is not None:
            room = like.room._replace(slots=max(like.room.slots, room.slots), tracked=1)
        self.room: allocating.Room = room.covering(self.library.rules)
        sizes = (self.relays, self.channels)
        self.batch = allocating.new_batch(self.library.rules, envs, self.room, *sizes)
        self.batch.upcoming["booked"], self.batch.upcoming["count"] = NONE, len(standing)
        self.scenarios = [scenario] * envs
        """What each environment's next episode will come from."""
        self.seen: dict[int, Any] = {}
        """What the user last gave as `scenario`: to the environment, and by id to each wrapper."""
        self.books = not standing
        """Whether some environment's episodes must be booked one by one."""
        self.uniform = scenario.networks is None
        """Whether every episode so far has had the same entry."""
        self.started = False
        self.shown: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
        """The latest request that was observed, and the very mask that went out in `info`."""
        self.charges: Charges | None = None
        self.shortlists: Shortlists | None = None
        self.orders = np.full(envs, RESUME, np.int64)
        self._outputs = allocating.output_layout(envs, self.pair_rows, *sizes, self.extras)
        self._extra_keys = self.extras.places(*sizes)
        self.extra_rows = [(key, Report[key.upper()].value) for key in self.extras.info_keys]
        """The keys of `info` that only some scenarios have, with their rows of the report."""
        self.observed = sum(math.prod(shape[1:]) for shape, _ in self._outputs[:5])
        self.observed += self.extras.width(*sizes)
        """How many values one environment's observation holds."""
        if scenario.observation == "flat":
            self._outputs[-1] = (envs, self.observed), np.float32
        self._scales = allocating.scales_for(self._outputs, self.extras)
        self._beat = np.zeros(16, np.int64)  # padded, to share no cache line with busy data
        self._machine_code: dict[Any, Any] = {}
        self._last_call: tuple[Any, Any, Any] = _NO_CALL

    def __getstate__(self) -> dict[str, Any]:
        seen = {key: value for key, value in self.seen.items() if isinstance(value, str)}
        return {**vars(self), "seen": seen, "_machine_code": {}, "_last_call": _NO_CALL}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"seen": {}} | state)
        self.batch = self.batch._replace(rules=self.library.rules)

    @property
    def bytes_per_env(self) -> int:
        return sum(array.nbytes for array in self.batch[1:]) // self.envs

    def entry(self, env: int) -> Entry:
        """What an environment's present episode comes from."""
        return self.library.entries[int(self.batch.episode["entry"][env])]

    def new_shortlists(self, size: ShortlistSize) -> Shortlists:
        may_block = self.scenarios[0].admission_control
        return Shortlists(self.batch, size, may_block, self.extras.reviews)

    def show_shortlists(self, size: ShortlistSize) -> None:
        """Take and show shortlists from now on, in place of ESCC-v0's actions and observations."""
        self.shortlists = shortlists = self.new_shortlists(size)
        self._outputs[:6] = [
            ((self.envs, 0, *shape[2:]), kind) for shape, kind in self._outputs[:6]
        ]
        self._outputs[-2:] = [((self.envs, n), np.float32) for n in (0, shortlists.inputs)]
        self._extra_keys = []

    def charge(self, charges: Charges) -> None:
        self.charges, self._machine_code, self._last_call = charges, {}, _NO_CALL

    def _common(self, out: Outputs) -> tuple[Any, ...]:
        lists = self.shortlists and self.shortlists.lists
        return self.batch, self.library.source, self._scales, out, self.orders, self.charges, lists

    def new_outputs(self) -> Outputs:
        return Outputs(*[np.empty(shape, kind) for shape, kind in self._outputs])

    def observation_of(self, out: Outputs) -> Observation:
        """The batched observation within a step's outputs."""
        observation = {"channels": out.channels, "mask": out.mask}
        if out.pairs.shape[1]:
            observation["pairs"] = out.pairs
        observation["relays"], observation["request"] = out.relays, out.request
        for name, columns, shape in self._extra_keys:
            values = out.extra[columns]
            observation[name] = values if len(shape) == 1 else values.reshape(-1, *shape)
        return observation

    def _bound(self, kernel: Any, arguments: tuple[Any, ...]) -> Any:
        if kernel not in self._machine_code:
            self._machine_code[kernel] = bind(kernel, *arguments)
            # Once glibc has freed one large block, it keeps smaller ones for reuse. Otherwise each
            # step's outputs come back from the system page by page.
            np.empty(min(8 * sum(array.nbytes for array in arguments[3]), 30 * 2**20), np.uint8)
        return self._machine_code[kernel]

    def run(self, out: Outputs, pause: bool = False) -> None:
        """Carry out `orders`, which the caller has checked."""
        last_out, last_batch, call = self._last_call
        # A single environment repeats one call. A new library comes with a new `batch`.
        if out is not last_out or self.batch is not last_batch or pause:
            arguments = (*self._common(out), 0, self.envs, pause)
            call = functools.partial(self._bound(run, arguments), *arguments)
            if self.envs == 1 and not pause:
                self._last_call = out, self.batch, call
        call()

    def run_by_event(self, out: Outputs) -> Iterator[None]:
        """`run` for a single environment, which yields whenever time is about to pass."""
        self.run(out, pause=True)
        self.orders[0] = RESUME
        while self.batch.episode["paused"][0]:
            yield
            self.run(out, pause=True)

    def shared_run(self, out: Outputs, threads: int) -> list[Callable[[], bool]]:
        """`run` as a job for each thread. Repeat the first until it returns True."""
        claims = np.zeros(1 + min(self.envs, max(self.envs // (2 * BLOCK), 4 * threads)), np.int64)
        arguments = (*self._common(out), claims, self._beat, int(self._beat[0]) + 1, threads)
        kernel = self._bound(run_shared, (*arguments, 0))
        return [functools.partial(kernel, *arguments, thread) for thread in range(threads)]
