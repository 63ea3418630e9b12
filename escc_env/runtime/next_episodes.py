"""Settling what each environment's next episode will be. A refusal changes no running episode."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from escc_env.catalogue.blocking import require_price
from escc_env.catalogue.entries import Catalogue, Entry, pair_rows, standing_entries
from escc_env.engine.randomness import next_seed
from escc_env.engine.state import NONE
from escc_env.features import FeaturesInUse
from escc_env.files.network_file import load_network
from escc_env.network import Network
from escc_env.own_episodes import NetworkFunction, most_at_once
from escc_env.replaying import network_at, ruled_by
from escc_env.runtime.allocating import covering, enlarged
from escc_env.runtime.simulator import Simulator
from escc_env.scenario import Scenario, overridden, replays
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, NetworkFunctionError, show


def _successor(seed: Any) -> Any:
    with np.errstate(over="ignore"):  # a hash overflows on purpose
        return next_seed(seed)


def _rebuild(simulator: Simulator, kept: int, entries: Sequence[Entry]) -> None:
    """Make a catalogue of those of the first `kept` entries still in use, and then the new ones."""
    episode, upcoming = simulator.batch.episode, simulator.batch.upcoming
    entry, live = upcoming["entry"], np.zeros(kept, np.bool_)
    live[episode["entry"]] = live[entry[entry != NONE]] = True
    for first, count in set(upcoming[["first", "count"]].tolist()):
        live[first : first + count] = True
    old = [simulator.catalogue.entries[n] for n in np.flatnonzero(live)]
    simulator.catalogue = Catalogue(
        [*old, *entries], spare=simulator.one_by_one or len(entries) == 1
    )
    moved = np.cumsum(live) - 1
    episode["entry"], upcoming["first"] = moved[episode["entry"]], moved[upcoming["first"]].clip(0)
    entry[:] = np.where(entry == NONE, NONE, moved[entry])
    simulator.batch = simulator.batch._replace(rules=simulator.catalogue.rules)


def _stock(simulator: Simulator, entries: Sequence[Entry]) -> int:
    """Put entries in the catalogue, with slots enough for them. Returns the first one's index."""
    kept = len(simulator.catalogue.entries)
    if not simulator.catalogue.add(entries):
        _rebuild(simulator, kept, entries)
    first = len(simulator.catalogue.entries) - len(entries)
    require_price(rules := simulator.catalogue.rules[first : first + len(entries)])
    sizes = covering(simulator.sizes, rules)
    if sizes != simulator.sizes:
        if sizes.slots > simulator.sizes.slots:
            sizes = sizes._replace(slots=max(sizes.slots, simulator.sizes.slots * 5 // 4))
        simulator.batch, simulator.sizes = enlarged(simulator.batch, sizes), sizes
    simulator.uniform = False
    return first


def _check_size(field: str, simulator: Simulator, relays: int, channels: int) -> None:
    if (relays, channels) != (simulator.relays, simulator.channels):
        raise InputError(
            f"{field}: has {relays} relays and {channels} channels, but the spaces are those of "
            f"{simulator.relays} and {simulator.channels}; make a new environment"
        )


def _unshown(
    simulator: Simulator, scenario: Scenario, network: Network | None = None
) -> str | None:
    """What keeps an environment from playing this, if its observation or `info` lacks keys."""
    field = next(simulator.features.lacks(FeaturesInUse.of(scenario, network)), None)
    return field and f"uses {field}, which the environment was made without; make a new one"


def _too_many(rows: int, simulator: Simulator) -> str:
    return f"needs {rows} rows of pairs, but the full observation has {simulator.pair_rows}"


def assign(simulator: Simulator, scenario: Scenario, envs: Sequence[int]) -> None:
    """Have these environments take their episodes from another scenario, after the present one."""
    _check_size("scenario", simulator, scenario.relays, scenario.channels)
    if cause := _unshown(simulator, scenario):
        raise InputError(f"scenario: {cause}")
    # A function's episodes are checked as they come.
    drawn = isinstance(scenario.networks, NetworkFunction)
    if not drawn and (rows := pair_rows(scenario)) > simulator.pair_rows:
        raise InputError(f"scenario: {_too_many(rows, simulator)}; make a new environment")
    standing = standing_entries(scenario, len(envs))
    first = _stock(simulator, standing) if standing else 0
    upcoming = simulator.batch.upcoming
    for column, value in (("entry", NONE), ("first", first), ("count", len(standing))):
        upcoming[column][list(envs)] = value
    for env in envs:
        simulator.scenarios[env] = scenario
    simulator.one_by_one, simulator.uniform = not upcoming["count"].all(), False


def _given_entry(simulator: Simulator, scenario: Scenario, given: object) -> Entry:
    network = load_network(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(network, Network):
        raise InputError(f"options: network: must be a Network or a path, got {show(given)}")
    _check_size("options: network", simulator, network.n_relays, network.n_channels)
    if simulator.pair_rows and (rows := most_at_once(network)) > simulator.pair_rows:
        raise InputError(f"options: network: {_too_many(rows, simulator)}")
    network = overridden(network, scenario) if replays(scenario) else network
    ruled = ruled_by(network, scenario)
    if cause := _unshown(simulator, ruled, network):
        raise InputError(f"options: network: {cause}")
    if simulator.lists_actions and ruled.admission_control != scenario.admission_control:
        raise InputError("options: network: its admission_control would change the spaces")
    return Entry(ruled, network)


def _seeds_entry(simulator: Simulator, env: int, seed: int) -> Entry:
    scenario = simulator.scenarios[env]
    try:
        network = network_at(scenario, seed)
        if (
            network
            and simulator.pair_rows
            and (rows := most_at_once(network)) > simulator.pair_rows
        ):
            raise NetworkFunctionError(f"scenario: seed {seed} {_too_many(rows, simulator)}")
        differ = network and (network.by_channel or network.noise_dbm_per_hz is not None)
        if differ and (cause := _unshown(simulator, scenario, network)):
            raise NetworkFunctionError(f"scenario: seed {seed} {cause}")
    except NetworkFunctionError:
        seeds = simulator.batch.upcoming["seed"]
        if seeds[env] == seed:  # so that the next try does not meet the same seed
            seeds[env] = _successor(seeds[env])
        raise
    return Entry(scenario, network)


def line_up(
    simulator: Simulator,
    envs: Sequence[int],
    seeds: Sequence[int | None] | None = None,
    networks: Sequence[object] | None = None,
) -> None:
    """Get these environments ready to start: on their own next seeds and networks, or on these."""
    entries, waiting = [], []
    upcoming = simulator.batch.upcoming
    for n, env in enumerate(envs):
        own_seed, entry, _, count = upcoming.item(env)
        seed = None if seeds is None else seeds[n]
        if networks is not None and networks[n] is not None:
            entries.append(_given_entry(simulator, simulator.scenarios[env], networks[n]))
        elif count == 0 and (entry == NONE or seed not in (None, own_seed)):
            entries.append(_seeds_entry(simulator, env, own_seed if seed is None else seed))
        else:
            continue
        waiting.append(env)
    if entries:
        first = _stock(simulator, entries)
        column = simulator.batch.upcoming["entry"]
        for index, env in enumerate(waiting, first):
            column[env] = index
    if seeds is not None:
        column = simulator.batch.upcoming["seed"]
        for env, seed in zip(envs, seeds):
            if seed is not None:
                column[env] = seed


def seed_from(simulator: Simulator, generator: np.random.Generator) -> None:
    """Give every environment a seed for a first, unseeded reset."""
    start: Array = generator.integers(2**64, size=simulator.envs, dtype=np.uint64)
    simulator.batch.upcoming["seed"] = _successor(start)
