"""The bare network of `general`, the family that it learned on, and training on from it."""

import numpy as np
import pytest
import torch

import escc_env
from escc_agents import family, load_agent, train
from escc_agents.agent import GENERAL
from escc_agents.estimates import layout_of
from escc_agents.features import features_of
from escc_agents.own_scale import in_usual_band, own_unit_w
from escc_agents.scenario_family import draw_scenario
from escc_agents.scoring import SILENT_AT_FIRST, action_costs
from escc_agents.training.close_calls import kept_of, tried_costs
from escc_agents.training.trials import UNTRIED, Trier
from escc_agents.weights import AgentWeights, load_weights, save_weights
from escc_env import PRESETS, ESCCEnv, ESCCVectorEnv, InputError, Network, load_scenario
from escc_experiments import evaluate
from escc_solvers import VALIDATION_SEEDS, make_policy
from helpers import BARE, ROOT, TRAINED, line_network, play, town

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"steps": 128, "validation_episodes": 2}
TAKING_TURNS = [scenario for scenario in PRESETS.values() if not scenario.interference]
EVERYTHING = load_scenario(
    "outage", relays=3, horizon_s=3, objective="radiated", circuit_power_w=0.1, relay_battery_j=1
)


def mean_j(policy, scenario, episodes, **fields):
    result = evaluate({"it": policy}, scenario, episodes, VALIDATION_SEEDS[0], **fields)
    return result.energy_j("it").mean()


@pytest.mark.parametrize("scenario", [*TAKING_TURNS, EVERYTHING, town], ids=lambda _: "")
def test_it_plays_any_task_legally_and_alike_in_a_batch(scenario):
    envs = ESCCVectorEnv(3, scenario)
    agent, (seen, _) = load_agent("general", envs, trust=1), envs.reset(seed=0)
    for _ in range(25):
        actions, scores = agent(seen), agent.scores(seen)
        assert seen["mask"][range(3), actions].all()
        alone = agent.scores({name: array[1] for name, array in seen.items()})
        assert alone == pytest.approx(scores[1], rel=1e-3, abs=1e-3)
        seen = envs.step(actions)[0]


@pytest.mark.parametrize("name", ["paper", "batteries", "outage", "mobile", "fading"])
def test_it_beats_grc_at_home(name):
    result = evaluate(["grc", BARE], name, 64, VALIDATION_SEEDS[0])
    assert result.excess(BARE).high < -0.02


@pytest.mark.parametrize("factor", [1e-9, 2.9, 3.1, 1e9])
def test_its_energy_follows_the_noise(factor):
    scaled_j = mean_j(BARE, "paper", 128, noise_w=factor * PRESETS["paper"].noise_w)
    assert scaled_j / factor == pytest.approx(mean_j(BARE, "paper", 128), rel=0.005)


@pytest.mark.parametrize("name", ["paper", "mobile"])
@pytest.mark.parametrize(
    ("fields", "factor", "tolerance"),
    [
        ("min_rate_mbps max_rate_mbps min_bandwidth_mhz max_bandwidth_mhz", 0.02, 1e-3),
        ("min_rate_mbps max_rate_mbps min_bandwidth_mhz max_bandwidth_mhz", 7, 1e-3),
        ("noise_w", 2**-30, 1e-3),
        ("noise_w", 2**30, 1e-3),
        ("noise_w", 1e-9, 0.1),  # USUAL_COST is a rough logarithm, exact only for powers of 2
    ],
)
def test_no_feature_shows_the_unit_of_power_or_of_bandwidth(name, fields, factor, tolerance):
    scenario = PRESETS[name].replace(switch_energy_j=0)
    scaled = scenario.replace(**{f: factor * getattr(scenario, f) for f in fields.split()})
    both = [ESCCVectorEnv(2, s) for s in (scenario, scaled)]
    greedy, seen = make_policy("grc", both[0]), [envs.reset(seed=0)[0] for envs in both]
    for _ in range(14):
        one, other = (features_of(observation, None, True) for observation in seen)
        for part in ("context", "channels", "options", "alone", "sharing", "effects"):
            np.testing.assert_allclose(getattr(one, part), getattr(other, part), 5e-3, tolerance)
        actions = greedy(seen[0])
        seen = [envs.step(actions)[0] for envs in both]


def test_its_corrections_fade_as_its_inputs_grow_strange():
    envs, arrays = ESCCVectorEnv(8), load_weights(GENERAL).arrays
    greedy, (seen, _) = make_policy("grc", envs), envs.reset(seed=0)
    for _ in range(12):
        seen = envs.step(greedy(seen))[0]
    usual = features_of(seen, None, True)
    strange = usual._replace(context=1e9 * usual.context, channels=1e9 * usual.channels)
    silent = {name: array * (name not in SILENT_AT_FIRST) for name, array in arrays.items()}

    def costs(weights, x):
        return action_costs(weights, x, lambda a: a.clip(min=0), np.concatenate)[0][
            seen["mask"] > 0
        ]

    uncorrected = pytest.approx(costs(silent, usual), rel=1e-3, abs=1e-3)
    assert costs(arrays, strange) == uncorrected
    assert costs(arrays, usual) != uncorrected


