"""What the observation knows of an episode's past. It is noted once, so observing only reads."""

from escc_env.columns import ChannelColumn
from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.actions import NONE
from escc_env.engine.state import SERVED, World, links_on
from escc_env.features import REVIEWS
from escc_env.physics.radio import LN2
from escc_env.physics.relaying import slope_through
from escc_env.support.aliases import Array
from escc_env.views.logarithms import rough_wide

_MAX_COST = 1e16


@inline
def note_request(world: World) -> None:
    """Add the pair on offer to the running sums, and mark the channels that are open to it."""
    episode = world.episode
    if episode.request == NONE:
        return
    links, fresh = (
        world.links[episode.request, 0],
        1.0 if episode.noted == episode.decisions else 0.0,
    )
    sd = links[0]
    direct = min(1.0 / sd, _MAX_COST)
    weight = fresh * world.pairs[episode.request].rate_mbps if sd > 0.0 else 0.0
    episode.direct_cost_sum += weight * direct
    for j in range(len(world.relays)):
        relay = world.relays[j]
        slope = relay.request_slope = slope_through(links, j)
        relay.cost_sum += fresh * rough_wide(min(slope, _MAX_COST))
        relay.saving_sum += weight * max(direct - 2.0 * slope, 0.0)
    episode.noted = episode.decisions + 1
    for k in range(0 if world.rules.unconstrained else len(world.channels)):
        world.channel_rows[k, ChannelColumn.OPEN.value] = world.pair_open[episode.request, k]


@inline
def _note_pairs_savings(world: World, slot: int, out: Array) -> None:
    pair, curve, radiated = world.pairs[slot], world.curves[slot], world.rules.objective_is_radiated
    links, factor = links_on(world, slot, pair.channel), 1.0 if radiated else 2.0
    load = pair.rate_mbps * LN2 / world.channels[pair.channel].bandwidth
    own = curve.slope * (1.0 if curve.transmitters == 1 else factor)
    for j in range(len(out)):
        slope = slope_through(links, j)
        out[j] = load * (own - factor * slope)
    curve.new = False


@only_with(REVIEWS.name)
def note_savings(world: World, savings: Array) -> None:
    """What each served pair would save by changing to each relay, at low SNR.

    They are kept, as reading every pair's links for each observation would be slow.
    """
    for slot in range(world.episode.peak):
        if world.pairs[slot].status != SERVED:
            for j in range(len(world.relays)):
                savings[slot, j] = 0.0
        elif world.curves[slot].new:
            _note_pairs_savings(world, slot, savings[slot])
