"""Making a baseline policy by name."""

import math
from typing import Any

from escc_env import ESCCEnv, InputError
from escc_env.lowlevel.episodes import simulator_of
from escc_env.lowlevel.inputs import limits, notices, real_number, unknown, whole_number
from escc_solvers.policies.optimal import OptimalPolicy
from escc_solvers.policies.planning.planners import Hindsight, Lookahead
from escc_solvers.policies.prices import TUNED_TOGETHER
from escc_solvers.policies.rules import (
    AVOID,
    LEAST_ADDED,
    LEVEL_OPTIONS,
    MAX_MIN,
    ONLINE,
    RANDOM,
    USUAL,
    Heuristic,
    fixed_prices,
    level_choice,
    with_levels,
)
from escc_solvers.policies.together import Together, checked_together
from escc_solvers.policies.tuned import FittedPrices
from escc_solvers.policy import Policy, unwrap

_RULES = {
    "random": (RANDOM, 0.0),
    "direct": (LEAST_ADDED, AVOID),
    "online": (ONLINE, 0.0),
    "max-min": (MAX_MIN, 0.0),
    "grc": (LEAST_ADDED, 0.0),
}
_PRICES = ("relay_price_w", "channel_price_w", "move_price_w", "mhz_price_w", "drain_price_w")
_OPTIONS = {
    **dict.fromkeys(_RULES, ("together",)),
    "priced": (*_PRICES, "together", "hold_chance"),
    "tuned": ("seed", "together"),
    "optimal": ("effort",),
    "lookahead": ("effort", "seed", "scenario"),
    "hindsight": ("effort", "seed"),
}
POLICIES = tuple(_OPTIONS)


def check_options(name: str, options: dict[str, Any]) -> None:
    known = _OPTIONS.get(name, ())
    known += LEVEL_OPTIONS if name in POLICIES and name != "optimal" else ()
    for option in options.keys() - set(known):
        raise InputError(unknown(f"option of {name}", option, known or ["none"]))


def make_policy(name: str, env: object, **options: Any) -> Policy:
    """A policy bound to `env`: `action = policy(observation, info)`. It plays in no other.

    All but `optimal` also take a native vector environment, and then return an array of actions.
    `priced` takes `relay_price_w`, `channel_price_w`, `move_price_w`, `mhz_price_w` and
    `drain_price_w`.
    `tuned` fits those prices to the scenario, once in a process, and takes the fit's `seed`.
    `optimal` takes `effort`.
    `lookahead` and `hindsight` take `effort` and `seed`, and on replayed networks `lookahead` needs
    a `scenario` to draw futures from. It warns if those are unlike the networks.

    Where there are levels of power, each takes `level` to fix one. Otherwise it takes the level
    that adds least, or on late links the lowest that leaves `spare_db` over the known need.

    With `together=True`, pairs choose as a team does: all at once in each round of reviews.
    `priced` then also takes `hold_chance`. `optimal` and the planners are central, and refuse it.
    """
    return _made(name, env, options, warns=True)


def remake_policy(name: str, env: object, **options: Any) -> Policy:
    """For each of many episodes, once `make_policy` has given its warnings for them all."""
    return _made(name, env, options, warns=False)


def _made(name: str, env: object, options: dict[str, Any], warns: bool) -> Policy:
    if name == "bound":
        raise InputError(
            "bound: is no policy; call escc_solvers.bound_j(env), or name it in evaluate"
        )
    if name not in POLICIES:
        raise InputError(unknown("policy", name, POLICIES))
    check_options(name, options)
    inner = unwrap(env)
    choice = level_choice(env, options)
    if warns and "spare_db" in choice and not inner.scenario.csi_delay_s:
        notices.warn("spare_db: changes nothing, as it needs csi_delay_s")
    together = checked_together(options.get("together", False))
    if warns and together and not simulator_of(inner).features.reviews:
        notices.warn("together: changes nothing, as it needs review_interval_s")
    if "hold_chance" in options and not together:
        raise InputError("hold_chance: needs together=True")
    kind = Together if together else Heuristic
    if name == "optimal":
        if not isinstance(inner, ESCCEnv):
            raise InputError("env: the optimal policy needs a single environment")
        effort = real_number("effort", options.get("effort", 1.0), 1e-6, math.inf)
        return OptimalPolicy(env, effort)
    seed = whole_number("seed", options.get("seed", 0), 0, limits.MAX_SEED)
    if name == "tuned":
        fitted = FittedPrices(inner.scenario, seed, together)
        return kind(env, LEAST_ADDED, *with_levels(f"tuned {seed} {together}", fitted, choice))
    if name in ("lookahead", "hindsight"):
        effort = real_number("effort", options.get("effort", 1.0), 1e-6, 1e9)
        if name == "hindsight":
            return Hindsight(env, effort, seed, choice)
        return Lookahead(env, effort, seed, options.get("scenario"), warns, choice)
    if name == "priced":
        prices = [
            real_number(option, options[option], 0, limits.POWER_W[1])
            if option in options
            else None
            for option in _PRICES
        ]
        if together:
            chance = options.get("hold_chance", TUNED_TOGETHER["team"].hold_chance)
            choice |= {"hold_chance": real_number("hold_chance", chance, 0, 1)}
        pricing = fixed_prices(*prices, None, together=together)
        return kind(env, LEAST_ADDED, *with_levels(*pricing, choice))
    rule, relay_w = _RULES[name]
    return kind(env, rule, *with_levels(*fixed_prices(relay_w, 0.0, USUAL), choice))
