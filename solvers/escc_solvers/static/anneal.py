"""Simulated annealing over assignments."""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.engine import randomness as rng
from escc_env.engine.actions import NONE
from escc_env.engine.randomness import Key
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Assignment, Problem, channel_power, is_allowed, layer_of

# Columns of the log of a move: the pair, and where it was.
_PAIR, _CHANNEL, _OPTION = range(3)


@helper
def _put(now: Assignment, log: Array, length: int, i: int, k: int, option: int) -> int:
    entry = log[length]
    entry[_PAIR], entry[_CHANNEL], entry[_OPTION] = i, now.channel[i], now.option[i]
    now.channel[i], now.option[i] = k, option if k != NONE else DIRECT
    return length + 1


@helper
def _some_option(problem: Problem, key: Key, i: int, k: int) -> int:
    """A random option that the pair can use on this channel, leaning to the cheaper of two."""
    curves, choice, found = problem.curves[layer_of(problem, k), i], DIRECT, 0
    for attempt in range(24):
        option = rng.below(key, attempt, len(curves))
        if is_allowed(problem, i, k, option):
            if found == 0 or curves[option].weight < curves[choice].weight:
                choice = option
            found += 1
            if found == 1 + (key & np.uint64(1)):
                break
    return choice


@inline
def _propose(problem: Problem, now: Assignment, log: Array, key: Key) -> int:
    """Make a random move, and return the length of its log."""
    pairs, channels = len(now.channel), len(problem.bandwidth)
    kind, i, j = rng.uniform(key, 0), rng.below(key, 1, pairs), rng.below(key, 2, pairs)
    here, there, option = now.channel[i], rng.below(key, 3, channels), now.option[i]
    length = 0
    if kind < 0.3 and here != now.channel[j]:  # two pairs trade places
        length = _put(now, log, length, i, now.channel[j], option)
        return _put(now, log, length, j, here, now.option[j])
    if kind < 0.4 and here != NONE:  # two channels trade their pairs
        for j in range(pairs):
            if now.channel[j] == here or now.channel[j] == there:
                length = _put(now, log, length, j, here + there - now.channel[j], now.option[j])
        return length
    if kind < 0.42:
        return _put(now, log, length, i, NONE, option)
    if kind < 0.7 and here != NONE and is_allowed(problem, i, there, option):
        return _put(now, log, length, i, there, option)
    # The pair takes another option, perhaps from its holder, and perhaps another channel too.
    there = here if kind > 0.8 and here != NONE else there
    wanted = _some_option(problem, rng.subkey(key, 4), i, there)
    for j in range(pairs):
        if wanted != DIRECT and now.option[j] == wanted and j != i:
            instead = _some_option(problem, rng.subkey(key, 5), j, now.channel[j])
            for other in range(pairs):
                if now.option[other] == instead and other != i:
                    instead = option if is_allowed(problem, j, now.channel[j], option) else DIRECT
                    break
            length = _put(now, log, length, j, now.channel[j], instead if instead != wanted else 0)
    return _put(now, log, length, i, there, wanted)


@kernel
def anneal(
    problem: Problem,
    now: Assignment,
    best: Assignment,
    best_w: float,
    price_w: float,
    temperatures: tuple[float, float],
    moves: int,
    key: Key,
    powers: Array,
    log: Array,
) -> float:
    """Move `now`, which must be feasible, cooling geometrically. Copies any new best to `best`.

    An unserved pair costs `price_w`. `powers` is scratch of shape `[2, channel]`. Returns the
    cost of `best`.
    """
    kept, trial = powers[0], powers[1]
    unserved = 0
    for k in range(len(kept)):
        kept[k] = trial[k] = channel_power(problem, now, k)
    for k in now.channel:
        unserved += k == NONE
    temperature = temperatures[0]
    cooling = (temperatures[1] / temperature) ** (1.0 / max(moves, 1))
    improved = True
    for move in range(moves + 1):
        if improved:
            total = unserved * price_w
            for power in kept:
                total += power
            if total < best_w:
                best_w = total
                for i in range(len(now.channel)):
                    best.channel[i], best.option[i] = now.channel[i], now.option[i]
        if move == moves:
            break
        draws = rng.subkey(key, move)
        length = _propose(problem, now, log, draws)
        rise, dropped = 0.0, 0
        for n in range(2 * length):
            k = log[n >> 1, _CHANNEL] if n & 1 else now.channel[log[n >> 1, _PAIR]]
            if k == NONE:
                dropped += -1 if n & 1 else 1
            elif trial[k] == kept[k] and rise < math.inf:
                trial[k] = channel_power(problem, now, k)
                rise += trial[k] - kept[k]
        rise += dropped * price_w
        improved = rise < temperature * rng.exponential(draws, 6)
        temperature *= cooling
        unserved += dropped if improved else 0
        for n in range(length - 1, -1, -1):
            i = log[n, _PAIR]
            for k in (now.channel[i], log[n, _CHANNEL]):
                if k != NONE:
                    kept[k] = trial[k] = trial[k] if improved else kept[k]
            if not improved:
                now.channel[i], now.option[i] = log[n, _CHANNEL], log[n, _OPTION]
    return best_w
