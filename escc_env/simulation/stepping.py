"""The one kernel behind every reset and step, of one environment or of many."""

from typing import Any

import numpy as np

from escc_env.compiling.decorators import inline, kernel, macro
from escc_env.compiling.intrinsics import fetch_add, prefetch
from escc_env.core.events import advance, decide, fall_back, restart
from escc_env.core.randomness import next_seed
from escc_env.core.state import NONE, Batch, Source, World, options_of, world_of
from escc_env.simulation.charging import (
    Charges,
    charge_of,
    close_charge,
    open_charge,
    start_charges,
)
from escc_env.simulation.extras import observe_extras
from escc_env.simulation.observing import BLOCK, Outputs, Scales, finish, observe, report
from escc_env.simulation.shortlists import Lists, show_shortlist
from escc_env.support.aliases import Array, Record

# An order is an action, or one of these.
START = -1
"""Start the upcoming episode."""
RESUME = -2
"""Go on from a pause. At a decision, or after the end, this only observes again."""

_LINE = 64
_SPINS = 100_000
"""About a quarter of a millisecond."""


@macro
def _row(array: Array, index: int) -> Any:
    """A row's address."""
    return np.int64(array.ctypes.data) + index * array.strides[0]


@inline
def _fetch(address: int, lines: int) -> None:
    """Start loading cache lines. Going past an array's end is harmless, and cheaper than a test."""
    for line in range(lines):
        prefetch(address + line * _LINE)


@inline
def _fetch_bytes(address: int, size: int) -> None:
    for start in range(0, min(size, 32 * _LINE), 4 * _LINE):
        _fetch(address + start, 4)


@inline
def _fetch_pairs(batch: Batch, env: int, stop: int) -> None:
    """A large batch outgrows the cache, so load what the next environments need during this one.

    The first rows say which slots matter, so they come a turn earlier. `run` spreads the requests
    over the step, since the processor stalls on too many at once.
    """
    _fetch(_row(batch.episode, env + 2), 4)
    _fetch(_row(batch.queue, env + 2), 2)
    if env + 1 < stop:
        size = batch.episode[env + 1].peak * batch.pairs.itemsize
        _fetch_bytes(_row(batch.pairs, env + 1), size)


@inline
def _fetch_curves(batch: Batch, env: int, stop: int) -> None:
    if env + 1 < stop:
        size = (batch.episode[env + 1].peak + 1) * batch.curves.itemsize
        _fetch_bytes(_row(batch.curves, env + 1), size)


