"""What can be asked of a running team, beyond what its agents see."""

import math

import numpy as np
from gymnasium.spaces import Box

from escc_env.columns import BOUND, ChannelColumn, PairColumn, log_scales
from escc_env.compiling.decorators import kernel
from escc_env.engine.actions import NONE
from escc_env.engine.batteries import charged_part
from escc_env.engine.channel_cost import fill_added_powers
from escc_env.engine.rounds import offer_first, offer_next
from escc_env.engine.state import Batch, widened, world_of, world_with
from escc_env.runtime.simulator import Simulator
from escc_env.runtime.teams import Teams
from escc_env.support.aliases import Array
from escc_env.views.logarithms import take_logs, take_logs_in_place
from escc_env.views.observation import observe_pair
from escc_env.views.seats import Team, seat_of


def teams_of(simulator: Simulator) -> Teams:
    assert simulator.teams is not None
    return simulator.teams


@kernel
def _describe(
    batch: Batch, team: Team, pairs: Array, channels: Array, charges: Array, scales: Array
) -> None:
    """The network with nobody lifted off. `scales` has a row for each of the first two tables."""
    for env in range(len(pairs)):
        world = world_of(batch, env, 0)
        offer_first(world, batch, env, team.copies, 0)
        before = world_with(world, team.copies.before, 0)
        for seat in range(pairs.shape[1]):
            if team.seats[env, seat].slot != NONE:
                observe_pair(before, widened(team.seats[env, seat].slot), pairs[env, seat])
                take_logs_in_place(pairs[env, seat], scales[0])
        for k in range(len(world.channels)):
            take_logs(before.channel_rows[k], channels[env, k], scales[1])
            channels[env, k, ChannelColumn.OPEN.value] = 1.0  # which is for one pair to say
        for j in range(len(world.relays)):
            charges[env, j] = charged_part(world, j)


def _shapes(simulator: Simulator) -> list[tuple[int, ...]]:
    teams = teams_of(simulator)
    tables = (teams.seats, len(PairColumn)), (simulator.channels, len(ChannelColumn))
    return [(teams.seats, teams.inputs), *tables, (simulator.relays,)]


def state_space(simulator: Simulator) -> Box:
    return Box(-BOUND, BOUND, (sum(map(math.prod, _shapes(simulator))),), np.float32)


def team_state(simulator: Simulator) -> Array:
    """`[env, value]`: each agent's inputs, each seat's pair, the channels, the relays' charges."""
    team, envs = teams_of(simulator).arrays(simulator.batch), simulator.envs
    pairs, channels, charges = (np.zeros((envs, *s), np.float32) for s in _shapes(simulator)[1:])
    scales = np.stack([log_scales(PairColumn), log_scales(ChannelColumn)])
    _describe(simulator.batch, team, pairs, channels, charges, scales)
    return np.concatenate([p.reshape(envs, -1) for p in (team.seen, pairs, channels, charges)], 1)


@kernel
def _fill_powers(batch: Batch, team: Team, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        alone = world_with(world, team.copies.alone, 0)
        more = offer_first(world, batch, env, team.copies, 0)
        while more:
            row = out[env, seat_of(team.seats[env], widened(alone.episode.request))]
            fill_added_powers(alone, row)
            more = offer_next(world, team.copies, 0)


def team_added_powers(simulator: Simulator) -> Array:
    """`[env, seat, action]` of ESCC-v0. An agent that does not choose has only blocking, at 0."""
    teams = teams_of(simulator)
    teams.check_seated()
    powers = np.full((simulator.envs, teams.seats, simulator.layout.count), np.inf)
    powers[:, :, simulator.layout.block] = 0.0
    _fill_powers(simulator.batch, teams.arrays(simulator.batch), powers)
    return powers
