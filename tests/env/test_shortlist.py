import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import escc_env
from escc_env import ESCCEnv, InputError, Network, ShortlistEnv
from escc_env.views.shortlist import ShortlistSize, size_from_spaces
from escc_solvers import make_policy, shortlist_policy
from helpers import PRESETS, assert_same, line_network, play, random_scenario, town

ID = "escc_env:ESCC-Shortlist-v0"
SCENARIOS = [
    *PRESETS,
    town,
    *(random_scenario(n).replace(observation="compact") for n in range(40)),
]


def planned_w(env):
    """What each action adds with no margin and no cap, by which the shortlist ranks them."""
    if not (levels := env.scenario.margins_db):
        return env.added_power_w()
    state, placed, added_w = env.network_state(), env.snapshot(), env.added_power_w()
    gains = np.concatenate([placed.link_gains(), [state["request_link_gains"]]])
    together = Network(
        rate_mbps=[*placed.rate_mbps, state["request_rate_mbps"]],
        bandwidth_mhz=placed.bandwidth_mhz,
        direct_gain=gains[:, 0],
        source_relay_gain=gains[:, 1::2],
        relay_destination_gain=gains[:, 2::2],
    )
    plain = ESCCEnv(together)
    plain.reset()
    for pair in env.allocation().to_rows():
        plain.step(plain.encode(pair["channel"], pair["relay"]))
    return np.append(np.tile(plain.added_power_w()[:-1], len(levels)), added_w[-1])


def by_sorting(added, options, size):
    """What each place should add, from every action's power."""
    table = np.sort(added[:-1].reshape(-1, options).T, axis=1)
    ways = [table[0], *sorted(table[1:], key=lambda row: row[0])][: 1 + size[0]]
    cheapest = table.min() if table.min() < np.inf else added[-1]
    ways += [np.array([np.inf])] * (1 + size[0] - len(ways))
    expected = []
    for row in ways:
        legal = row[row < np.inf][: size[1]].tolist() or [cheapest]
        expected += legal + legal[:1] * (size[1] - len(legal))
    return expected


