"""A team's agents, which are seats for pairs, and what each of them sees."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE, block_of
from escc_env.engine.rounds import Copies, note_turn, offer_first, offer_next, unless_overtaken
from escc_env.engine.state import VACANT, Batch, World, widened, world_with
from escc_env.support.aliases import Array, Table
from escc_env.views.history import note_request
from escc_env.views.observation import Outputs, Scales, finish, observe
from escc_env.views.optional_keys import observe_optional
from escc_env.views.shortlist_extras import squashed
from escc_env.views.shortlist_inputs import Lists, remember, show_shortlist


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
