"""Under interference: what the pair on offer would hear and cause with each placement.

It is worked out once for each decision. Masks, observations and policies read `world.survey`.
"""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.channel_cost import gather, load_on
from escc_env.engine.state import ADDED, HARM, HEARD, SENT, World, air_of, links_on, widened
from escc_env.physics.cost import steady_w
from escc_env.physics.interference import (
    ECHOES,
    FACTORS,
    FIRST,
    HARMS,
    POWERS,
    RISES,
    SECOND,
    Air,
    counted_per_half,
    gain_between,
    heard_by,
    least_watts,
    per_noise,
    placed,
    rises_for,
    solve_half,
)
from escc_env.physics.radio import ROUNDING, expm1
from escc_env.physics.relaying import DIRECT, hop_of
from escc_env.support.aliases import Array, Table


@inline
def _weighted_hops(
    air: Air, k: int, members: Table, count: int, link: int, a: Array, b: Array
) -> tuple[float, float]:
    """Two weighted sums of the members' gains on one link of their rows."""
    layer, sum_a, sum_b = k + 1 if air.by_channel else 0, 0.0, 0.0
    for n in range(count):
        gain = air.links[np.uintp(members[n].slot), layer, link]
        sum_a, sum_b = sum_a + a[n] * gain, sum_b + b[n] * gain
    return sum_a, sum_b


@helper
def _try_exactly(
    world: World, air: Air, k: int, half: int, count: int, option: int, snr: float
) -> None:
    new, rows, system = (widened(world.episode.request), option), world.survey[k], air.system
    cap_w = air.cap_w * (1.0 + ROUNDING)
    rows[HARM + half, option] = rises_for(air, k, half, world.work, count, new, system)
    rows[SENT + half, option], rows[HEARD + half, option] = least_watts(
        air, k, half, world.work, count, new, snr, system[POWERS], system, cap_w
    )


@inline
def _first_half(world: World, air: Air, k: int, count: int, snr: float) -> None:
    """After the direct option. The source sends whatever the relay, so the rises are the same."""
    rows, own = world.survey[k], links_on(world, world.episode.request, k)
    powers, rises, harm = air.system[POWERS], air.system[RISES], rows[HARM + FIRST, DIRECT]
    most_w = cap_w = air.cap_w * (1.0 + ROUNDING)
    for n in range(count):
        if powers[n] + rises[n] * most_w > cap_w:
            most_w = (cap_w - powers[n]) / rises[n]
    for option in range(1, world.layout.options):
        link = hop_of(option, FIRST)
        heard, echo = _weighted_hops(air, k, world.work, count, link, powers, rises)
        watts = snr * (1.0 + heard) / (own[link] - snr * echo)
        rows[HEARD + FIRST, option], rows[HARM + FIRST, option] = heard, harm
        rows[SENT + FIRST, option] = watts if (watts > 0.0) & (watts <= most_w) else math.inf


@inline
def _second_half(world: World, air: Air, k: int, count: int, snr: float) -> None:
    """After the direct option. The destination hears the same whatever the relay."""
    rows, own = world.survey[k], links_on(world, world.episode.request, k)
    system, heard, highest_w = air.system, rows[HEARD + SECOND, DIRECT], 0.0
    harms, echoes = system[HARMS], system[ECHOES]
    for n in range(count):
        harms[n] = counted_per_half(world.work[n].option, world.rules.objective_is_radiated)
        echoes[n], highest_w = system[FACTORS + count, n], max(highest_w, system[POWERS, n])
    per_noise(harms, count, system)
    per_noise(echoes, count, system)
    for option in range(1, world.layout.options):
        link = hop_of(option, SECOND)
        harm, echo = _weighted_hops(air, k, world.work, count, link, harms, echoes)
        watts = snr * (1.0 + heard) / (own[link] - snr * echo)
        fits = (watts > 0.0) & (watts <= air.cap_w * (1.0 + ROUNDING))
        rows[HEARD + SECOND, option], rows[HARM + SECOND, option] = heard, harm
        rows[SENT + SECOND, option] = watts if fits else math.inf
        # No member's rise passes twice the harm, which mostly shows that all stay under the cap.
        in_doubt = highest_w + 2.0 * harm * watts > air.cap_w
        if fits & in_doubt & (rows[SENT + FIRST, option] < math.inf):
            _try_exactly(world, air, k, SECOND, count, option, snr)


@inline
def _survey_least_powers(world: World, air: Air, k: int, count: int) -> None:
    rules, rows, direct_snr = world.rules, world.survey[k], expm1(load_on(world, k))
    for half in range(2):
        solve_half(air, k, half, world.work, count)
        _try_exactly(world, air, k, half, count, DIRECT, direct_snr)
        if half == FIRST:
            _first_half(world, air, k, count, direct_snr * (direct_snr + 2.0))
        else:
            _second_half(world, air, k, count, direct_snr * (direct_snr + 2.0))
    for option in range(world.layout.options):
        counted = counted_per_half(option, rules.objective_is_radiated)
        first_w = rows[SENT + FIRST, option] * (counted + rows[HARM + FIRST, option])
        second_w = rows[SENT + SECOND, option] * (counted + rows[HARM + SECOND, option])
        rows[ADDED, option] = first_w + second_w + steady_w(rules, option)


@inline
def _survey_levels(world: World, air: Air, k: int, count: int) -> None:
    """The others keep their levels. So the harm is the part by which their noise would rise."""
    slot, work, floors = widened(world.episode.request), world.work, air.system[POWERS]
    for half in range(2):
        for n in range(count):
            floors[n] = 1.0 + heard_by(air, k, half, work, count, placed(work[n]))
        for option in range(world.layout.options):
            new, harm = (slot, option), 0.0
            for n in range(count):
                harm += gain_between(air, k, half, new, placed(work[n])) / floors[n]
            world.survey[k, HEARD + half, option] = heard_by(air, k, half, work, count, new)
            world.survey[k, HARM + half, option] = harm


@only_with("interference")
def survey(world: World) -> None:
    air = air_of(world)
    for k in range(len(world.channels)):
        if world.rules.has_levels:
            _survey_levels(world, air, k, gather(world, k))
        else:
            _survey_least_powers(world, air, k, gather(world, k))