@pytest.mark.parametrize("n", range(len(SCENARIOS)))
def test_it_lists_the_cheapest_legal_choices_of_the_same_episode(n):
    size = [(2, 2), (1, 1), (1, 4), (3, 3)][n % 4]
    env = ShortlistEnv(SCENARIOS[n], size=size)
    full = ESCCEnv(SCENARIOS[n], invalid_action="raise")
    rng = np.random.default_rng(n)
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        full.reset(seed=seed)
        done = False
        while not done:
            assert observation in env.observation_space
            added, listed = planned_w(full), env.shortlist()
            # Relays that tie on their best channel may differ on others. The first listed wins.
            for ways in range(1, 2 + size[0]):
                added[np.unique(listed[: ways * size[1]])] *= 1 - 1e-12
            levels = len(full.scenario.margins_db or [0])
            once = np.append(added[: len(added) // levels - (levels == 1)], added[-1])
            expected = by_sorting(once, full.scenario.relays + 1, size)
            if full.scenario.review_interval_s:
                stay = full.observe()[1]["current_action"]
                expected += [added[stay] if stay >= 0 else added.min()]
            expected = expected * levels + [added[-1]] * full.scenario.admission_control
            assert added[listed] == pytest.approx(expected, rel=1e-9)
            place = rng.integers(env.action_space.n)
            observation, reward, done, _, info = env.step(place)
            _, true_reward, ended, _, _ = full.step(info["action"])
            assert (info["action"], reward, -info["energy_j"]) == (
                listed[place],
                *[true_reward] * 2,
            )
            assert done == ended


def test_the_observation_matches_a_hand_calculation():
    network = line_network(2, channels=2, bandwidth_mhz=[20, 40], horizon_s=10)
    observation, _ = ShortlistEnv(network, size=(1, 2)).reset()
    direct, relayed = 100, (0.32 - 0.01) / 0.16**2
    load = 2 * np.log(2) / 30
    unit = load * np.mean(np.sqrt([direct, relayed])) ** 2
    added = [direct * (2**b - 1) for b in (0.05, 0.1)] + [relayed * (4**b - 1) for b in (0.05, 0.1)]

    def squashed(x):
        return x / (1 + x)

    expected = []
    for n, excess in enumerate((np.array(added) - min(added)) / unit):
        expected += [min(excess, 4), squashed(5 * excess), 0, 0, n // 2]
    expected += [squashed(load * (direct - 2 * relayed) / unit), squashed(unit / (load * relayed))]
    expected += [squashed(min(added) / unit), 1, 1 / 2, 0, 0, squashed(1 / 2), 1, squashed(1 / 4)]
    assert observation == pytest.approx(expected, rel=1e-6)


def test_nothing_depends_on_the_scale_of_power_or_on_the_size():
    scale = 2.0**-20
    quiet = {"noise_w": 1e-10 * scale, "max_power_w": 5 * scale, "blocking_power_w": 20 * scale}
    options = {"admission_control": True, "reward": "charged"}
    envs = [ShortlistEnv("harsh", **options, **fields) for fields in ({}, quiet)]
    for env in envs:
        env.reset(seed=0)
    for step in range(40):
        (loud, reward, *_), (soft, other, *_) = (env.step(step % 7) for env in envs)
        assert (*soft, other) == pytest.approx((*loud, reward), abs=1e-5)
    assert ShortlistEnv(relays=0, channels=1).observation_space == ShortlistEnv().observation_space


def test_nothing_observed_depends_on_the_future():
    calm = escc_env.generate("static", 0, horizon_s=20)
    busy = calm.with_traffic([0] * 10 + [5] * 30, [1] * 10 + [9] * 30)
    envs = [ShortlistEnv(network) for network in (calm, busy)]
    assert_same(*(env.reset()[0] for env in envs))
    for step in range(9):
        assert_same(*(env.step(step % 6)[0] for env in envs))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("scenario", "threads"), [("paper", 1), ("harsh", 2), (town, 1)])
@pytest.mark.parametrize("reward", [{}, {"reward": "charged"}], ids=["default", "charged"])
def test_the_native_batch_equals_single_environments(reward, scenario, threads, mode):
    if mode != "NextStep" and not hasattr(gymnasium.vector, "AutoresetMode"):
        pytest.skip("Gymnasium 1.0 has one mode to compare with")
    native = gymnasium.make_vec(
        ID, 5, scenario=scenario, threads=threads, autoreset_mode=mode, **reward
    )
    options = {} if mode == "NextStep" else {"autoreset_mode": native.metadata["autoreset_mode"]}
    sync = gymnasium.make_vec(ID, 5, "sync", options, scenario=scenario, **reward)
    assert isinstance(native, escc_env.ShortlistVectorEnv)
    assert_same(native.reset(seed=3), sync.reset(seed=3))
    for actions in np.random.default_rng(0).integers(6, size=(150, 5)):
        assert_same(native.step(actions), sync.step(actions))


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_checker_accepts_it_and_copies_go_on_alike():
    env = gymnasium.make(ID, scenario="static", render_mode="ansi").unwrapped
    check_env(env)
    env.reset(seed=0)
    env.step(3)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    step = env.step(2)
    for twin in twins:
        assert_same(twin.step(2), step)
        assert twin.render() == env.render()


@pytest.mark.parametrize("scenario", ["harsh", town])
def test_a_policy_sees_in_escc_v0_what_it_sees_in_the_shortlist(scenario):
    seen = []

    def choose(rows):
        seen.extend(rows)
        return (rows.sum(1) * 1000).astype(int) % 6

    env, own = ESCCEnv(scenario), ShortlistEnv(scenario, reward="energy")
    policy = shortlist_policy(choose, env)
    energies = [play(env, policy, seed) for seed in range(4)]
    first, seen[:] = list(seen), []
    assert energies == [play(own, lambda row, _: choose(row[None])[0], seed) for seed in range(4)]
    assert_same(first, seen)


def test_the_spaces_tell_the_size():
    for relays, channels, *lists in np.ndindex(9, 9, 2, 2):
        size = ShortlistSize(relays + 1, channels + 1)
        ends = size.inputs(*lists), size.actions(*lists)
        assert size_from_spaces(*ends) == (size, *lists)


def assign(env, **fields):
    env.scenario = escc_env.load_scenario(**fields)


def started(env):
    env.reset()
    return env


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: ShortlistEnv(size=6), r"size: must be \(relays, channels\)"),
        (lambda: ShortlistEnv(size=(2, 0)), "size: its channels"),
        (lambda: ShortlistEnv(reward="charge"), "did you mean 'charged'"),
        (lambda: ShortlistEnv(observation="full"), "does not apply"),
        (lambda: started(ShortlistEnv()).step(6), "from 0 to 5"),
        (lambda: started(gymnasium.make_vec(ID, 2)).step(np.array([0, 6])), "from 0 to 5"),
        (lambda: assign(ShortlistEnv(), admission_control=True), "would change"),
        (lambda: make_policy("grc", ShortlistEnv()), "this policy plays ESCC-v0"),
        (lambda: play(e := ESCCEnv(), shortlist_policy(lambda _: [-1], e)), "from 0 to 5"),
    ],
)
def test_bad_input_is_named(fault, cause):
    with pytest.raises(InputError, match=cause):
        fault()


@pytest.mark.parametrize("name", ["ESCC-v0", "ESCC-Shortlist-v0"])
def test_torchrls_own_keywords_are_refused_in_the_words_that_it_expects(name):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make(name, frameskip=1)
