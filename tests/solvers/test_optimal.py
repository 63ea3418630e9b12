"""The policy `optimal` is the best that any policy can do, or it is refused."""

import numpy as np
import pytest

from escc_env import ESCCEnv, InputError
from escc_solvers import make_policy
from helpers import line_network, play
from warned import with_idle_fields

SMALL = {"initial_pairs": 4, "relays": 2, "channels": 2, "horizon_s": 3}


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"switch_energy_j": 1}, "moves have a price"),
        ({"margins_db": [0, 3], "blocking_power_w": 20}, "levels of power"),
        ({"power_levels_w": [1], "blocking_power_w": 20}, "levels of power"),
        ({"relay_battery_j": 1}, "batteries"),
    ],
)
def test_it_points_to_the_bound_where_the_least_power_now_is_not_the_least_energy(rules, cause):
    with pytest.raises(InputError, match=f"{cause}; name bound"):
        make_policy("optimal", ESCCEnv(line_network(rules=rules)))


def test_it_refuses_such_an_episode_that_comes_later():
    env = ESCCEnv(line_network(rules={"review_interval_s": 0.5}))
    policy = make_policy("optimal", env)
    dearer = line_network(rules={"review_interval_s": 0.5, "switch_energy_j": 1})
    with pytest.raises(InputError, match="moves have a price"):
        policy(*env.reset(options={"network": dearer}))


@with_idle_fields()
@pytest.mark.parametrize("seed", range(12))
def test_it_never_spends_more_than_grc(seed):
    rng = np.random.default_rng(seed)
    options = {
        "objective": ["power", "radiated"],
        "circuit_power_w": [0, 0.1],
        "admission_control": [False, True],
        "time_sharing": ["optimal", "paper"],
        "review_interval_s": [None, 1],
        "max_power_w": [None, 1],
        "speed_m_s": [0, 50],
    }
    fields = {name: values[rng.integers(2)] for name, values in options.items()}
    env = ESCCEnv(**SMALL, **fields, blocking_power_w=2)
    optimal_j, grc_j = (play(env, make_policy(name, env), seed) for name in ("optimal", "grc"))
    assert optimal_j <= grc_j * (1 + 2e-6)
