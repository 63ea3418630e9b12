"""The one kernel behind every reset and step, of one environment or of many."""

import numpy as np

from escc_env.compiling.decorators import inline, kernel
from escc_env.compiling.intrinsics import fetch_add
from escc_env.engine.events import advance, decide, restart
from escc_env.engine.randomness import next_seed
from escc_env.engine.state import NONE, Batch, NetworkData, World, world_of
from escc_env.runtime import prefetching
from escc_env.support.aliases import Array
from escc_env.views.charged_reward import Billing, close_bill, decide_and_bill, start_billing
from escc_env.views.info import report
from escc_env.views.observation import (
    BLOCK,
    Outputs,
    Scales,
    finish,
    note_request,
    note_savings,
    observe,
)
from escc_env.views.optional_keys import observe_optional
from escc_env.views.seats import (
    Team,
    advance_and_meter,
    charge_team,
    clear_turns,
    has_reviews,
    show_team,
    take_turns,
)
from escc_env.views.shortlist import Lists, remember, show_shortlist

# An order is an action, or one of these.
START = -1
"""Start the upcoming episode."""
RESUME = -2
"""Go on from a pause. At a decision, or after the end, this only observes again."""

_SPINS = 100_000
"""About a quarter of a millisecond."""


@inline
def _take_upcoming(batch: Batch, env: int) -> None:
    upcoming, episode = batch.upcoming[env], batch.episode[env]
    episode.seed, episode.entry = upcoming.seed, upcoming.entry
    if upcoming.entry == NONE:
        episode.entry = upcoming.first + np.int64(upcoming.seed % np.uint64(upcoming.count))
    upcoming.seed, upcoming.entry = next_seed(upcoming.seed), NONE
    batch.strict[env] = batch.rules[episode.entry].invalid_action_is_raise


@inline
def _obey(
    world: World,
    data: NetworkData,
    order: int,
    billing: Billing | None,
    lists: Lists | None,
    team: Team | None,
    env: int,
) -> None:
    if order == START:
        restart(world, data)
        if billing is not None:
            start_billing(billing, env)
        if team is not None:
            clear_turns(team.seats[env], True)
    elif order == RESUME:
        pass
    elif team is not None:
        take_turns(world, data, team, billing, env)
    else:
        action = order
        if lists is not None:
            action = lists.actions[env, order]
        if billing is None:
            decide(world, action)
        else:
            decide_and_bill(world, action, billing, env)


@inline
def _advance(
    world: World,
    data: NetworkData,
    billing: Billing | None,
    team: Team | None,
    pause: bool,
    env: int,
) -> None:
    if team is not None:
        if team.own or (billing is not None and has_reviews(world)):
            advance_and_meter(world, data, team, env, pause)
            return
    advance(world, data, pause)


@inline
def _reward(
    world: World,
    out: Outputs,
    order: int,
    billing: Billing | None,
    team: Team | None,
    pause: bool,
    env: int,
) -> None:
    if billing is not None:
        if order != START and not world.episode.paused and (pause or order != RESUME):
            if team is None:
                close_bill(world, billing, env)
            else:
                charge_team(world, team.seats[env], billing, env)
    report(world, out.report, out.flags, env, order == START)


@inline
def _show(
    world: World,
    batch: Batch,
    scales: Scales,
    out: Outputs,
    lists: Lists | None,
    team: Team | None,
    env: int,
    start: int,
    stop: int,
) -> None:
    if team is not None:
        if not world.episode.paused:  # the step's charges are still for those who have left
            show_team(world, batch, team, env, start)
    elif lists is not None:
        remember(world, lists, env)
        show_shortlist(world, lists, env, start, out.flat[env])
    else:
        first = env - (env - start) % BLOCK
        row = start if out.flat.shape[1] else first  # see `finish`
        note_request(world)
        observe(world, out, env, row + env - first)
        if batch.savings.shape[1]:
            note_savings(world, batch.savings[env])
        if scales.keys:
            observe_optional(world, scales.keys, batch.savings[env], out.optional[env])
        if env + 1 == min(first + BLOCK, stop):
            finish(batch.channel_rows, batch.mask, out, scales, first, env + 1, row)


@kernel
def run(
    batch: Batch,
    data: NetworkData,
    scales: Scales,
    out: Outputs,
    orders: Array,
    billing: Billing | None,
    lists: Lists | None,
    team: Team | None,
    start: int,
    stop: int,
    pause: bool,
) -> None:
    """Carry out one order for each environment from `start` to `stop`.

    With `lists`, actions are places in the shortlist, which is shown in `out.flat`. A `team`
    holds its own actions and observations. Where one of those or `billing` is None, numba leaves
    its code out.
    """
    for env in range(start, stop):
        if orders[env] == START:
            _take_upcoming(batch, env)
        world = world_of(batch, env, start)

        prefetching.fetch_pairs(batch, env, stop)
        _obey(world, data, orders[env], billing, lists, team, env)  # 1. start, or take the action

        prefetching.fetch_curves(batch, env, stop)
        _advance(world, data, billing, team, pause, env)  # 2. run to the next decision

        prefetching.fetch_links(batch, env, stop, orders)
        _reward(world, out, orders[env], billing, team, pause, env)  # 3. say what that cost

        _show(world, batch, scales, out, lists, team, env, start, stop)  # 4. show the next request
        prefetching.fetch_channels(batch, env)


@kernel
def run_shared(
    batch: Batch,
    data: NetworkData,
    scales: Scales,
    out: Outputs,
    orders: Array,
    billing: Billing | None,
    lists: Lists | None,
    team: Team | None,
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
            run(batch, data, scales, out, orders, billing, lists, team, start, stop, False)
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
