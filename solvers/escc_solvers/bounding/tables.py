"""The tables of priced costs, which are kept from one moment to the next while they fit."""

from escc_env.compiling.decorators import helper, inline
from escc_solvers.bounding.workspace import Workspace
from escc_solvers.static.assignment import Problem
from escc_solvers.static.exact.pricing import GRID, RELATIVE_PRICES, Items, tabulate_item

_DRIFT = 2.0
"""Tables are made again once the pooled price has changed by this factor."""


@inline
def _sort_by_worth(space: Workspace, pairs: int) -> None:
    order, buyers = space.ascent.order, space.market.buyers
    for i in range(pairs):
        at = i
        while at and buyers[order[at - 1]].worth < buyers[i].worth:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i


@inline
def _follow_price(space: Workspace) -> None:
    memory, price = space.memory[0], space.market.quote[0].price
    if not price / _DRIFT < memory.grid_price < price * _DRIFT:
        memory.grid_price = price
        for g in range(GRID):
            space.ascent.items.prices[g] = price * RELATIVE_PRICES[g]
        for i in range(len(space.ascent.order)):
            space.slots[i].tabulated = False


@helper
def list_items(space: Workspace, problem: Problem, pairs: int) -> Items:
    """The useful options, dearest pair first, with their tables."""
    _follow_price(space)
    _sort_by_worth(space, pairs)
    pair, option, row, position, prices, table = space.ascent.items
    count, options = 0, problem.useful.shape[2]
    for i in space.ascent.order[:pairs]:
        for j in range(options):
            useful = False
            for layer in range(len(problem.useful)):
                useful |= problem.useful[layer, i, j]
            if useful:
                pair[count], option[count], row[count] = i, j, i * options + j
                if not space.slots[i].tabulated:
                    tabulate_item(problem, i, j, prices, table[row[count]])
                count += 1
        space.slots[i].tabulated = True
    return Items(pair[:count], option[:count], row[:count], position[:pairs], prices, table)
