"""Making a baseline policy by name."""

import math
from typing import Any

from escc_env import ESCCEnv, InputError, Scenario
from escc_env.env import simulator_of
from escc_env.features import (
    BATTERIES,
    BY_CHANNEL,
    COUNTING,
    INTERFERENCE,
    LEVELS,
    PRICED_SHORTFALL,
    RELAYING,
    REVIEWS,
    refuse_unknown,
)
from escc_env.support import limits, notices
from escc_env.support.errors import real_number, unknown, whole_number
from escc_solvers.policies.optimal import OptimalPolicy
from escc_solvers.policies.planning.planners import Hindsight, Lookahead, check_has_futures
from escc_solvers.policies.prices import Pricing, fixed_prices
from escc_solvers.policies.rules import (
    AVOID,
    LEAST_ADDED,
    LEVEL_OPTIONS,
    MAX_MIN,
    ONLINE,
    QUIETEST,
    RANDOM,
    RANDOM_PLACE,
    Heuristic,
    level_choice,
    with_levels,
)
from escc_solvers.policies.together import Together, checked_together
from escc_solvers.policies.tuned import Fit, tuned_prices
from escc_solvers.policy import Policy, unwrap

_RULES = {
    "random": (RANDOM, 0.0),
    "direct": (LEAST_ADDED, AVOID),
    "online": (ONLINE, 0.0),
    "max-min": (MAX_MIN, 0.0),
    "quietest": (QUIETEST, 0.0),
    "grc": (LEAST_ADDED, 0.0),
}
_PRICES = {f"{name}_price_w": f"{name}_w" for name in ("relay", "channel", "move", "mhz", "drain")}
"""Each option, and its name in `Prices`."""
_OPTIONS = {
    **dict.fromkeys(_RULES, ("together",)),
    "priced": (*_PRICES, "together", "hold_chance"),
    "tuned": ("seed", "together"),
    "optimal": ("effort",),
    "lookahead": ("effort", "seed", "scenario", *_PRICES),
    "hindsight": ("effort", "seed", *_PRICES),
}
POLICIES = tuple(_OPTIONS)
_PLANNERS = ("lookahead", "hindsight")


def check_options(name: str, options: dict[str, Any]) -> None:
    known = _OPTIONS.get(name, ())
    known += LEVEL_OPTIONS if name in POLICIES and name != "optimal" else ()
    for option in options.keys() - set(known):
        raise InputError(unknown(f"option of {name}", option, known or ["none"]))
    if name == "priced" and not options.keys() & _PRICES:
        raise InputError(
            "priced: needs a price, such as relay_price_w; for prices that are fitted to the "
            "scenario, name tuned in its place"
        )


def needs_fit(name: str, options: dict[str, Any]) -> bool:
    """Whether it plays at `tuned`'s prices."""
    return name == "tuned" or (name in _PLANNERS and not options.keys() & _PRICES)


def make_policy(name: str, env: object, **options: Any) -> Policy:
    """A policy bound to `env`: `action = policy(observation, info)`. It plays in no other.

    All but `optimal` also take a native vector environment, and then return an array of actions.
    `priced` takes `relay_price_w`, `channel_price_w`, `move_price_w`, `mhz_price_w` and
    `drain_price_w`. It needs at least one, and the rest are `grc`'s.
    `tuned` fits those prices to the scenario, once in a process, and takes the fit's `seed`.
    `optimal` takes `effort`.
    `lookahead` and `hindsight` take `effort` and `seed`. They start from `tuned`, or from `priced`
    if you give prices. On replayed networks `lookahead` needs a `scenario` to draw futures from.

    Where there are levels of power, each takes `level` to fix one. Otherwise it takes the level
    that adds least, or on late links the lowest that leaves `spare_db` over the known need.
    `random` draws its level, unless it is given one of these two.

    With `together=True`, pairs choose as a team does: all at once in each round of reviews.
    `priced` then also takes `hold_chance`. `optimal` and the planners are central, and refuse it.

    A function of episodes is known by what it returns. A few of its episodes are drawn again to see
    if a fit still holds, so a change to rare ones can be missed.
    """
    return build_policy(name, env, options)


_PLANNED = (
    BY_CHANNEL,
    INTERFERENCE,
    REVIEWS,
    COUNTING,
    BATTERIES,
    LEVELS,
    RELAYING,
    PRICED_SHORTFALL,
)
"""The features that the planners know."""


def _pricing(
    name: str, scenario: Scenario, options: dict[str, Any], fit: Fit | None
) -> tuple[str, Pricing]:
    if name in _RULES:
        return fixed_prices(relay_w=_RULES[name][1])
    if needs_fit(name, options):
        seed = options.get("seed", 0) if name == "tuned" else 0  # a planner's is for its search
        return fit.pricing if fit else tuned_prices(scenario, seed, options.get("together", False))
    given = {
        price: real_number(option, options[option], 0, limits.POWER_W[1])
        for option, price in _PRICES.items()
        if option in options
    }
    chance = real_number("hold_chance", options.get("hold_chance", 0), 0, 1)
    return fixed_prices(**given, hold_chance=chance)


def build_policy(
    name: str, env: object, options: dict[str, Any], fit: Fit | None = None, warns: bool = True
) -> Policy:
    """`make_policy`, for many episodes of one scenario: with its `fit`, and one set of warnings."""
    if name == "bound":
        raise InputError(
            "bound: is no policy; call escc_solvers.bound_j(env), or name it in evaluate"
        )
    if name not in POLICIES:
        raise InputError(unknown("policy", name, POLICIES))
    check_options(name, options)
    inner = unwrap(env)
    if name == "quietest" and not inner.scenario.interference:
        raise InputError("quietest: needs interference, as pairs that take turns hear nothing")
    choice = level_choice(env, options)
    if warns and "spare_db" in choice and name != "random" and not inner.scenario.csi_delay_s:
        notices.warn("spare_db: changes nothing, as it needs csi_delay_s")
    together = checked_together(options.get("together", False))
    if warns and together and REVIEWS not in simulator_of(inner).features.on:
        notices.warn("together: changes nothing, as it needs review_interval_s")
    if "hold_chance" in options and not together:
        raise InputError("hold_chance: needs together=True")
    if name == "optimal":
        if not isinstance(inner, ESCCEnv):
            raise InputError("env: the optimal policy needs a single environment")
        return OptimalPolicy(env, real_number("effort", options.get("effort", 1.0), 1e-6, math.inf))
    seed = whole_number("seed", options.get("seed", 0), 0, limits.MAX_SEED)
    effort = real_number("effort", options.get("effort", 1.0), 1e-6, 1e9)
    if name in ("lookahead", "hindsight"):
        refuse_unknown(name, simulator_of(inner).features.on, _PLANNED, "compare with tuned")
    if name == "lookahead" and options.get("scenario") is None:
        check_has_futures(inner.scenario)
    pricing = with_levels(*_pricing(name, inner.scenario, options, fit), choice)
    if name == "hindsight":
        return Hindsight(env, effort, seed, pricing)
    if name == "lookahead":
        return Lookahead(env, effort, seed, options.get("scenario"), pricing)
    rule = _RULES[name][0] if name in _RULES else LEAST_ADDED
    rule = RANDOM_PLACE if rule == RANDOM and choice else rule
    return (Together if together else Heuristic)(env, rule, *pricing)
