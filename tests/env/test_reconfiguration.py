import pytest
from gymnasium.error import ResetNeeded
from scipy.optimize import minimize_scalar

from escc_env import Allocation, ESCCEnv, InputError, check_allocation
from helpers import assert_same, line_network, play, play_actions

DIRECT_W = 100 * (2**0.1 - 1)


def test_a_controller_moves_pairs_and_is_counted():
    env = ESCCEnv(line_network(2, relays=0, channels=2, arrival_s=[0, 1], horizon_s=2))

    def spread(env):
        count = env.snapshot().n_pairs
        return Allocation(range(count)[::-1], [-1] * count, [1.0] * count)

    env.controller = spread
    assert play(env, lambda *_: 0) == pytest.approx(3 * DIRECT_W)
    assert (env.totals.reconfigurations, env.totals.moved_pairs) == (2, 1)


def test_reconfiguring_before_a_decision_updates_the_mask():
    env, _ = play_actions(line_network(2), [1])
    observation, info = env.reconfigure(Allocation([0], [-1], [1.0]))
    assert info["action_mask"].tolist() == observation["mask"].tolist() == [1, 1, 0]
    assert env.power_w == pytest.approx(DIRECT_W)


@pytest.mark.parametrize(
    ("allocation", "cause"),
    [
        (Allocation([0, 0], [0, 0], [0.5, 0.5]), "serves several pairs"),
        (Allocation([0, 0], [-1, 0], [0.6, 0.6]), "sum to more than 1"),
        (Allocation([0, 1], [-1, 0], [1, 1]), "closed to its relay"),
        (Allocation([0, 5], [-1, -1], [1, 1]), "no such channel"),
        (Allocation([0, 0], [-1, 0], [0.01, 0.99]), "too small for the power cap"),
        (Allocation([0], [-1], [1]), "has 1 pairs"),
        ([0, 0], "must be an Allocation"),
    ],
)
def test_an_infeasible_allocation_is_refused_and_changes_nothing(allocation, cause):
    network = line_network(3, channels=2, max_power_w=30, relay_channels=[[True, False]])
    env, twin = (play_actions(network, [0, 1], blocking_power_w=100)[0] for _ in range(2))
    with pytest.raises(InputError, match=cause):
        env.reconfigure(allocation)
    assert_same(env.step(0), twin.step(0))
    assert env.totals == twin.totals


def test_a_controller_may_drop_pairs_only_where_a_policy_could():
    dropped = Allocation([-1], [-1], [0])
    with pytest.raises(InputError, match="not served"):
        play_actions(line_network(2), [0])[0].reconfigure(dropped)
    env, _ = play_actions(line_network(2), [0], admission_control=True, blocking_power_w=100)
    env.reconfigure(dropped)
    assert env.step(0)[1] == pytest.approx(-100 - DIRECT_W)


def test_after_a_controller_fails_the_episode_needs_a_reset():
    env = ESCCEnv(line_network(2, arrival_s=[0, 1], horizon_s=2))
    env.controller = lambda _: 1 / 0
    env.reset()
    with pytest.raises(ZeroDivisionError):
        env.step(0)
    with pytest.raises(ResetNeeded, match="controller"):
        env.step(0)
    env.controller = None
    assert play(env, lambda *_: 0) > 0


@pytest.mark.parametrize(
    ("change", "options", "fault"),
    [
        ({}, {}, None),
        ({"source_power_w": [0.92]}, {}, "below its rate"),
        ({"relay_power_w": [0.86]}, {}, "below its rate"),
        ({"share": [0.99]}, {}, "below its rate"),
        ({"source_power_w": [2.1]}, {}, "above the cap"),
        ({"share": [0.9], "source_power_w": [2], "relay_power_w": [2]}, {"frames": 4}, "frame"),
        ({"channel": [1]}, {}, "closed to it"),
        ({"channel": [-1], "relay": [-1], "share": [0]}, {"allow_unserved": True}, "transmits"),
    ],
)
def test_the_checker_finds_each_kind_of_fault(change, options, fault):
    network = line_network(channels=2, max_power_w=2, pair_channels=[[True, False]])
    good = {"channel": [0], "relay": [0], "share": [1], "source_power_w": [0.93]}
    allocation = Allocation(**good | {"relay_power_w": [0.872]} | change)
    faults = check_allocation(network, allocation, **options)
    assert fault in " ".join(faults) if fault else faults == []


@pytest.mark.parametrize("sharing", ["optimal", "paper"])
def test_a_controller_may_leave_the_shares_to_the_sharing_rule(sharing):
    network = line_network(3, relays=0, channels=2, rate_mbps=[1, 5, 2])
    env = ESCCEnv(network, time_sharing=sharing)
    env.controller = lambda env: Allocation([1, 1, 0], [-1, -1, -1])
    energy = play(env, lambda *_: 0)

    def power(share):
        return 100 * (2 ** (0.05 / share) + 2 ** (0.25 / (1 - share)) + 2**0.1 - 3)

    best = minimize_scalar(power, bounds=(0.01, 0.99), options={"xatol": 1e-9}).x
    share = best if sharing == "optimal" else 0.5
    assert env.allocation().share == pytest.approx([share, 1 - share, 1], abs=1e-6)
    assert energy == pytest.approx(power(share))


def test_pairs_that_no_shares_could_fit_are_refused():
    env = ESCCEnv(line_network(3, relays=0, channels=3, max_power_w=10), blocking_power_w=100)
    env.reset()
    env.step(0)
    env.step(1)
    before = env.allocation()
    with pytest.raises(InputError, match="channel 2: its pairs do not fit under the power cap"):
        env.reconfigure(Allocation([2, 2], [-1, -1]))
    assert env.allocation() == before