@inline
def _fetch_links(batch: Batch, env: int, order: int) -> None:
    """The links of the pair that is to be placed, and of the one to be offered after it."""
    episode, queue, links = batch.episode[env], batch.queue[env], batch.links[env]
    _fetch(_row(links, episode.request), 4)
    if links.shape[1] > 1:
        _fetch(_row(links[episode.request], 1 + order // batch.quality.shape[1]), 4)
    if episode.current == NONE:
        _fetch(_row(links, queue[min(episode.present, len(queue) - 1)]), 4)
    else:
        _fetch_bytes(_row(links, batch.extra[env].following), links.strides[0] + _LINE)


@inline
def _take_upcoming(upcoming: Record, episode: Record) -> None:
    episode.seed, episode.entry = upcoming.seed, upcoming.booked
    if upcoming.booked == NONE:
        episode.entry = upcoming.first + np.int64(upcoming.seed % np.uint64(upcoming.count))
    upcoming.seed, upcoming.booked = next_seed(upcoming.seed), NONE


@inline
def _decide_and_charge(world: World, action: int, charges: Charges, env: int) -> None:
    action_taken = action if world.mask[action] else fall_back(world, action)
    channel = world.channels[min(action_taken // options_of(world), len(world.channels) - 1)]
    offer, before_w = open_charge(world, charges, env), channel.power_w
    decide(world, action)
    charges.joules[env] += charge_of(world, offer, channel.power_w - before_w)


@kernel
def run(
    batch: Batch,
    source: Source,
    scales: Scales,
    out: Outputs,
    orders: Array,
    charges: Charges | None,
    lists: Lists | None,
    start: int,
    stop: int,
    pause: bool,
) -> None:
    """Carry out one order for each environment from `start` to `stop`.

    With `lists`, actions are places in the shortlist, which is shown in `out.flat`. Where that
    or `charges` is None, numba leaves its code out.
    """
    finished = start
    for env in range(start, stop):
        _fetch_pairs(batch, env, stop)
        order = orders[env]
        if order == START:
            _take_upcoming(batch.upcoming[env], batch.episode[env])
        world = world_of(batch, env, start)
        if lists is not None:
            if order != RESUME:
                lists.taken[env] = lists.actions[env, order] if order >= 0 else NONE
            order = lists.taken[env] if order >= 0 else order
        if order == START:
            batch.strict[env] = world.rules.strict
            restart(world, source)
            if charges is not None:
                start_charges(charges, env)
        elif order >= 0:
            if charges is None:
                decide(world, order)
            else:
                _decide_and_charge(world, order, charges, env)
        _fetch_curves(batch, env, stop)
        advance(world, source, pause)
        _fetch(_row(batch.relays, env + 1), 10)
        if env + 1 < stop:
            _fetch_links(batch, env + 1, orders[env + 1])
        if charges is not None:
            if order != START and not world.episode.paused and (pause or order >= 0):
                close_charge(world, charges, env)
        report(world, out, env, order == START)
        if lists is None:
            row = start if out.flat.shape[1] else finished
            observe(world, out, env, row + env - finished)
            if scales.extras:
                _fetch(_row(batch.savings, env + 1), 9)
                _fetch(_row(batch.extra, env + 2), 2)
                observe_extras(world, scales.extras, batch.savings[env], out.extra[env])
            if env + 1 == min(finished + BLOCK, stop):
                finish(batch, out, scales, finished, env + 1, row)
                finished = env + 1
        else:
            show_shortlist(world, lists, env, start, out.flat[env])
        _fetch(_row(batch.channels, env + 1), 10)
        _fetch(_row(batch.channel_rows, env + 1), 5)
        _fetch(_row(batch.mask, env + 1), 2)


@kernel
def run_shared(
    batch: Batch,
    source: Source,
    scales: Scales,
    out: Outputs,
    orders: Array,
    charges: Charges | None,
    lists: Lists | None,
    claims: Array,
    beat: Array,
    step: int,
    threads: int,
    thread: int,
) -> bool:
    """One thread's part of `run` for the whole batch. Tells thread 0 if the batch is complete.

    `claims` has a zero for each block, and one more that counts finished blocks. A thread takes its
    own blocks, whose state its core has cached, and then others' from the far end. So a helper
    that wakes late or runs slowly holds nobody up.

    Waking a thread costs a tenth of a step, so thread 0 spins briefly for the last block, and the
    helpers for the next step. Thread 0 announces each `step` in `beat`, once it has freed the GIL.
    """
    if thread == 0:
        fetch_add(beat, 0, step - beat[0])
    blocks = len(claims) - 1
    first, last = blocks * thread // threads, blocks * (thread + 1) // threads
    for turn in range(blocks):
        own = turn < last - first
        block = first + turn if own else (last - 1 - turn) % blocks
        if fetch_add(claims, block, 1) == 0:
            start, stop = len(orders) * block // blocks, len(orders) * (block + 1) // blocks
            run(batch, source, scales, out, orders, charges, lists, start, stop, False)
            fetch_add(claims, blocks, 1)
    for _ in range(_SPINS):
        if fetch_add(claims, blocks, 0) == blocks if thread == 0 else fetch_add(beat, 0, 0) > step:
            return True
    return False


@kernel
def plan(
    ended: Array, mask: Array, strict: Array, actions: int, after_end: int, orders: Array
) -> int:
    """Check the actions in `orders`; ended episodes get the order `after_end` instead.

    Returns the first environment whose action must be refused, or -1.
    """
    for env in range(len(orders)):
        action = orders[env]
        if ended[env]:
            orders[env] = after_end
        elif action < 0 or action >= actions or (strict[env] and not mask[env, action]):
            return env
    return -1
