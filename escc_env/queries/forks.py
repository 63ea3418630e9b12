"""Batches that hold copies of running episodes, with the true future or with others."""

import numpy as np

from escc_env.catalogue.entries import Entry
from escc_env.compiling.decorators import kernel
from escc_env.engine.copying import copy_episode
from escc_env.engine.futures import future_key, inherit, redraw_future
from escc_env.engine.randomness import next_seed
from escc_env.engine.state import Batch, NetworkData, world_of
from escc_env.network import Network
from escc_env.presets import ScenarioLike, load_scenario
from escc_env.replaying import continuing
from escc_env.runtime.allocating import enlarged, new_batch
from escc_env.runtime.simulator import Simulator
from escc_env.scenario import Scenario, by_channel, replays
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, whole_number
from escc_env.views.charged_reward import Billing


@kernel
def _copy(old: Batch, env: int, new: Batch) -> None:
    copy_episode(old, env, new, 0)


def scratch_copy(simulator: Simulator, env: int, rows: int = 1) -> Batch:
    """A batch whose first row is a copy of this episode, its true future included."""
    old = simulator.batch
    new = new_batch(old.rules, rows, simulator.sizes._replace(tallies=0))
    new.episode["entry"] = old.episode["entry"][env]
    _copy(old, env, new)
    return new


def drawing_scenario(given: ScenarioLike | None) -> Scenario | None:
    scenario = None if given is None else load_scenario(given)
    if scenario is not None and replays(scenario):
        raise InputError("scenario: must draw its episodes, as a preset does, and not replay them")
    return scenario


def _relay_nodes(network: Network, site: Site) -> list[int]:
    """Which of the site's nodes the network's relays are, by name or else by position."""
    if network.relay_names and set(network.relay_names) <= set(site.names) - {None}:
        return [site.names.index(name) for name in network.relay_names]
    if network.relay_m is not None and site.positions_m is not None:
        found = [np.flatnonzero((site.positions_m == at).all(1)) for at in network.relay_m]
        if all(map(len, found)):
            return [int(nodes[0]) for nodes in found]
    if network.n_relays:
        raise InputError("scenario: its site does not hold the network's relays")
    return []


def _continuation(simulator: Simulator, env: int, draws: Scenario | None) -> Entry:
    """The entry that draws an episode's other futures."""
    entry = simulator.entry(env)
    if (network := entry.network) is None:
        if draws is not None and draws != entry.scenario:
            raise InputError("scenario: is for replayed networks; a drawn episode has its own")
        return entry
    if draws is None:
        raise InputError(
            "scenario: a replayed network has no distribution to draw another future from; "
            "give a scenario that draws episodes like it"
        )
    if entry.derived.get("fork", (None,))[0] is not draws:
        if by_channel(draws) != network.by_channel:
            raise InputError(
                "scenario: must draw gains by channel, as the network has them; 'fading' does"
                if network.by_channel
                else "scenario: draws gains by channel, but the network has one gain for each link"
            )
        if draws.site is None and network.source_m is None:
            raise InputError("scenario: draws positions, but the network has none; give it a site")
        if entry.scenario.interference and draws.site and draws.site.gains is not None:
            raise InputError(
                "scenario: a measured site has no cross gains to the network's own pairs, which "
                "interference needs; play the site's scenario itself, whose episodes can be forked"
            )
        before = simulator.batch.rules[[simulator.batch.episode["entry"][env]]][0]
        drawn = Entry(continuing(network, entry.scenario, draws), None, before=before)
        entry.derived["fork"] = draws, drawn
    return entry.derived["fork"][1]  # type: ignore[no-any-return]


@kernel
def _inherit(old: Batch, data: NetworkData, env: int, new: Batch, first: int, stop: int) -> None:
    copy_episode(old, env, new, first)
    inherit(world_of(old, env, env), data, world_of(new, first, first))
    for row in range(first + 1, stop):
        copy_episode(new, first, new, row)


class Stage:
    """A simulator for `copies` forks of each of some episodes, which are yet to get futures."""

    def __init__(self, old: Simulator, envs: range, copies: int, draws: Scenario | None) -> None:
        entries = [_continuation(old, env, draws) for env in envs]
        distinct = list({id(entry): entry for entry in entries}.values())
        self.simulator = new = Simulator(entries[0].scenario, len(envs) * copies, old, distinct)
        self._old, self._copies, new.uniform = old, copies, len(distinct) == 1
        new.batch.episode["entry"] = np.repeat([1 + distinct.index(e) for e in entries], copies)
        if any(old.entry(env).network for env in envs):  # it may hold more pairs than are drawn
            new.sizes = new.sizes._replace(
                slots=old.sizes.slots + int(new.catalogue.rules["slots"].max()),
                tallies=new.sizes.tallies and new.sizes.tallies + old.sizes.tallies,
            )
            new.batch = enlarged(new.batch, new.sizes)
        for n, env in enumerate(envs):
            self.take(env, n)

    def take(self, env: int, n: int = 0) -> None:
        """Copy the present of an episode to its `n`-th group of rows."""
        old, new, rows = self._old, self.simulator, (n * self._copies, (n + 1) * self._copies)
        _inherit(old.batch, old.catalogue.data, env, new.batch, *rows)
        network, site = old.entry(env).network, new.entry(rows[0]).scenario.site
        if network is not None and site is not None:
            new.batch.relays["node"][slice(*rows)] = _relay_nodes(network, site)


@kernel
def _redraw(batch: Batch, data: NetworkData, seeds: Array) -> None:
    for env in range(len(seeds)):
        world = world_of(batch, env, env)
        redraw_future(world, data, future_key(world, seeds[env]))
        batch.upcoming[env].seed, batch.strict[env] = (
            next_seed(world.episode.seed),
            world.rules.invalid_action_is_raise,
        )


def fork(old: Simulator, seed: int, copies: int, scenario: ScenarioLike | None) -> Simulator:
    """`copies` forks of each episode in turn. Row `i` has the future of `seed + i`."""
    first = whole_number("seed", seed, 0, limits.MAX_SEED - old.envs * copies + 1)
    new = Stage(old, range(old.envs), copies, drawing_scenario(scenario)).simulator
    _redraw(new.batch, new.catalogue.data, np.uint64(first) + np.arange(new.envs, dtype=np.uint64))
    new.started = True
    if old.billing is not None:
        new.start_billing(Billing._make(array.repeat(copies, 0) for array in old.billing))
    if old.view is not None:
        new.show(old.view)
    if old.teams and new.teams:
        new.teams.inherit(old.teams, copies)
    if old.shortlists and new.shortlists:
        for name in ("actions", "requests", "memory"):
            getattr(new.shortlists.lists, name)[:] = getattr(old.shortlists.lists, name).repeat(
                copies, 0
            )
    return new
