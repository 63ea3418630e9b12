"""One entry point for every solver."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_env import Allocation, ESCCEnv, InputError, Network, check_allocation, load_scenario
from escc_env.checker import assignment_faults
from escc_env.compiling.clock import compile_clock
from escc_env.features import (
    BATTERIES,
    COUNTING,
    INTERFERENCE,
    LEVELS,
    REVIEWS,
    Feature,
    refuse_unknown,
    switched_on,
)
from escc_env.support import limits
from escc_env.support.errors import real_number, show, unknown, whole_number
from escc_env.support.waits import Notice
from escc_solvers.result import PROVEN_GAP, Result
from escc_solvers.static.greedy import ORDERS, run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact, run_search

PAPER_FRAMES = 20
MAX_FRAMES = 1_000_000
OBJECTIVES = ("power", "radiated")


def _run_milp(progress: Progress, **options: Any) -> None:
    from escc_solvers.static.milp.highs import run_milp  # HiGHS loads only when needed

    run_milp(progress, **options)


def _run_bnb(progress: Progress, **options: Any) -> None:
    from escc_solvers.static.milp.bnb import run_bnb

    run_bnb(progress, **options)


class _Solver(NamedTuple):
    run: Callable[..., None]
    options: Mapping[str, Any]
    gap: float = PROVEN_GAP
    time_limit_s: float | None = None
    needs_frames: bool = False
    knows: tuple[Feature, ...] = ()
    """Beside the features that all do."""


_MODEL = {"model": "time-indexed", "segments": 32}
SOLVERS = {
    "exact": _Solver(run_exact, {}, knows=(INTERFERENCE,)),
    "bnb": _Solver(_run_bnb, _MODEL | {"accelerate": True}, gap=0.05, needs_frames=True),
    "milp": _Solver(_run_milp, _MODEL | {"shared_relays": False}, needs_frames=True),
    "grc": _Solver(run_greedy, {"order": "file"}),
    "direct": _Solver(run_exact, {}),
    "search": _Solver(run_search, {}, time_limit_s=10.0, knows=(INTERFERENCE,)),
}
_CHOICES = {"order": ORDERS, "model": ("time-indexed", "printed")}


def checked_options(solver: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """A solver's own options, with their defaults."""
    known = SOLVERS[solver].options
    for name, value in given.items():
        if name not in known:
            raise InputError(unknown(f"option of {solver}", name, known or ["none"]))
        if name in _CHOICES and value not in _CHOICES[name]:
            raise InputError(unknown(name, value, _CHOICES[name]))
        if isinstance(known[name], bool) and not isinstance(value, bool | np.bool_):
            raise InputError(f"{name}: must be True or False, got {show(value)}")
    options = {**known, **given}
    if "segments" in options:
        whole_number("segments", options["segments"], 1, 1000)
    if options.get("shared_relays"):
        if given.get("model") == "time-indexed":
            raise InputError("shared_relays: only the printed model can share relays")
        options["model"] = "printed"
    return options


def static_part(network: Network, at: float | None) -> Network:
    """The network at that time, which only a static one may leave out."""
    if not isinstance(network, Network):
        raise InputError(f"network: must be a Network (see load_network), got {show(network)}")
    if at is not None:
        real_number("at", at, 0, math.inf if network.is_static else network.horizon_s)
    if network.is_static:
        return network
    if at is None:
        raise InputError(
            "at: this network changes with time, and a solver serves one moment; choose a time "
            f"from 0 to {network.horizon_s:g} s, as in at=0 (--at 0 in the command)"
        )
    return network.at(at)


_KNOWN = (REVIEWS, COUNTING, BATTERIES, LEVELS)
"""Reviews and batteries change nothing within one moment."""


def _check_levels(rules: Mapping[str, Any]) -> None:
    """A solver gives each pair the power that it needs, which is a margin of 0 dB."""
    for field in ("power_levels_w", "margins_db"):
        if rules.get(field) and (field == "power_levels_w" or rules[field][0] != 0):
            raise InputError(
                f"{field}: a solver chooses no levels, but only a lowest margin of 0 dB; leave "
                f"{field} out of the network's rules, or else compare policies with bound"
            )


def _check_interference(network: Network, frames: int | None, knows: tuple[Feature, ...]) -> None:
    refuse_unknown("solver", [INTERFERENCE], knows, "use exact or search")
    if frames is not None:
        raise InputError("frames: does not go with interference, where nobody takes turns")
    load_scenario(network)  # which checks what interference needs


def _can_block(network: Network, price_w: float) -> bool:
    env = ESCCEnv(network.replace(rules={"blocking_power_w": price_w}))
    env.reset(seed=0)
    return env.can_block


def _price_w(network: Network, given_w: float | None) -> float | None:
    """What an unserved pair costs, or None if every pair must be served."""
    if given_w is not None:
        given_w = real_number("blocking_power_w", given_w, 0, math.inf)
        if given_w == math.inf:
            return None
        return real_number("blocking_power_w", given_w, 0, limits.POWER_W[1])
    price_w: float | None = network.rules.get("blocking_power_w")
    if not network.rules.get("admission_control"):
        return price_w if price_w is not None and _can_block(network, price_w) else None
    if price_w is None:
        raise InputError(
            "blocking_power_w: this network has admission control, so say what an unserved pair "
            "costs, as in blocking_power_w=20 (--blocking-power 20 in the command)"
        )
    return price_w


