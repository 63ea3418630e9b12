"""Agents under reviews, gains by channel, the radiated objective and circuits."""

import warnings

import numpy as np
import pytest
from stable_baselines3 import PPO

import escc_env
from escc_agents import export_agent, load_agent, train
from escc_agents.estimates import estimates_of
from escc_agents.training.mixture import Mixture
from escc_agents.training.trials import UNTRIED, Trier
from escc_agents.training.vec_env import ESCCVecEnv
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, ESCCVectorEnv, InputError, ShortlistEnv, load_scenario
from escc_env.support.digests import digest
from escc_experiments import evaluate
from escc_experiments.running.named_policies import resolve
from escc_solvers import VALIDATION_SEEDS, make_policy
from helpers import RELEASES, TRAINED, assert_same, legal_action, play

SMALL = {"envs": 16, "validation_episodes": 2}
WITH_REVIEWS = RELEASES[1] / "agent-3.npz"
COSTS = {"objective": "radiated", "circuit_power_w": 0.1}
unwarned = pytest.mark.filterwarnings("error")


def midway(scenario, steps=30):
    envs = ESCCVectorEnv(32, scenario)
    policy, (observation, _) = make_policy("grc", envs), envs.reset(seed=0)
    for _ in range(steps):
        observation, *_ = envs.step(policy(observation))
    return envs, observation


@pytest.mark.parametrize(
    "fields", [{}, {"objective": "radiated"}, {"circuit_power_w": 0.5}, COSTS], ids=str
)
@pytest.mark.parametrize("preset", ["crowded", "fading"])
def test_estimates_follow_each_channels_gains_and_the_objective(preset, fields):
    envs, observation = midway(load_scenario(preset, **fields))
    e, true = estimates_of(observation, 1.0), envs.added_power_w()[:, :-1]
    estimate = (e.alone + e.sharing + e.circuits).reshape(true.shape)
    assert np.quantile(abs(estimate[true < 5] / true[true < 5] - 1), 0.9) < 0.02


def test_permuting_channels_or_relays_permutes_the_scores_under_review():
    (envs, seen), rng = midway("fading"), np.random.default_rng(0)
    agent, channels, relays = load_agent("general", envs, trust=1), *map(rng.permutation, (10, 10))
    actions = np.append(np.arange(110).reshape(10, 11)[channels][:, [0, *(relays + 1)]], 110)
    links = np.append(0, np.arange(1, 21).reshape(10, 2)[relays])
    orders = {"channels": channels, "relays": relays, "review_relays": relays}
    orders |= {"mask": actions, "review_action": actions}
    shuffled = seen | {name: seen[name][:, order] for name, order in orders.items()}
    shuffled["request_links"] = seen["request_links"][:, channels][:, :, links]
    assert seen["review_action"].any()
    assert agent.scores(shuffled) == pytest.approx(agent.scores(seen)[:, actions], 1e-3, 1e-3)


def test_padding_in_a_mixture_changes_no_score():
    scenarios = [
        load_scenario("fading", relays=3, channels=4),
        load_scenario("mobile", relays=0, channels=2),
        load_scenario(relays=5, channels=3, **COSTS),
    ]
    parts = [ESCCVecEnv(1, scenario) for scenario in scenarios]
    mixture, agent = Mixture(parts, scenarios), load_agent(WITH_REVIEWS, ESCCEnv("fading"))
    singles, rng = list(map(ESCCEnv, scenarios)), np.random.default_rng(0)
    mixture.seed(0)
    padded, own = mixture.reset(), [env.reset(seed=n)[0] for n, env in enumerate(singles)]
    for _ in range(14):
        scores, actions = agent.scores(padded), legal_action(rng, padded["mask"])
        for n, env in enumerate(singles):
            legal, own_legal = (
                np.flatnonzero(mask) for mask in (padded["mask"][n], own[n]["mask"])
            )
            assert scores[n, legal] == pytest.approx(agent.scores(own[n])[own_legal], 1e-3, 1e-3)
            own[n] = env.step(own_legal[legal == actions[n]][0])[0]
        padded = mixture.step(actions)[0]


@pytest.mark.filterwarnings("error", "ignore:.* did not learn")
@pytest.mark.parametrize(
    "fields",
    [
        {"relays": 0, "channels": 1},
        {"area_m": 0, "switch_energy_j": 0, "admission_control": True},
        {"area_m": 1e8, "max_rate_mbps": 1e9, **COSTS},
        {"noise_w": 1e-25, "circuit_power_w": 1e6, "switch_energy_j": 1e6},
        {"review_interval_s": None, "rician_k": 0, **COSTS},
    ],
    ids=str,
)
def test_scores_stay_finite_and_actions_legal_at_the_extremes(fields):
    env = ESCCEnv("fading", horizon_s=2.5, invalid_action="raise", **fields)
    agent = load_agent(WITH_REVIEWS, env)

    def policy(observation, info):
        assert np.isfinite(agent.scores(observation)).all()
        return agent(observation)

    assert play(env, policy) >= 0


def test_an_agents_results_are_known_by_its_weights():
    (policy,) = resolve({"it": TRAINED}, [ESCCEnv()], False)
    assert policy.fingerprint == digest(TRAINED.read_bytes())


