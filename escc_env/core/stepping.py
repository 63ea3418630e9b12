"""The one kernel behind every reset and step, of one environment or of many."""

from escc_env.core.events import advance, decide, restart
from escc_env.core.jit import Array, inline, kernel
from escc_env.core.machine import prefetch
from escc_env.core.observe import BLOCK, Outputs, Scales, finish, observe
from escc_env.core.randomness import next_seed
from escc_env.core.state import Batch, Source, world_of

# An order is an action, or one of these.
START = -1
"""Start the episode whose seed is in `episode.seed`."""
START_NEXT = -2
"""Start the episode that follows it."""
RESUME = -3
"""Go on from a pause. At a decision, or after the end, this only observes again."""


_LINE = 64


@inline
def _warm(batch: Batch, env: int) -> None:
    """Fetch the scattered rows that an environment's step will touch, while another one runs."""
    present, queue = batch.episode[env].present, batch.queue[env]
    for offset in range(0, min(present + 4, 24) * batch.pairs.itemsize, _LINE):
        prefetch(batch.pairs[env], offset)
    for slot in range(min(present + 4, 24)):
        prefetch(batch.curves[env], slot * batch.curves.itemsize)
    for offset in range(0, min(batch.links.strides[1], 4 * _LINE) + _LINE, _LINE):
        prefetch(batch.links[env, batch.episode[env].request], offset)
        prefetch(batch.links[env, queue[min(present, len(queue) - 1)]], offset)


@kernel
def run(
    batch: Batch,
    source: Source,
    scales: Scales,
    out: Outputs,
    orders: Array,
    start: int,
    stop: int,
    pause: bool,
) -> None:
    """Carry out one order for each environment from `start` to `stop`."""
    finished = start
    for env in range(start, stop):
        if env + 1 < stop:
            _warm(batch, env + 1)
        world, order = world_of(batch, env, start), orders[env]
        seed = world.episode.seed
        if order >= 0:
            decide(world, order)
        elif order != RESUME:
            restart(world, source, seed if order == START else next_seed(seed))
        advance(world, source, pause)
        observe(world, out, env)
        if env + 1 == min(finished + BLOCK, stop):
            finish(batch, out, scales, finished, env + 1)
            finished = env + 1


@kernel
def plan(ended: Array, mask: Array, strict: bool, orders: Array) -> int:
    """Check the actions in `orders`; ended episodes start their successors instead.

    Returns the first environment whose action must be refused, or -1.
    """
    for env in range(len(orders)):
        action = orders[env]
        if ended[env]:
            orders[env] = START_NEXT
        elif action < 0 or action >= mask.shape[1] or (strict and not mask[env, action]):
            return env
    return -1