@pytest.mark.parametrize("fields", [{"relays": 0}, {"relays": 100}, {"channels": 1}], ids=str)
def test_it_is_no_worse_than_grc_at_odd_sizes(fields):
    result = evaluate(["grc", BARE], "paper", 32, VALIDATION_SEEDS[0], **fields)
    assert result.excess(BARE).value < 0.01


def test_the_order_of_channels_and_relays_changes_nothing():
    rng, network = np.random.default_rng(0), escc_env.generate("paper", 5)
    kept = ("rate_mbps", "arrival_s", "departure_s", "horizon_s", "source_m", "destination_m")
    fields, energies = {name: getattr(network, name) for name in kept}, []
    for _ in range(3):
        widths, places = map(rng.permutation, (network.bandwidth_mhz, network.relay_m))
        energies.append(mean_j(BARE, Network(**fields, bandwidth_mhz=widths, relay_m=places), 1))
    assert energies == pytest.approx([energies[0]] * 3)


def test_pairs_yet_to_come_change_no_choice():
    network, choices = escc_env.generate("paper", 2), []
    late = (network.arrival_s > 0)[:, None]
    for far in (1, 50):
        env = ESCCEnv(network.with_places(source_m=network.source_m * np.where(late, far, 1)))
        agent, (seen, _) = load_agent("general", env, trust=1), env.reset(seed=0)
        for _ in range(10):
            choices.append(agent.scores(seen))
            seen = env.step(agent(seen))[0]
    assert np.array_equal(choices[:10], choices[10:])


def test_the_unit_comes_to_the_power_of_equal_pairs():
    env = ESCCEnv(line_network(pairs=41, relays=0, channels=41))
    seen, _ = env.reset(seed=0)
    for channel in range(40):
        seen = env.step(channel)[0]
    unit_w = own_unit_w(in_usual_band({name: array[None] for name, array in seen.items()}))
    assert unit_w == pytest.approx(env.power_w / 40, rel=0.05)


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_with_nothing_learned_it_is_greedy(seed, tmp_path):
    weights, scenario = load_weights(GENERAL), draw_scenario(seed)[1]
    silent = {name: array * (name not in SILENT_AT_FIRST) for name, array in weights.arrays.items()}
    save_weights(weights._replace(arrays=silent), tmp_path / "silent.npz")
    greedy_j = mean_j("grc", scenario, 32)
    assert mean_j(tmp_path / "silent.npz", scenario, 32) == pytest.approx(greedy_j, rel=0.02)


def test_released_weights_keep_their_choices():
    """This pins the meaning of the features and layers of format 5."""
    scenarios = ("static", PRESETS["mobile"].replace(horizon_s=3), EVERYTHING)
    stored = ROOT / "tests" / "data" / "stored"
    found = [mean_j(stored / "agent-5.npz", scenario, 2) for scenario in scenarios]
    assert found == pytest.approx(np.loadtxt(stored / "agent-5-energies.txt"))


def test_its_file_is_small():
    assert GENERAL.stat().st_size < 2**20


def test_the_family_holds_no_scenario_that_is_tested_on():
    scenarios = family(40)
    assert scenarios == family(40)
    assert set(TAKING_TURNS) - set(scenarios.values()) == {PRESETS["team"]}
    assert not {draw_scenario(seed)[1] for seed in (*range(32), 100)} & set(scenarios.values())


def test_the_family_reaches_odd_networks_and_it_scores_them_all():
    varied = list(dict.fromkeys(family(120).values()))
    sites = [s.site.gains for s in varied if s.site is not None and s.site.gains is not None]
    assert {gains.all() for gains in sites} == {True, False}
    assert min(s.relays for s in varied) == 0 < 40 < max(s.relays for s in varied)
    assert any(s.admission_control for s in varied)
    assert any(2 * s.initial_pairs <= s.channels and s.arrival_rate for s in varied)
    assert min(s.horizon_s for s in varied) < 1 < 300 < max(s.horizon_s for s in varied)
    for scenario in varied:
        envs = ESCCVectorEnv(32, scenario)
        agent, (seen, _) = load_agent("general", envs, trust=1), envs.reset(seed=0)
        seen = envs.step(agent(seen))[0]
        assert np.isfinite(agent.scores(seen)[seen["mask"] > 0]).all()


@pytest.mark.parametrize(
    ("scenario", "algorithm"),
    [(town, "maskable-ppo"), (town, "rollouts"), (EVERYTHING, "rollouts"), ("static", "dqn")],
    ids=lambda _: "",
)
def test_training_goes_on_from_it(scenario, algorithm, tmp_path):
    curve = train(tmp_path, {"it": scenario}, start="general", algorithm=algorithm, envs=8, **QUICK)
    assert curve[0]["energy_j"]["it"] == pytest.approx(mean_j(BARE, scenario, 2))
    assert curve[-1]["energy_j"]["it"] == pytest.approx(mean_j(tmp_path, scenario, 2))
    with pytest.raises(InputError, match="start: these weights need network='general'"):
        train(tmp_path / "other", scenario, start="general", network="stock")


