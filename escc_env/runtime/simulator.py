"""The owner of a batch of episodes' arrays. The single and vector environments both wrap it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from escc_env.allocation import Allocation
from escc_env.catalogue.blocking import require_price
from escc_env.catalogue.entries import Catalogue, Entry, first_entry, pair_rows, standing_entries
from escc_env.compiling.decorators import bind
from escc_env.compiling.optional_code import in_use, use
from escc_env.engine.actions import Layout
from escc_env.engine.state import EPISODE, NONE, Sizes
from escc_env.features import BATTERIES, BY_CHANNEL, REVIEWS, FeaturesInUse
from escc_env.runtime import allocating
from escc_env.runtime.stepping import RESUME, run, run_shared
from escc_env.runtime.teams import TeamOptions, Teams
from escc_env.scenario import Scenario
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import InputError
from escc_env.totals import KEPT, Totals, totals_from
from escc_env.views.charged_reward import Billing
from escc_env.views.info import Info
from escc_env.views.observation import BLOCK, Outputs
from escc_env.views.optional_keys import OptionalKeys
from escc_env.views.shortlist import DEFAULT_SIZE, Extras, Shortlists, ShortlistSize

Observation = dict[str, Array]
View = ShortlistSize | TeamOptions
"""What an environment takes and shows, in place of the actions and observations of ESCC-v0."""
_TOTALLED = EPISODE[["entry", "meters", *KEPT]]
_NO_CALL = (None, None, None, None)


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
        self.pair_rows: int = max(pair_rows(scenario), like.pair_rows if like else 0)
        self.features: FeaturesInUse = like.features if like else FeaturesInUse.of(scenario)
        self.layout = Layout(self.channels, self.relays + 1, max(self.features.levels, 1))
        standing = standing_entries(scenario, envs)
        self.catalogue = Catalogue([*(standing or [first_entry(scenario)]), *entries])
        require_price(self.catalogue.rules)
        by_channel, reviews = BY_CHANNEL in self.features.on, REVIEWS in self.features.on
        sizes = Sizes(self.layout, self.pair_rows, by_channel, reviews)
        if like is not None:
            sizes = like.sizes._replace(slots=max(like.sizes.slots, sizes.slots), tracked=1)
        sizes = sizes._replace(tallies=max(sizes.tallies, 1) if envs == 1 else 0)
        self.sizes: Sizes = allocating.covering(sizes, self.catalogue.rules)
        self.batch = allocating.new_batch(self.catalogue.rules, envs, self.sizes)
        self.batch.upcoming["entry"], self.batch.upcoming["count"] = NONE, len(standing)
        self.scenarios = [scenario] * envs
        """What each environment's next episode will come from."""
        self.seen: dict[int, Any] = {}
        """What the user last gave as `scenario`: to the environment, and by id to each wrapper."""
        self.one_by_one = not standing
        """Whether some environment's episodes must be lined up one by one."""
        self.uniform = scenario.networks is None
        """Whether every episode so far has had the same entry."""
        self.started = False
        self.scored = False
        """Whether a policy that counts as fair is being scored, and so may not see the future."""
        self.shown: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
        """The latest request that was observed, and the very mask that went out in `info`."""
        self.listener: Callable[[Allocation | None], None] | None = None
        """Called after each `run` with None, and with each allocation that is put in force."""
        self.billing: Billing | None = None
        self.view: View | None = None
        self.shortlists: Shortlists | None = None
        self.teams: Teams | None = None
        self.orders = np.full(envs, RESUME, np.int64)
        self.info = Info(self.features)
        keys = OptionalKeys(self.features, self.layout)
        self._outputs = allocating.output_layout(envs, self.pair_rows, self.layout, keys.width)
        self._optional = keys.places
        use(feature.name for feature in self.features.on)
        self.observed = sum(math.prod(shape[1:]) for shape, _ in self._outputs[:5]) + keys.width
        """How many values one environment's observation holds."""
        if scenario.observation == "flat":
            self._outputs[-1] = (envs, self.observed), np.float32
        self._scales = allocating.scales_for(self._outputs, keys.bits)
        self._beat = np.zeros(16, np.int64)  # padded, to share no cache line with busy data
        self._machine_code: dict[Any, Any] = {}
        self._last_call: tuple[Any, Any, Any, Any] = _NO_CALL

    def guard_future(self, way: str) -> None:
        if self.scored:
            raise InputError(
                f"{way} holds the true future, which a policy that is scored as fair may not see; "
                "plan on env.unwrapped.fork(seed), which has the same present and another future"
            )

    def __getstate__(self) -> dict[str, Any]:
        self.guard_future("a copy of the environment")
        seen = {key: value for key, value in self.seen.items() if isinstance(value, str)}
        unbound: dict[str, Any] = {"_machine_code": {}, "_last_call": _NO_CALL, "listener": None}
        return {**vars(self), "seen": seen, **unbound, "in_use": in_use()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        use(state.pop("in_use"))  # this may be another process
        super().__setstate__(state)
        self.batch = self.batch._replace(rules=self.catalogue.rules)

    @property
    def bytes_per_env(self) -> int:
        return sum(array.nbytes for array in self.batch[1:]) // self.envs

    def entry(self, env: int) -> Entry:
        """What an environment's present episode comes from."""
        return self.catalogue.entries[int(self.batch.episode["entry"][env])]

    def totals(self, env: int) -> Totals:
        return next(self.all_totals(slice(env, env + 1)))

    def all_totals(self, envs: slice = slice(None)) -> Iterator[Totals]:
        prices, measures = self.batch.rules["prices"], self.features.measures
        for row in self.batch.episode[envs].view(_TOTALLED).tolist():
            entry, meters, *kept = row
            own = prices[entry].tolist(), meters.tolist()
            yield totals_from(*own, kept, measures)

    def new_shortlists(self, size: ShortlistSize, extras: Extras | None = None) -> Shortlists:
        may_block, features = self.scenarios[0].admission_control, self.features
        extras = extras or Extras(features.levels, BATTERIES in features.on)
        return Shortlists(self.batch, size, may_block, REVIEWS in features.on, extras)

    def new_teams(self, options: TeamOptions) -> Teams:
        lists = self.new_shortlists(options.size or DEFAULT_SIZE)
        return Teams(options, self.scenarios[0], self.batch, self.layout, self.features, lists)

    def show(self, view: View) -> None:
        self.view, inputs = view, 0
        if isinstance(view, TeamOptions):
            self.teams = self.new_teams(view)
            self.view = self.teams.options
        else:
            self.shortlists = self.new_shortlists(view)
            inputs = self.shortlists.inputs
        self._outputs[:6] = [
            ((self.envs, 0, *shape[2:]), kind) for shape, kind in self._outputs[:6]
        ]
        self._outputs[-2:] = [((self.envs, n), np.float32) for n in (0, inputs)]
        self._optional, self.info = [], Info(self.features, self.lists_actions, bool(self.teams))

    @property
    def lists_actions(self) -> bool:
        """Whether actions are places in a shortlist."""
        return bool(self.shortlists or (self.teams and not self.teams.full))

    def start_billing(self, billing: Billing) -> None:
        self.billing, self._machine_code, self._last_call = billing, {}, _NO_CALL

    def _common(self, out: Outputs) -> tuple[Any, ...]:
        lists = self.shortlists and self.shortlists.lists
        views = self.billing, lists, self.teams and self.teams.arrays(self.batch)
        return self.batch, self.catalogue.data, self._scales, out, self.orders, *views

    def new_outputs(self) -> Outputs:
        return Outputs(*[np.empty(shape, kind) for shape, kind in self._outputs])

    def observation_of(self, out: Outputs) -> Observation:
        """The batched observation within a step's outputs."""
        observation = {"channels": out.channels, "mask": out.mask}
        if out.pairs.shape[1]:
            observation["pairs"] = out.pairs
        observation["relays"], observation["request"] = out.relays, out.request
        for name, columns, shape in self._optional:
            values = out.optional[columns]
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
        last_out, last_batch, bound, arguments = self._last_call
        # A single environment repeats one call. A new catalogue comes with a new `batch`.
        if out is not last_out or self.batch is not last_batch or pause:
            arguments = (*self._common(out), 0, self.envs, pause)
            bound = self._bound(run, arguments)
            if self.envs == 1 and not pause:
                self._last_call = out, self.batch, bound, arguments
        bound(*arguments)
        if self.listener is not None:
            self.listener(None)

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
