"""A team's agents, which are seats for pairs: what each sees, and how their choices are applied."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE, block_of
from escc_env.engine.channel_cost import blocked_w, cost_to_others
from escc_env.engine.events import advance, decide
from escc_env.engine.rounds import Copies, note_turn, offer_first, offer_next, unless_overtaken
from escc_env.engine.sending import costs_of, true_outage_price_w
from escc_env.engine.state import (
    BLOCKED,
    SERVED,
    VACANT,
    Batch,
    NetworkData,
    World,
    widened,
    world_with,
)
from escc_env.fields.terms import Meter
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Record, Table
from escc_env.views.charged_reward import (
    Billing,
    as_reward,
    close_bill,
    decide_and_bill,
    joule_worth,
    least_alone_w,
)
from escc_env.views.observation import Outputs, Scales, finish, note_request, observe
from escc_env.views.optional_keys import observe_optional
from escc_env.views.shortlist import Lists, remember, show_shortlist, squashed


class AgentColumn(IntEnum):
    """The first values of an agent's observation."""

    CHOOSES = 0
    SEATED = 1
    OTHERS = 2
    AHEAD = 3


OWN_INPUTS = len(AgentColumn)
SEAT = row_type(
    joules=float,  # what its pair cost in the latest step
    watts=float,  # and costs while time passes
    prepaid_j=float,  # what the charged reward has taken ahead
    reward=float,  # the charged one
    seed=np.uint64,  # with `decision`, as `note_turn` writes them
    decision=int,
    pair=int,  # its pair's place in the order of arrival, or NONE
    slot=int,  # that pair's
    choice=int,  # the agent's action
    action=int,  # of ESCC-v0, which that came to in the latest step; or NONE
    turn=int,  # how many were applied before it; or NONE
    chooses=bool,  # in the coming step
    refused=bool,  # its choice was no longer legal
)


class Team(NamedTuple):
    """A row for each environment. Of the last four, which are scratch, a thread uses one row."""

    full: bool  # agents take the actions of ESCC-v0, and not places in a shortlist
    own: bool  # each pair's own joules are counted
    seats: Table  # [seat]
    crowded: Array  # a pair has found no seat
    seen: Array  # [seat, input]
    legal: Array  # [seat, action] if `full`
    listed: Array  # [seat, choice] the action of ESCC-v0, unless `full`
    copies: Copies
    lists: Lists
    stage: Outputs
    scales: Scales


@inline
def seat_of(seats: Table, slot: int) -> int:
    """The lowest seat with this slot, where NONE is the slot of a free one; or NONE."""
    for seat in range(len(seats)):
        if seats[seat].slot == slot:
            return seat
    return NONE


@inline
def _seat_pairs(world: World, seats: Table) -> bool:
    """Free the seats of pairs that have left, and give a newcomer the lowest. False if none is."""
    for n in range(len(seats)):
        seat = seats[n]
        pair = world.pairs[max(seat.slot, 0)]
        if not world.episode.decisions or pair.status == VACANT or pair.rank != seat.pair:
            seat.pair = seat.slot = NONE
    for slot in world.queue[: world.episode.present]:
        if seat_of(seats, widened(slot)) == NONE:
            free = seat_of(seats, NONE)
            if free == NONE:
                return False
            seats[free].pair, seats[free].slot = world.pairs[slot].rank, slot
    return True


@inline
def _forget_the_others(alone: World) -> None:
    """The running means and the relays' demand come from other pairs' links, so they go."""
    episode = alone.episode
    episode.decisions = episode.noted = episode.peak = 0
    episode.direct_cost_sum = 0.0
    for j in range(len(alone.relays)):
        alone.relays[j].cost_sum = alone.relays[j].saving_sum = 0.0


@inline
def _copy(source: Array, target: Array) -> None:
    for n in range(len(source)):
        target[n] = source[n]


@inline
def _show_one(alone: World, savings: Array, team: Team, env: int, seat: int, row: int) -> None:
    seen, stage = team.seen[env, seat, OWN_INPUTS:], team.stage
    _forget_the_others(alone)
    if team.full:
        note_request(alone)
        observe(alone, stage, row, row)
        if team.scales.keys:
            observe_optional(alone, team.scales.keys, savings, stage.optional[row])
        copies = team.copies.alone
        finish(copies.channel_rows, copies.mask, stage, team.scales, row, row + 1, row)
        _copy(stage.flat[row], seen)
        _copy(alone.mask, team.legal[env, seat])
    else:
        remember(alone, team.lists, row)
        show_shortlist(alone, team.lists, row, row, seen)
        _copy(team.lists.actions[row], team.listed[env, seat])


@inline
def _show_nothing(world: World, team: Team, env: int, seat: int) -> None:
    seen, legal, listed = team.seen[env, seat], team.legal[env, seat], team.listed[env, seat]
    for n in range(len(seen)):
        seen[n] = 0.0
    for action in range(len(legal)):
        legal[action] = action == block_of(world.layout)  # learners cannot take an empty mask
    for n in range(len(listed)):
        listed[n] = block_of(world.layout)


