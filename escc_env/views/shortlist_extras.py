"""What levels of power and batteries add to a shortlist. These inputs follow all the others."""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.actions import NONE, at_level, placement_of
from escc_env.engine.batteries import affordable_w, charged_part
from escc_env.engine.channel_cost import added_power, newcomer_power, try_level
from escc_env.engine.sending import lifted_in_outage, newcomer_costs, newcomer_spare
from escc_env.engine.state import World
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array
from escc_env.views.logarithms import wide

HIGHEST = 4.0
"""Every input lies between 0 and this."""
_PER_LEVEL, _FOR_LEVELS, _PER_BATTERY = 2, 2, 2


class Extras(NamedTuple):
    levels: int = 0
    batteries: bool = False

    def inputs(self, choices: int) -> int:
        for_levels = _PER_LEVEL * self.levels * choices + _FOR_LEVELS * bool(self.levels)
        return for_levels + _PER_BATTERY * self.batteries * choices


PLAIN = Extras()


@inline
def squashed(value: float) -> float:
    """From 0 to 1, and a half at 1."""
    return 1.0 - 1.0 / (1.0 + value)


@inline
def _describe_level(world: World, k: int, option: int, level: int, out: Array) -> None:
    """What the pair would pay against the price of an outage, and what it would have to spare."""
    try_level(world, k, option, level, level > 0)
    source_w, relay_w = newcomer_costs(world, k, option, level)
    part = (source_w + relay_w) / max(world.rules.blocking_w, newcomer_power(world, k))
    spare = newcomer_spare(world, k, option, level)
    out[0] = min(2.0 * math.sqrt(part), HIGHEST)
    out[1] = min(max(1.0 + 4.0 * float(wide(spare)), 0.0), HIGHEST)


@only_with("extras")
def show_extras(world: World, extras: Extras, choices: int, actions: Array, out: Array) -> None:
    """Repeat the first `choices` of the actions at each level, and describe them."""
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(choices):
        k, option = placement_of(world.layout, actions[n])
        for level in range(1, extras.levels):
            actions[level * choices + n] = at_level(world.layout, actions[n], level)
        if k == NONE or (option == DIRECT and not extras.levels):
            continue
        for level in range(extras.levels):
            _describe_level(world, k, option, level, out[_PER_LEVEL * (level * choices + n) :])
        if extras.batteries and option != DIRECT:
            at = len(out) - _PER_BATTERY * (choices - n)
            if world.rules.has_levels:
                try_level(world, k, option, 0, True)
            else:
                added_power(world, k, option)
            drain_w = newcomer_costs(world, k, option, 0)[1]
            out[at] = charged_part(world, option - 1)
            out[at + 1] = min(math.sqrt(drain_w / affordable_w(world, option - 1)), HIGHEST)
    if extras.levels:
        episode, at = world.episode, _PER_LEVEL * extras.levels * choices
        out[at] = lifted_in_outage(world)
        out[at + 1] = episode.time_s == world.pairs[episode.request].arrival_s
