"""The rules, for pairs that choose together in each round of reviews."""

from typing import NamedTuple

import numpy as np

from escc_env import InputError
from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.compiling.rows import row_type
from escc_env.engine import randomness as rng
from escc_env.engine.actions import NONE, at_level, block_of
from escc_env.engine.greedy import Prices, with_level
from escc_env.engine.rounds import (
    Copies,
    has_chosen,
    note_turn,
    offer_first,
    offer_next,
    unless_overtaken,
)
from escc_env.engine.state import Batch, World, stay_action, widened, world_of, world_with
from escc_env.runtime.teams import new_copies
from escc_env.support.aliases import Array, Table
from escc_env.support.errors import show
from escc_solvers.policies.prices import prices_in
from escc_solvers.policies.rules import Heuristic, rule_action

_CHOICE = row_type(seed=np.uint64, decision=int, action=int)


class Rounds(NamedTuple):
    choices: Table  # [env, slot] made at the round's first review
    copies: Copies

    @classmethod
    def new(cls, batch: Batch) -> "Rounds":
        return cls(np.zeros(batch.pairs.shape, _CHOICE), new_copies(batch, 1))


@inline
def _or_hold_back(world: World, prices: Prices, action: int) -> int:
    """If only some of the pairs that want a channel go there, they do not crowd it."""
    stay = stay_action(world)
    if stay == NONE or at_level(world.layout, action, 0) == stay:
        return action
    key = rng.stream(world.episode.seed, rng.HOLDING)
    holds = rng.uniform(key, world.episode.decisions) < prices.hold_chance
    return with_level(world, prices, stay) if holds else action


@helper
def together_action(batch: Batch, env: int, rule: int, prices: Prices, rounds: Rounds) -> int:
    world, choices = world_of(batch, env, 0), rounds.choices[env]
    if world.episode.request == NONE:
        return block_of(world.layout)
    if not has_chosen(world, choices[world.episode.request]):
        alone = world_with(world, rounds.copies.alone, 0)
        more = offer_first(world, batch, env, rounds.copies, 0)
        while more:
            choice = choices[alone.episode.request]
            choice.action = _or_hold_back(alone, prices, rule_action(alone, rule, prices, NONE))
            note_turn(alone, choice)
            more = offer_next(world, rounds.copies, 0)
    return unless_overtaken(world, widened(choices[world.episode.request].action))


@kernel
def _choose(batch: Batch, rule: int, prices: Array, rounds: Rounds, out: Array) -> None:
    for env in range(len(out)):
        out[env] = together_action(batch, env, rule, prices_in(prices, env), rounds)


def checked_together(together: object) -> bool:
    if not isinstance(together, bool | np.bool_):
        raise InputError(f"together: must be true or false, got {show(together)}")
    return bool(together)


class Together(Heuristic):
    """It keeps each round's choices, and gives them out as the environment asks for them."""

    _rounds: Rounds | None = None

    def _choose(self, batch: Batch, prices: Array, out: Array) -> None:
        old = self._rounds
        if old is None or old.choices.shape != batch.pairs.shape:  # a batch can grow
            self._rounds = Rounds.new(batch)
            if old is not None:
                self._rounds.choices[:, : old.choices.shape[1]] = old.choices
        assert self._rounds is not None
        _choose(batch, self.rule, prices, self._rounds, out)
