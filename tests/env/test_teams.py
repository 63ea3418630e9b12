"""Pairs as agents, against a reference that is built from copies of ESCC-v0."""

import copy
import itertools
import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import vector

import escc_env
from escc_env import AgentColumn, ESCCEnv, InputError, TeamEnv, TeamVectorEnv, load_scenario
from escc_solvers import bound_j, make_policy, team_policy
from extended import any_scenario, powered_scenario
from helpers import REFERENCE, assert_same, line_network, play, town
from warned import with_idle_fields

BRIEF = load_scenario("team", initial_pairs=4, relays=3, channels=3, horizon_s=4)


@with_idle_fields()
def reviewed_scenario(seed):
    """Most have reviews."""
    scenario = (powered_scenario if seed % 2 else any_scenario)(seed // 2)
    fields = {"review_interval_s": 1.0} if seed % 3 else {}
    return scenario.replace(observation="compact", initial_pairs=seed % 6, **fields)


def options_for(seed):
    return {"actions": "full"} if seed % 4 < 2 else {"size": (1 + seed % 2, 2)}


def random_actions(env, rng, illegal=0.0):
    masks = env.action_masks()
    return (np.maximum(masks, rng.random() < illegal) * (1 + rng.random(masks.shape))).argmax(-1)


def random_steps(env, seed, illegal=0.1):
    rng, done = np.random.default_rng(seed), False
    while not done:
        step = env.step(random_actions(env, rng, illegal))
        done = step[2]
        yield step


def applied(info):
    """The step's actions of ESCC-v0, in order."""
    return info["action"][np.argsort(info["turn"])][np.sort(info["turn"]) >= 0].tolist()


@pytest.mark.parametrize("row", json.loads((REFERENCE / "rules" / "team.json").read_text()))
def test_grc_together_matches_the_independent_implementation(row):
    env = ESCCEnv(escc_env.load_network(REFERENCE / "rules" / row["network"]), **row["rules"])
    assert play(env, make_policy("grc", env, **row["options"])) == pytest.approx(
        row["energy_j"], rel=1e-5
    )
    assert env.totals.moved_pairs == row["moved_pairs"]


@pytest.mark.parametrize("seed", range(72))
def test_a_teams_play_is_one_of_escc_v0_and_its_own_rewards_sum_to_the_energy(seed):
    scenario = reviewed_scenario(seed)
    team, plain = TeamEnv(scenario, reward="own", **options_for(seed)), ESCCEnv(scenario)
    (seen, before), _ = team.reset(seed=seed), plain.reset(seed=seed)
    assert seen in team.observation_space
    for seen, rewards, done, _, info in random_steps(team, seed):
        steps = [plain.step(action) for action in applied(info) or [0]]
        assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [done]
        energy_j = -sum(step[1] for step in steps)
        assert [info["energy_j"], -rewards.sum()] == pytest.approx([energy_j] * 2, rel=1e-9)
        assert np.array_equal(info["turn"] >= 0, before["chooses"])
        assert not rewards[before["pair"] < 0].any()
        order = before["pair"][np.argsort(info["turn"])][np.sort(info["turn"]) >= 0]
        assert (np.diff(order) > 0).all()
        rows = seen["observation"] if isinstance(seen, dict) else seen
        assert np.array_equal(rows[:, AgentColumn.CHOOSES], info["chooses"])
        assert np.array_equal(rows[:, AgentColumn.SEATED], info["pair"] >= 0)
        assert not rows[~info["chooses"], 2:].any()
        assert seen in team.observation_space
        assert team.state() in team.state_space
        for seat in np.flatnonzero((info["pair"] != before["pair"]) & (info["pair"] >= 0)):
            assert (info["pair"][:seat] >= 0).all()  # a newcomer took the lowest free seat
        before = info
    assert team.totals.energy_j == plain.totals.energy_j
    assert bound_j(team) <= team.totals.energy_j * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_each_agent_sees_the_network_of_before_the_round(seed):
    """As in ESCC-v0 if all before it stay, which under the paper's rule would move shares."""
    scenario = reviewed_scenario(seed).replace(time_sharing="optimal")
    team, plain = TeamEnv(scenario, actions="full"), ESCCEnv(scenario)
    (seen, info), (_, own) = team.reset(seed=seed), plain.reset(seed=seed)
    steps, done = random_steps(team, seed, illegal=0), False
    while info["chooses"].any() and not done:
        staying, added_w, shown = copy.deepcopy(plain), team.added_power_w(), own
        for seat in sorted(np.flatnonzero(info["chooses"]), key=info["pair"].__getitem__):
            assert np.array_equal(seen["action_mask"][seat], shown["action_mask"])
            assert added_w[seat] == pytest.approx(staying.added_power_w(), rel=1e-6, abs=1e-9)
            stay = shown.get("current_action", -1)
            shown = staying.step(stay if stay >= 0 else staying.encode(None))[-1]
        seen, _, done, _, info = next(steps)
        own = [plain.step(action) for action in applied(info)][-1][-1]


def test_under_the_papers_rule_the_others_keep_their_shares():
    """Pairs 0 to 2 have a third each. With pair 0 put back, pair 2 finds the others at a half."""
    network = line_network(3, relays=0, rate_mbps=[2, 4, 8], horizon_s=2)
    env = TeamEnv(network, actions="full", review_interval_s=1, time_sharing="paper")
    env.reset(seed=0)
    for _ in range(3):
        env.step([0, 0, 0])
    noise_w = 1 / (network.link_gains()[0, 0] / network.noise_w)

    def power_w(*rates):
        return sum(noise_w * (2 ** (rate * len(rates) / 20) - 1) for rate in rates)

    expected = [power_w(2, 4, 8) - power_w(*others) for others in ((4, 8), (2, 8), (2, 4))]
    assert env.added_power_w()[:, 0] == pytest.approx(expected)


def at_the_first_round(**options):
    """Two pairs alone on narrow channels, beside a free relay and a wide, empty channel."""
    network = line_network(2, channels=3, bandwidth_mhz=[5, 5, 30], horizon_s=2)
    env = TeamEnv(network, actions="full", review_interval_s=1, switch_energy_j=0.5, **options)
    env.reset(seed=0)
    env.step([env.encode(0), 0])
    assert env.step([0, env.encode(1)])[-1]["chooses"].all()
    return env


def test_pairs_herd_and_one_whose_relay_is_gone_stays():
    env = at_the_first_round()
    info = env.step([env.encode(2)] * 2)[-1]
    assert env.allocation().channel.tolist() == [2, 2]
    assert (info["switch_energy_j"], info["refused"].tolist()) == (1.0, [False, False])
    env = at_the_first_round(invalid_action="raise")
    info = env.step([env.encode(2, 0)] * 2)[-1]
    assert info["action"].tolist() == [env.encode(2, 0), env.encode(1)]
    assert (info["refused"].tolist(), env.totals.invalid_actions) == ([False, True], 0)


def test_the_three_rewards_by_hand():
    def power_w(mhz):
        return 100 * (2 ** (2 / mhz) - 1)  # 1000 m at the default noise

    rewards = {}
    for reward, channels in itertools.product(("default", "own", "charged"), ((2, 2), (2, 1))):
        env = at_the_first_round(**{} if reward == "default" else {"reward": reward})
        rewards[reward, channels[1]] = -env.step([env.encode(k) for k in channels])[1]
    assert rewards["own", 1] == pytest.approx([0.5 + power_w(30), power_w(5)])
    assert rewards["default", 2] == pytest.approx([1 + 2 * power_w(15)] * 2)
    assert rewards["charged", 2][0] == rewards["charged", 2][1]
    # Each rises by what the network pays for it, in one unit.
    crowding_j = 2 * power_w(15) - 2 * power_w(30)
    moving_j = 0.5 + 2 * power_w(15) - power_w(30) - power_w(5)
    rises = rewards["charged", 2] - rewards["charged", 1]
    assert rises[0] / rises[1] == pytest.approx(crowding_j / moving_j)


@pytest.mark.parametrize("name", ["paper", "harsh", "batteries"])
def test_without_reviews_the_chooser_gets_the_charged_reward_of_escc_v0(name):
    team, plain = (kind(name, horizon_s=5, reward="charged") for kind in (TeamEnv, ESCCEnv))
    team.reset(seed=1), plain.reset(seed=1)
    for _, rewards, *_, info in random_steps(team, 0):
        assert np.array_equal(rewards, (info["turn"] == 0) * plain.step(*applied(info))[1])


def test_a_newcomer_is_charged_at_once():
    network = line_network(2, channels=2, bandwidth_mhz=[5, 30], horizon_s=2)
    charged = []
    for channel in (0, 1):
        env = TeamEnv(network, actions="full", review_interval_s=1, reward="charged")
        env.reset(seed=0)
        _, rewards, *_, info = env.step([env.encode(channel), 0])
        assert (info["elapsed_s"], rewards[1]) == (0, 0)
        charged.append(rewards[0])
    assert charged[0] < charged[1]


@pytest.mark.parametrize("options", [{}, {"actions": "full"}], ids=str)
def test_no_agent_sees_another_pairs_links(options):
    """Pair 0 sends directly, so its links to the relays show in nothing that is broadcast."""
    network = escc_env.generate("static", 3, initial_pairs=3, relays=3, channels=2, horizon_s=3)
    gains, seen = network.link_gains(), []
    for factor in (1, 30):
        changed = gains.copy()
        changed[0, 1:] *= factor
        env = TeamEnv(network.with_gains(changed), review_interval_s=1, **options)
        steps = [env.reset(seed=0)] + [env.step([0, 0, 0]) for _ in range(4)]
        assert steps[-1][-1]["chooses"].all()
        seen.append(np.array([s[0]["observation"] if options else s[0] for s in steps]))
    assert np.array_equal(seen[0][:, 1:], seen[1][:, 1:])
    assert not np.array_equal(seen[0][:, 0], seen[1][:, 0])


def row_of(value, env):
    return {k: row_of(v, env) for k, v in value.items()} if isinstance(value, dict) else value[env]


@pytest.mark.parametrize("seed", range(24))
def test_the_batch_equals_single_environments(seed):
    scenario = town if seed % 8 == 7 else reviewed_scenario(seed)
    options = options_for(seed) | {"reward": ("charged", "own", "energy")[seed % 3]}
    mode = ("NextStep", "SameStep")[seed // 12]
    envs = gymnasium.make_vec(
        "ESCC-Team-v0", 3, scenario=scenario, autoreset_mode=mode, threads=1 + seed % 2, **options
    )
    singles = [gymnasium.make("ESCC-Team-v0", scenario=scenario, **options) for _ in range(3)]
    rng, ended, seen = np.random.default_rng(seed), [False] * 3, envs.reset(seed=seed)[0]
    for n, single in enumerate(singles):
        assert_same(single.reset(seed=seed + n)[0], row_of(seen, n))
    for _ in range(30):
        actions = random_actions(envs, rng, 0.1)
        seen, rewards, terminated, _, info = envs.step(actions)
        assert seen in envs.observation_space
        for n, single in enumerate(singles):
            if ended[n]:
                (own_seen, own), own_rewards, done = single.reset(), np.zeros(envs.seats), False
            else:
                own_seen, own_rewards, done, _, own = single.step(actions[n])
            if done and mode == "SameStep":
                assert_same(own_seen, info["final_obs"][n])
                own_seen, own = single.reset()
            ended[n] = done and mode == "NextStep"
            assert_same((own_seen, own_rewards), (row_of(seen, n), rewards[n]))
            assert done == terminated[n]
            assert all(np.array_equal(value, info[key][n]) for key, value in own.items())
            assert_same(single.unwrapped.state(), envs.state()[n])


@pytest.mark.parametrize("seed", range(24))
def test_team_policy_plays_as_the_team_does(seed):
    scenario, options = reviewed_scenario(seed), options_for(seed)

    def act(seen):
        """Any change of what an agent sees would change its choice."""
        rows = seen["observation"] if isinstance(seen, dict) else seen
        hashes = rows.view(np.uint32).sum(-1, np.int64)
        if not isinstance(seen, dict):
            return hashes % team.action_space.nvec[0]
        noise = np.sin(hashes[..., None] % 1000 * np.arange(seen["action_mask"].shape[-1]))
        return (seen["action_mask"] * (2 + noise)).argmax(-1)

    team = TeamEnv(scenario, **options)
    energies = [play(team, lambda seen, _: act(seen), seed + n)[0] for n in range(3)]
    envs = escc_env.ESCCVectorEnv(3, scenario)
    policy, (seen, info), spent = team_policy(act, envs, **options), envs.reset(seed=seed), {}
    while len(spent) < 3:
        seen, _, ended, _, info = envs.step(policy(seen, info))
        spent = {n: envs.totals(n).energy_j for n in np.flatnonzero(ended)} | spent
    assert [spent[n] for n in range(3)] == pytest.approx(energies, rel=1e-12)


@pytest.mark.parametrize("reward", ["own", "charged"])
def test_copies_forks_and_pictures_change_nothing(reward):
    scenario = BRIEF.replace(arrival_rate=1, mean_stay_s=2)
    env, shown = (TeamEnv(scenario, mode, reward=reward) for mode in (None, "ansi"))
    env.reset(seed=0), shown.reset(seed=0)
    for step, same in itertools.islice(zip(random_steps(env, 0), random_steps(shown, 0)), 7):
        assert_same(step, same)
        assert "J so far" in shown.render()
    fork, forks = env.fork(1), env.fork(0, 2)
    assert_same(fork.observe()[0], env.observe()[0])
    assert_same(forks.step(np.ones((2, env.seats), int))[1][1], fork.step([1] * env.seats)[1])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    rest = list(random_steps(env, 1))
    for other in copies:
        assert_same(list(random_steps(other, 1)), rest)


def test_a_picture_shows_a_round():
    env = TeamEnv(BRIEF, "rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(5):
        env.step([0] * 4)
    assert (env.render() != first).any()


def test_there_are_as_many_seats_as_pairs_can_come():
    network = line_network(3).with_traffic([0, 1, 2], [1.5, 3, 3], horizon_s=3)
    assert [TeamEnv(s).seats for s in ("team", network, [network, line_network(4)])] == [10, 2, 4]
    assert TeamEnv("paper", seats=12).action_space.shape == (12,)
    env = TeamEnv(network)
    infos = [env.reset(seed=0)[1], env.step([0, 0])[-1], env.step([0, 0])[-1]]
    assert [info["pair"].tolist() for info in infos] == [[0, -1], [0, 1], [2, 1]]
    with pytest.raises(InputError, match="seats: 1 are too few, as 2 pairs"):
        TeamEnv(network, seats=1)


@pytest.mark.parametrize("batch", [(), (2,)])
def test_a_pair_without_a_seat_stops_the_episode(batch):
    env = (TeamVectorEnv if batch else TeamEnv)(*batch, lambda rng: line_network(3), seats=2)
    actions = np.zeros((*batch, 2), int)
    for _ in range(2):
        env.reset(seed=0)
        env.step(actions)
        for _ in range(2):
            with pytest.raises(InputError, match="seats: more than 2 pairs"):
                env.step(actions)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"actions": "some"}, "unknown actions"),
        ({"actions": "full", "size": (1, 1)}, "size: is the shortlist's"),
        ({"reward": "mine"}, "unknown reward"),
        ({"seats": 0}, "seats: must be"),
        ({"seats": 10**12}, "seats"),
        ({"observation": "full"}, "a team's agent has its own"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        TeamEnv(**options)


def test_bad_actions_are_named_and_change_nothing():
    env, envs = TeamEnv(BRIEF, actions="full", invalid_action="raise"), TeamVectorEnv(2, BRIEF)
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 4), int))
    env.reset(seed=0), envs.reset(seed=0)
    for bad in (0, [0] * 3, [0.0] * 4, [0, 0, 0, [0]], None, {"pair_0": 0}):
        with pytest.raises(InputError, match=r"of shape \(4,\)"):
            env.step(bad)
    with pytest.raises(InputError, match=r"pair_0: action 12 \(block\) is illegal"):
        env.step([12, 0, 0, 0])
    with pytest.raises(InputError, match="environment 1, pair_2: the action must be from 0 to 6"):
        envs.step([[0] * 4, [0, 0, 7, 0]])
    assert env.totals.decisions == envs.totals(0).decisions == 0
    with pytest.raises(InputError, match="together=True"):
        make_policy("grc", env)
    env.controller = lambda env: None
    with pytest.raises(InputError, match="choose for themselves"):
        env.step([0] * 4)


@pytest.mark.parametrize("wrapper", [vector.RecordEpisodeStatistics, vector.NormalizeReward])
def test_wrappers_that_need_one_reward_refuse_the_batch_and_their_advice_works(wrapper):
    envs = escc_env.TeamVectorEnv(4, escc_env.load_scenario("team", initial_pairs=4, horizon_s=2))
    with pytest.raises(InputError, match=f"{wrapper.__name__}: needs one reward .*TransformReward"):
        wrapper(vector.ClipReward(envs, -9, 9)).reset(seed=0)
    wrapped = wrapper(vector.TransformReward(envs, lambda rewards: rewards[:, 0]))
    wrapped.reset(seed=0)
    assert wrapped.step(np.zeros((4, 4), int))[1].shape == (4,)
