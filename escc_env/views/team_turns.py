"""A team's step: its agents' choices, applied in arrival order, and what each is charged."""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import NONE, block_of
from escc_env.engine.channel_cost import cost_to_others
from escc_env.engine.events import advance, decide
from escc_env.engine.sending import costs_of, in_outage
from escc_env.engine.state import BLOCKED, SERVED, NetworkData, World, widened
from escc_env.fields.terms import Meter
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Record, Table
from escc_env.views.billing import (
    Billing,
    as_reward,
    close_bill,
    decide_and_bill,
    joule_worth,
    least_alone_w,
)
from escc_env.views.seats import Team, action_for, seat_of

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
    pair, watts = world.pairs[slot], world.rules.blocking_w
    if pair.rank != seat.pair or pair.status not in (SERVED, BLOCKED):
        return 0.0
    if pair.status == SERVED:
        source_w, relay_w = costs_of(world, slot)
        watts = source_w + relay_w + in_outage(world, slot) * watts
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