def test_rollouts_take_scenarios_of_any_size_scale_and_levels(tmp_path):
    scenarios = [load_scenario("static", noise_w=1e-3), EVERYTHING, line_network(3)]
    train(tmp_path, scenarios, network="general", algorithm="rollouts", envs=12, **QUICK)
    assert load_weights(tmp_path / "agent.npz").arrays["level_gates"].any()
    env = ESCCEnv(EVERYTHING)
    zipped = load_agent(tmp_path / "model.zip", env, allow_pickle=True)
    assert play(env, zipped) == play(env, load_agent(tmp_path, env))
    with pytest.raises(InputError, match="similar scale, unless"):
        train(tmp_path / "ppo", [scenarios[0], "static"], network="general")


def test_a_short_run_of_rollouts_beats_grc_without_reviews(tmp_path):
    options = {"network": "general", "algorithm": "rollouts", "validation_episodes": 2}
    train(tmp_path, "static", steps=12_000, envs=128, **options)
    result = evaluate({"grc": "grc", "mine": tmp_path}, "static", 512, VALIDATION_SEEDS[0])
    assert result.excess("mine", "grc").high < 0


@pytest.mark.slow
@pytest.mark.parametrize("gives_costs", [True, False])
def test_imitation_learns_any_stored_agents_choices_and_needs_rollouts(
    gives_costs, tmp_path_factory
):
    tmp_path, teacher_file = tmp_path_factory.mktemp("run"), TRAINED
    if not gives_costs:  # a perceptron on the shortlist that always goes direct
        teacher_file = tmp_path_factory.mktemp("teacher") / "agent.npz"
        layer = {"weight_0": np.zeros((42, 6)), "bias_0": np.eye(6)[0]}
        save_weights(AgentWeights("shortlist-tanh", layer), teacher_file)
    options = {"network": "general", "imitate": teacher_file, "validation_episodes": 2}
    train(tmp_path, "static", steps=12_000, envs=128, algorithm="rollouts", **options)
    envs, agreed = ESCCVectorEnv(256, "static"), []
    policies = [
        load_agent(teacher_file, envs),
        load_agent(tmp_path, envs),
        make_policy("grc", envs),
    ]
    seen, _ = envs.reset(seed=VALIDATION_SEEDS[0])
    for _ in range(10):
        teacher, *others = (policy(seen) for policy in policies)
        agreed.append(np.equal(others, teacher).mean(1))
        seen = envs.step(teacher)[0]
    assert np.subtract(*np.mean(agreed, 0)) > 0.1
    with pytest.raises(InputError, match="imitate: needs algorithm='rollouts'"):
        train(tmp_path / "ppo", **options)
    with pytest.raises(InputError, match="imitate: no scenario here is a preset whose task"):
        train(tmp_path / "other", "outage", algorithm="rollouts", **options)


@pytest.mark.parametrize(
    "scenario", ["static", "mobile", EVERYTHING.replace(admission_control=True)]
)
def test_kept_features_give_the_costs_of_the_whole_observation(scenario):
    envs, arrays = ESCCVectorEnv(4, scenario), load_weights(GENERAL).arrays
    agent, (seen, _) = load_agent("general", envs, trust=1), envs.reset(seed=0)
    for _ in range(12):
        seen = envs.step(agent(seen))[0]
    layout = layout_of(seen)
    tried = np.random.default_rng(0).integers(layout.count, size=(4, 6))
    tried[:, 5] = layout.block
    rows = kept_of(features_of(seen, None, True), layout, tried)
    layers, rows = ({k: torch.tensor(v) for k, v in given.items()} for given in (arrays, rows))
    expected = -np.take_along_axis(agent.scores(seen), tried, 1)
    assert tried_costs(layers, rows)[0].numpy() == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("replayed", [False, True])
def test_the_last_pairs_trials_cost_their_added_power_until_the_horizon(replayed):
    scenario = load_scenario("static", horizon_s=2)
    envs = ESCCVectorEnv(1, escc_env.generate(scenario, 0) if replayed else scenario)
    env = ESCCEnv(scenario)
    greedy, (seen, _) = make_policy("grc", env), env.reset(seed=0)
    envs.reset(seed=0)
    for _ in range(9):
        envs.step([action := greedy(seen)])
        seen = env.step(action)[0]
    added_w = env.added_power_w()
    first, other = np.argsort(added_w)[[0, 5]]
    (joules,), (seconds,) = Trier(envs)(np.array([[first, UNTRIED, other]]))
    assert seconds == pytest.approx(1.8 if replayed else 2)  # a replay's stays end at its horizon
    assert joules == pytest.approx([0, 0, seconds * (added_w[other] - added_w[first])])


@pytest.mark.slow
def test_ppo_learns_at_a_tiny_scale_of_power(tmp_path):
    tiny = load_scenario("static", noise_w=1e-18)
    train(tmp_path, tiny, steps=50_000, envs=128, validation_episodes=2)
    result = evaluate({"grc": "grc", "mine": tmp_path}, tiny, 512, VALIDATION_SEEDS[0])
    assert result.excess("mine", "grc").high < -0.02