@pytest.mark.parametrize(
    ("agent", "preset", "fields", "words"),
    [
        (TRAINED, "paper", COSTS, "plays with the radiated objective and circuit power, but"),
        (TRAINED, "paper", {"speed_m_s": 1}, "links that change, but was trained on the"),
        (TRAINED, "harsh", {"rician_k": 3}, "plays with gains by channel, but"),
        (WITH_REVIEWS, "fading", {"circuit_power_w": 1}, "trained with gains by channel, links"),
        (TRAINED, "mobile", {}, "trained.npz did not learn this task"),
    ],
)
def test_an_agent_warns_once_of_rules_that_it_did_not_learn(agent, preset, fields, words):
    with pytest.warns(UserWarning, match=words) as caught:
        evaluate({"agent": agent}, preset, 2, horizon_s=2, **fields)
    assert len(caught) == 1


def test_the_warning_reaches_the_user_of_the_command(escc):
    options = ["--policies", TRAINED, "--episodes", 2, "--set", "objective=radiated"]
    code, _, err = escc("compare", *options)
    assert (code, err.count("trained.npz did not learn")) == (0, 1)


@pytest.mark.parametrize("network", ["scoring", "stock", "shortlist"])
def test_every_network_trains_on_the_optional_keys_and_knows_its_task(network, tmp_path):
    scenario = load_scenario("fading", horizon_s=3, **COSTS)
    train(tmp_path, scenario, steps=512, network=network, **SMALL)
    env = ESCCEnv(scenario)
    with warnings.catch_warnings(action="error"):
        zipped = load_agent(tmp_path / "model.zip", env, allow_pickle=True)
        assert play(env, load_agent(tmp_path, env)) == pytest.approx(play(env, zipped))
    unlearned = load_scenario(scenario, circuit_power_w=0)
    with pytest.warns(UserWarning, match=r"model\.zip did not learn this task") as caught:
        assert not evaluate([tmp_path / "model.zip"], unlearned, 2, allow_pickle=True).failures
    assert len(caught) == 1
    if network == "scoring":
        with pytest.warns(UserWarning, match="plays on the paper's model"):
            load_agent(tmp_path, ESCCEnv())
    else:
        with pytest.raises(InputError, match=r"same keys|with reviews"):
            load_agent(tmp_path, ESCCEnv())


@unwarned
def test_an_exported_model_knows_the_task_of_its_environment(tmp_path):
    env = ShortlistEnv(speed_m_s=1, **COSTS)
    export_agent(PPO("MlpPolicy", env), tmp_path / "agent.npz")
    load_agent(tmp_path / "agent.npz", env)
    with pytest.warns(
        UserWarning, match="trained with the radiated objective, circuit power and l"
    ):
        load_agent(tmp_path / "agent.npz", ESCCEnv())


def test_a_shortlist_run_refuses_scenarios_with_and_without_reviews(tmp_path):
    with pytest.raises(InputError, match="all or none must have reviews"):
        train(tmp_path, ["paper", "mobile"], network="shortlist")


@unwarned
@pytest.mark.slow
def test_a_short_run_beats_grc_under_the_radiated_objective_with_circuits(tmp_path):
    train(tmp_path, steps=60_000, envs=128, validation_episodes=2, **COSTS)
    result = evaluate({"grc": "grc", "mine": tmp_path}, "paper", 1024, VALIDATION_SEEDS[0], **COSTS)
    assert result.excess("mine", "grc").high < 0


def test_a_trial_gives_the_energy_of_playing_on_with_tuned():
    """On a replay it meets the true future, for three seconds, and relays cost 0.7 of the price."""
    network = escc_env.generate("fading", 3)
    spent = []
    for choice in (0, -1):
        envs = ESCCVectorEnv(1, network)
        greedy, (observation, info) = make_policy("grc", envs), envs.reset(seed=0)
        for _ in range(25):
            observation, *_, info = envs.step(greedy(observation))
        actions = np.flatnonzero(observation["mask"][0])[[0, -1]]
        assert info["time_s"][0] % 1 == 0  # so the trial ends at a review
        trier = Trier(envs)
        (joules,), (seconds,) = trier(np.array([[actions[0], UNTRIED, actions[1]]]))
        relay_w, *others_w = trier.prices()[0, :4]
        prices = dict(zip(("channel_price_w", "move_price_w", "mhz_price_w"), others_w))
        priced = make_policy("priced", envs, relay_price_w=0.7 * relay_w, **prices)
        action, until_s, total = actions[[choice]], info["time_s"][0] + 3, 0.0
        while info["time_s"][0] < until_s:
            observation, reward, *_, info = envs.step(action)
            total, action = total - reward[0], priced(observation)
        spent.append(total)
    assert (seconds, *joules) == pytest.approx([3, 0, 0, spent[1] - spent[0]])


@unwarned
def test_fitting_to_rollouts_repeats_resumes_and_leaves_a_zip(tmp_path):
    scenarios = [
        load_scenario(name, relays=n, horizon_s=4) for name, n in (("mobile", 2), ("fading", 3))
    ]
    for name, steps in (("a", 128), ("b", 128), ("a", 256), ("b", 256)):
        curve = train(tmp_path / name, scenarios, steps=steps, algorithm="rollouts", **SMALL)
    a, b = (load_weights(tmp_path / name / "agent.npz").arrays for name in "ab")
    assert_same(a, b)
    assert (curve[-1]["steps"], a["option_effects"].any()) == (256, True)
    env = ESCCEnv(scenarios[0])
    zipped = load_agent(tmp_path / "a" / "model.zip", env, allow_pickle=True)
    assert play(env, zipped) == play(env, load_agent(tmp_path / "a", env))
    with pytest.raises(InputError, match="rollouts needs"):
        train(tmp_path / "c", "paper", algorithm="rollouts", network="stock")
