"""What the price of shortfall must add to the bound.

A pair's curves hold for any rate below its own too. On `W` MHz it carries the part `x W / demand`
of its rate with the SNR `e^x - 1`, and the cap holds `x` under `demand / least_mhz`.
"""

import math

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.state import World, widened
from escc_solvers.static.assignment import Problem, layer_of


@inline
def _is_open(problem: Problem, i: int, k: int, option: int) -> bool:
    return bool(problem.pair_open[i, k] and problem.option_open[k, option])


@only_with("shortfall_j")
def least_when_short_w(problem: Problem, world: World, i: int) -> float:
    """The least of a pair's power plus the price of its shortfall, with any channel to itself."""
    least_w = all_short_w = float(world.rules.shortfall_j * world.pairs[i].rate_mbps)
    for k in range(len(problem.bandwidth)):
        for option in range(problem.curves.shape[2]):
            curve, width = problem.curves[layer_of(problem, k), i, option], problem.bandwidth[k]
            if _is_open(problem, i, k, option) and curve.least_mhz < math.inf:
                slope = curve.slope / (curve.transmitters if curve.airtime > 0.0 else 1)
                saved_w = all_short_w * width / curve.demand  # by each unit of x
                most = curve.demand / max(curve.least_mhz, width)
                x = min(max(math.log(saved_w / slope), 0.0), most)
                own_w = slope * math.expm1(x) + curve.steady_w
                least_w = min(least_w, own_w + max(all_short_w - saved_w * x, 0.0))
    return least_w


@only_with("shortfall_j")
def overload_w(problem: Problem, world: World) -> float:
    """Pairs that take turns deliver no more than the fastest of them would with all of the time."""
    short_mbps = 0.0
    for i in world.queue[: world.episode.present]:
        short_mbps += world.pairs[i].rate_mbps
    for k in range(len(problem.bandwidth)):
        fastest = 0.0  # in Mbit/s for each MHz
        for i in world.queue[: world.episode.present]:
            for option in range(problem.curves.shape[2]):
                if _is_open(problem, widened(i), k, option):
                    least_mhz = problem.curves[layer_of(problem, k), i, option].least_mhz
                    fastest = max(fastest, world.pairs[i].rate_mbps / least_mhz)
        short_mbps -= fastest * problem.bandwidth[k]
    return float(world.rules.shortfall_j * short_mbps)