def prepare(
    network: Network,
    frames: int | None,
    price_w: float | None = None,
    objective: str | None = None,
    circuit_w: float | None = None,
    knows: tuple[Feature, ...] = (),
) -> Instance:
    """A static network under its own rules, where no others are given."""
    used, advice = [*switched_on(network.rules)], "leave that out of the network's rules"
    if INTERFERENCE in used:
        _check_interference(network, frames, knows)
    refuse_unknown("solver", used, _KNOWN + knows, advice)
    _check_levels(network.rules)
    if frames is not None:
        frames = whole_number("frames", frames, 1, MAX_FRAMES)
    if objective is not None and (not isinstance(objective, str) or objective not in OBJECTIVES):
        raise InputError(unknown("objective", objective, OBJECTIVES))
    if circuit_w is not None:
        circuit_w = real_number("circuit_power_w", circuit_w, 0, limits.POWER_W[1])
    return Instance(network, frames, _price_w(network, price_w), objective, circuit_w)


def _start_from(progress: Progress, start: Allocation | Result) -> None:
    allocation = start.allocation if isinstance(start, Result) else start
    if allocation is None:
        return
    if not isinstance(allocation, Allocation):
        raise InputError(f"warm_start: must be an Allocation or a Result, got {show(start)}")
    if faults := assignment_faults(progress.instance.network, allocation, allow_unserved=True):
        raise InputError(f"warm_start: {faults[0]}")
    progress.offer(progress.instance.repaired(allocation.channel, allocation.relay + 1))


def solve(
    network: Network,
    solver: str = "exact",
    *,
    at: float | None = None,
    frames: int | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    warm_start: Allocation | Result | None = None,
    blocking_power_w: float | None = None,
    objective: str | None = None,
    circuit_power_w: float | None = None,
    **options: Any,
) -> Result:
    """Serve a network's pairs at least cost. One that changes with time needs `at`, in seconds.

    Shares are real unless `frames` is given; `milp` and `bnb` default to 20 frames. The solver
    stops at the relative `gap`, the time limit or Ctrl-C, and returns its best. With
    `blocking_power_w` a pair may stay unserved at that price, and with `inf` none may. `objective`
    and `circuit_power_w` say what is counted. All three follow `network.rules` by default.
    docs/solvers.md lists each solver's `options`.
    """
    started = time.perf_counter()
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(unknown("solver", solver, SOLVERS))
    method = SOLVERS[solver]
    if solver == "bnb" and gap is None:
        gap = options.pop("epsilon", None)
    options = checked_options(solver, options)
    if frames is None and method.needs_frames:
        frames = PAPER_FRAMES
    network = static_part(network, at)
    instance = prepare(network, frames, blocking_power_w, objective, circuit_power_w, method.knows)
    if solver == "bnb":
        instance.require_serving_all("bnb")
    if solver == "direct":
        instance.problem.useful[:, :, 1:] = False
    gap = method.gap if gap is None else max(real_number("gap", gap, 0, 0.999), 1e-9)
    if time_limit_s is not None:
        time_limit_s = real_number("time_limit_s", time_limit_s, 0, math.inf)
    progress = Progress(
        instance, gap, method.time_limit_s if time_limit_s is None else time_limit_s
    )
    if warm_start is not None:
        _start_from(progress, warm_start)
    interrupted = False
    progress.notice = Notice(f"Still solving with {solver}. Ctrl-C returns the best so far.")
    try:
        if instance.pairs:
            with compile_clock() as progress.compiling, progress.notice.waiting():
                method.run(progress, **options)
    except KeyboardInterrupt:
        interrupted = True

    allocation = progress.allocation()
    total_w, bound_w = None, progress.bound_w
    if allocation is not None:
        shared = bool(options.get("shared_relays"))
        if faults := check_allocation(
            network,
            allocation,
            frames=frames,
            allow_unserved=instance.may_drop,
            shared_relays=shared,
        ):
            raise RuntimeError(f"{solver} found an infeasible allocation, a bug: {faults[0]}")
        total_w = instance.cost_w(allocation)
        if total_w * (1 + 10 * PROVEN_GAP) < bound_w:
            if not method.needs_frames:
                raise RuntimeError(f"{solver} proved {bound_w} W but found {total_w} W, a bug")
            warnings.warn(
                "HiGHS lost precision on this network; its bound is dropped", stacklevel=2
            )
            bound_w = 0.0
        bound_w = min(bound_w, total_w)
    seconds = time.perf_counter() - started
    return Result(
        solver,
        allocation,
        total_w,
        bound_w,
        seconds,
        progress.nodes,
        interrupted,
        instance.objective,
        float(instance.circuit_w),
        instance.price_w if instance.may_drop else None,
    )
