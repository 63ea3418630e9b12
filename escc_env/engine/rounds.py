"""A round of reviews in which pairs choose together.

Each sees the network as it was before the round, with only itself lifted off. The engine offers
them one by one all the same, so those views are worked out on copies, at the round's first review.
"""

from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import NONE, placement_of, serves
from escc_env.engine.channel import put_back
from escc_env.engine.copying import copy_placements
from escc_env.engine.events import offer_review
from escc_env.engine.mask import update_mask
from escc_env.engine.state import (
    BLOCKED,
    Batch,
    Placements,
    World,
    current_action,
    widened,
    world_with,
)
from escc_env.support.aliases import Record


class Copies(NamedTuple):
    """Scratch space, of which a thread uses one row."""

    before: Placements  # with nobody lifted off
    alone: Placements  # with one pair on offer


@inline
def _undo_review(world: World) -> None:
    episode, slot = world.episode, widened(world.episode.request)
    k, option = placement_of(world.layout, widened(episode.current))
    if k == NONE:
        world.pairs[slot].status = BLOCKED
        episode.blocked += 1
    else:
        put_back(world, slot, k, option)
    episode.request = episode.current = NONE


@helper
def offer_first(world: World, batch: Batch, env: int, copies: Copies, row: int) -> bool:
    """Have `copies.alone` show the pair that is on offer. False if there is none."""
    copy_placements(batch, env, copies.alone, row)
    copy_placements(batch, env, copies.before, row)
    if world.episode.current != NONE:
        _undo_review(world_with(world, copies.before, row))
    return bool(world.episode.request != NONE)


@helper
def offer_next(world: World, copies: Copies, row: int) -> bool:
    """Have it show the next pair that chooses together with that one. False if there is none."""
    if world.episode.current == NONE:
        return False
    before, alone = copies.before.episode[row], world_with(world, copies.alone, row)
    before.reviewed, before.decisions = alone.episode.reviewed, before.decisions + 1
    copy_placements(copies.before, row, copies.alone, row)
    offer_review(alone)
    update_mask(alone)
    return bool(alone.episode.request != NONE)


@inline
def note_turn(alone: World, turn: Record) -> None:
    """In a row with these columns: at which decision this pair's choice will be applied."""
    turn.seed, turn.decision = alone.episode.seed, alone.episode.decisions


@inline
def has_chosen(world: World, turn: Record) -> bool:
    """Whether the pair on offer made its choice earlier in this round."""
    episode, rank = world.episode, world.pairs[world.episode.request].rank
    if episode.current == NONE or (turn.seed, turn.decision) != (episode.seed, episode.decisions):
        return False
    earlier = False  # or else the note is from an earlier play of this seed
    for slot in world.queue[: episode.present]:
        earlier |= world.pairs[slot].rank < rank
    return bool(earlier)


@inline
def unless_overtaken(world: World, action: int) -> int:
    """A choice that was legal when it was made. If it no longer is, the pair stays as it was."""
    current = widened(world.episode.current)
    if world.mask[action] or current == NONE:
        return action
    return current_action(world) if serves(world.layout, current) else current