@helper
def show_team(world: World, batch: Batch, team: Team, env: int, row: int) -> None:
    """Seat the pairs, and write what each agent sees for the coming step."""
    seats, alone, count = team.seats[env], world_with(world, team.copies.alone, row), 0
    team.crowded[env] = not _seat_pairs(world, seats)
    for seat in range(len(seats)):
        seats[seat].chooses = False
    more = not team.crowded[env] and offer_first(world, batch, env, team.copies, row)
    while more:
        seat = seat_of(seats, widened(alone.episode.request))
        seats[seat].chooses, count = True, count + 1
        note_turn(alone, seats[seat])
        _show_one(alone, batch.savings[env], team, env, seat, row)
        more = offer_next(world, team.copies, row)
    for seat in range(len(seats)):
        seen, ahead = team.seen[env, seat], seats[seat].decision - world.episode.decisions
        if seats[seat].chooses:
            seen[AgentColumn.CHOOSES.value] = 1.0
            seen[AgentColumn.OTHERS.value] = squashed(0.1 * (count - 1))
            seen[AgentColumn.AHEAD.value] = ahead / count
        elif seen[AgentColumn.CHOOSES.value]:
            _show_nothing(world, team, env, seat)
        seen[AgentColumn.SEATED.value] = seats[seat].pair != NONE


@inline
def action_for(world: World, team: Team, env: int, seat: int) -> int:
    """The action of ESCC-v0 for the choice of the pair on offer, which has this seat."""
    row = team.seats[env, seat]
    chosen = widened(row.choice if team.full else team.listed[env, seat, row.choice])
    was_legal = not team.full or team.legal[env, seat, chosen] > 0
    action = unless_overtaken(world, chosen) if was_legal else chosen
    row.refused = was_legal and not world.mask[chosen]
    return action


_MOVES = Meter.MOVES.value


@inline
def has_reviews(world: World) -> bool:
    """Without them one pair chooses at a time, and is charged as in ESCC-v0."""
    return bool(world.rules.review_interval_s < math.inf)


@inline
def clear_turns(seats: Table, fresh: bool) -> int:
    """Forget the latest step. Returns how many agents choose in the coming one."""
    count = 0
    for n in range(len(seats)):
        seat = seats[n]
        seat.action, seat.turn, seat.refused = NONE, NONE, False
        seat.joules = seat.reward = 0.0
        seat.prepaid_j = 0.0 if fresh else seat.prepaid_j
        count += seat.chooses
    return count


@inline
def _decide(world: World, action: int, billing: Billing | None, env: int) -> None:
    if billing is not None:
        if not has_reviews(world):
            decide_and_bill(world, action, billing, env)
            return
    decide(world, action)


@inline
def take_turns(
    world: World, data: NetworkData, team: Team, billing: Billing | None, env: int
) -> None:
    """The ledger is left as if all of the decisions were one."""
    episode, seats = world.episode, team.seats[env]
    count, moves, invalid, blocked = clear_turns(seats, False), 0.0, False, False
    if count == 0:
        _decide(world, block_of(world.layout), billing, env)
    for turn in range(count):
        if turn:
            advance(world, data, False)  # which only offers the round's next pair
        n = seat_of(seats, widened(episode.request))
        seat, action = seats[n], action_for(world, team, env, n)
        _decide(world, action, billing, env)
        seat.action, seat.turn = action, turn
        seat.joules = episode.step_meters[_MOVES] * world.rules.move_j
        moves += episode.step_meters[_MOVES]
        invalid, blocked = invalid or episode.step_invalid, blocked or episode.step_blocked
    episode.step_meters[_MOVES] = moves
    episode.step_invalid, episode.step_blocked = invalid, blocked


@helper
def _watts(world: World, seat: Record, marginal: bool) -> float:
    """What the seat's pair costs. The `marginal` cost has what it costs the others too, and lacks
    the least that it could cost, which is luck."""
    slot = widened(max(seat.slot, 0))
    pair, watts = world.pairs[slot], blocked_w(world, slot)
    if pair.rank != seat.pair or pair.status not in (SERVED, BLOCKED):
        return 0.0
    if pair.status == SERVED:
        source_w, relay_w = costs_of(world, slot)
        watts = source_w + relay_w
        if world.rules.has_levels:
            watts += true_outage_price_w(world, slot)
        if marginal:
            watts += cost_to_others(world, slot)
        if marginal and pair.option != DIRECT:
            watts += relay_w * joule_worth(world, pair.option - 1)
    return float(watts - least_alone_w(world, slot) if marginal else watts)


@helper
def advance_and_meter(world: World, data: NetworkData, team: Team, env: int, pause: bool) -> None:
    """`advance`, from one pause to the next, so as to count each pair's joules."""
    episode, seats, going = world.episode, team.seats[env], True
    while going:
        for n in range(len(seats)):
            seats[n].watts = _watts(world, seats[n], not team.own) if episode.paused else 0.0
        start_s = episode.time_s
        advance(world, data, True)
        for n in range(len(seats)):
            seats[n].joules += seats[n].watts * (episode.time_s - start_s)
        going = episode.paused and not pause


@helper
def charge_team(world: World, seats: Table, billing: Billing, env: int) -> None:
    """Each pair pays ahead for its marginal cost until the next round, and settles as time passes.

    So a pair that crowds a channel pays for that, whether it came first in the round or last.
    """
    episode = world.episode
    ahead_s = min(episode.next_review_s, world.rules.horizon_s) - episode.time_s
    if not has_reviews(world):
        close_bill(world, billing, env)
    for n in range(len(seats)):
        seat = seats[n]
        if has_reviews(world):
            due_j = ahead_s * _watts(world, seat, True) if ahead_s > 0.0 else 0.0
            seat.reward = as_reward(seat.joules + due_j - seat.prepaid_j, billing, env)
            seat.prepaid_j = due_j
        elif seat.turn != NONE:
            seat.reward = billing.reward[env]
