"""Each pair's own sums over a single environment's episode."""

import numpy as np

from escc_env.compiling.decorators import kernel
from escc_env.engine.sending import costs_of
from escc_env.engine.state import SERVED, Batch, world_of
from escc_env.queries.placed_pairs import rules_in_force
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array, Table


@kernel
def _bring_up_to_date(batch: Batch, tallies: Table) -> None:
    world = world_of(batch, 0, 0)
    for slot in range(world.episode.peak):
        pair = world.pairs[slot]
        if pair.status == SERVED:
            unmetered_s = world.episode.time_s - world.channels[pair.channel].metered_s
            source_w, relay_w = costs_of(world, slot)
            tallies[pair.rank].spent_j += (source_w + relay_w) * unmetered_s
            tallies[pair.rank].served_s += unmetered_s


def pair_totals(simulator: Simulator) -> dict[str, Array]:
    batch, rules = simulator.batch, rules_in_force(simulator)
    tallies = batch.tallies[0, np.arange(batch.episode["arrived"][0])]
    _bring_up_to_date(batch, tallies)
    rate_mbps, served_s, blocked_s, outage_s = (
        tallies[name].copy() for name in ("rate_mbps", "served_s", "blocked_s", "outage_s")
    )
    delivered_mbit = tallies["delivered_mbit"].copy() if rules.has_levels else rate_mbps * served_s
    short_mbit = (rate_mbps * (served_s + blocked_s) - delivered_mbit).clip(min=0)
    penalty_j = rules.blocking_w * (blocked_s + outage_s) + rules.shortfall_j * short_mbit
    return {
        "energy_j": tallies["spent_j"] + rules.move_j * tallies["moves"] + penalty_j,
        "delivered_mbit": delivered_mbit,
        "present_s": served_s + blocked_s,
        "outage_s": outage_s,
        "blocked_s": blocked_s,
    }
