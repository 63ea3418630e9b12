import io
import pickle
import zipfile

import numpy as np
import pytest

import escc_env
from escc_agents import load_agent
from escc_agents.features import features_of
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, InputError
from escc_experiments import evaluate
from escc_solvers import VALIDATION_SEEDS, make_policy
from helpers import PRESETS, ROOT, TRAINED, legal_action, line_network, play, random_scenario


def observations(env, seed=0):
    rng, done = np.random.default_rng(seed), False
    observation, _ = env.reset(seed=seed)
    while not done:
        yield observation
        observation, _, done, _, _ = env.step(legal_action(rng, observation["mask"]))


@pytest.mark.parametrize(
    "preset", [p for p in PRESETS if p not in ("mobile", "fading", "outage", "team", "reuse")]
)
def test_permuting_channels_or_relays_permutes_the_scores(preset):
    env, rng = ESCCEnv(preset), np.random.default_rng(0)
    agent, shape = load_agent(TRAINED, env), (env.scenario.channels, env.scenario.relays + 1)
    for observation in observations(env):
        channels, relays = rng.permutation(shape[0]), rng.permutation(shape[1] - 1)
        grid = np.arange(np.prod(shape)).reshape(shape)[channels][:, [0, *(relays + 1)]]
        actions = np.append(grid, grid.size)
        shuffled = observation | {
            "channels": observation["channels"][channels],
            "relays": observation["relays"][relays],
            "mask": observation["mask"][actions],
        }
        scores = agent.scores(observation)
        assert np.ptp(scores[:-1]) > 0
        assert agent.scores(shuffled) == pytest.approx(scores[actions], rel=1e-4, abs=1e-4)


def test_the_estimate_of_added_power_is_close_to_the_truth():
    env, errors = ESCCEnv("crowded"), []
    grc = make_policy("grc", env)

    def policy(observation, info):
        x = features_of({key: array[None] for key, array in observation.items()}, 1.0)
        true = env.added_power_w()[:-1]
        plausible = true < 10
        estimate = 300 * (np.expm1(x.alone / 300) + np.expm1(x.sharing / 300)).ravel()
        errors.extend(abs(estimate[plausible] / true[plausible] - 1))
        return grc(observation)

    play(env, policy)
    assert np.median(errors) < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario",
    [
        *map(random_scenario, range(25)),
        escc_env.load_scenario(relays=40, channels=30),
        escc_env.load_scenario(
            "static", initial_pairs=700, channels=1, max_rate_mbps=25, blocking_power_w=100
        ),
        escc_env.load_scenario(area_m=0, max_rate_mbps=1e-9, min_rate_mbps=1e-9),
        escc_env.load_scenario("harsh", blocking_power_w=0),
        escc_env.load_scenario(
            area_m=1e8, max_rate_mbps=1e9, horizon_s=1e12, arrival_rate=0, blocking_power_w=100
        ),
        line_network(
            direct_gain=[0],
            source_relay_gain=[[0]],
            relay_destination_gain=[[0]],
            rules={"blocking_power_w": 100},
        ),
    ],
    ids=lambda _: "",
)
def test_one_set_of_weights_plays_legally_at_any_size(scenario):
    env = ESCCEnv(scenario, invalid_action="raise")
    agent = load_agent(TRAINED, env)

    def policy(observation, info):
        assert np.isfinite(agent.scores(observation)).all()
        return agent.predict(observation)[0]

    assert play(env, policy) >= 0


@pytest.mark.parametrize(
    ("preset", "noise_w"),
    [("paper", 1e-10), ("scarce-relays", 1e-10), ("crowded", 1e-10), ("paper", 1e-17)],
)
def test_a_trained_agent_beats_grc_at_any_scale_of_power(preset, noise_w):
    result = evaluate(
        {"grc": "grc", "it": TRAINED}, preset, 256, VALIDATION_SEEDS[0], noise_w=noise_w
    )
    assert result.excess("it", "grc").high < 0


def test_version_1_weights_still_give_the_same_scores():
    """The file pins the meaning of the features and layers, which stored agents depend on."""
    stored = ROOT / "tests" / "data" / "stored"
    env = ESCCEnv(escc_env.load_network(ROOT / "tests/data/reference/episode-2.json"))
    agent = load_agent(stored / "agent-1.npz", env)
    env.reset()
    for action in (4, 9, 0):
        observation = env.step(action)[0]
    expected = np.loadtxt(stored / "agent-1-scores.txt")
    assert agent.scores(observation) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "escc-agent/99"}, "later release"),
        ({"format": "escc-agent/3"}, "tasks: must be"),
        ({"kind": "tree"}, "unknown kind"),
        ({"channel_in": np.zeros((2, 2))}, "channel_in: must be floats of shape"),
        ({"unit_w": np.nan}, "unit_w: must hold numbers"),
        ({"extra": 1.0}, "'extra': is unknown"),
        ({"unit_w": np.array(print, object)}, "no plain array"),
    ],
)
def test_bad_weights_are_named(change, cause, tmp_path):
    np.savez(tmp_path / "bad.npz", **dict(np.load(TRAINED)) | change)
    with pytest.raises(InputError, match=f"bad.npz: .*{cause}"):
        load_agent(tmp_path / "bad.npz", ESCCEnv())


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_an_sb3_zip_is_not_opened_without_the_flag(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("policy.pth", pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"can run code.*--allow-pickle"):
        load_agent(tmp_path / "model.zip", ESCCEnv())


def test_a_zip_bomb_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("format.npy", bytes(2**26 + 1))
    with pytest.raises(InputError, match="larger than the limit"):
        load_weights(tmp_path / "bomb.npz")


def test_damaged_weights_load_or_give_our_error(tmp_path):
    rng, env, outcomes = np.random.default_rng(0), ESCCEnv(line_network()), set()
    with zipfile.ZipFile(TRAINED) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def scrambled(data, reach):
        data = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            data[rng.integers(-min(reach, len(data)), min(reach, len(data)))] = rng.integers(256)
        return bytes(data)

    for trial in range(500):
        victim, packed = rng.choice(list(members)), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, data in members.items():
                archive.writestr(
                    name, scrambled(data, 128) if trial % 2 and name == victim else data
                )
        (tmp_path / "a.npz").write_bytes(
            packed.getvalue() if trial % 2 else scrambled(packed.getvalue(), 1500)
        )
        try:
            outcomes.add(play(env, load_agent(tmp_path / "a.npz", env)) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
