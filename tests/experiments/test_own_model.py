"""Scoring on the user's own episodes, and the user's own kinds of policy."""

import csv
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from PIL import Image

import escc_env
from escc_env import InputError
from escc_experiments import batched, evaluate, sweep
from helpers import town, town_at

UNFITTED = ["random", "direct", "online", "grc", "general(trust=1)", "optimal"]
TOWNS = [town_at(seed) for seed in range(9)]
MINE = """
import escc_env, escc_experiments

def town(rng):
    network = escc_env.generate("paper", rng, relays=2, channels=2, initial_pairs=3, horizon_s=3)
    return network.with_gains(network.link_gains() * rng.exponential(size=(network.n_pairs, 5)))

@escc_experiments.batched
def least(envs):
    return lambda observations, infos: envs.unwrapped.added_power_w().argmin(1)
"""


@pytest.fixture(scope="module")
def alone():
    return [evaluate(UNFITTED, network, episodes=1, seed=n) for n, network in enumerate(TOWNS)]


@pytest.mark.parametrize(("scenario", "jobs"), [(town, 1), (TOWNS, 1), (town, 2), (TOWNS, 2)])
def test_each_episode_has_the_energies_and_the_bound_of_its_network_alone(scenario, jobs, alone):
    result = evaluate(UNFITTED, scenario, 9, jobs=jobs)
    for policy in result.rows:
        assert result.energy_j(policy).tolist() == [one.energy_j(policy)[0] for one in alone], (
            policy
        )
    assert result.bound_j.tolist() == [one.bound_j[0] for one in alone]


def test_a_list_is_played_once_and_its_repeats_are_no_evidence():
    once = evaluate(["grc"], TOWNS)
    assert len(once.seeds) == 9
    assert evaluate(["grc"], TOWNS, episodes=40).mean("grc") == pytest.approx(once.mean("grc"))
    assert evaluate(["grc"], TOWNS + TOWNS[:4]).mean("grc") == pytest.approx(once.mean("grc"))
    assert np.isnan(evaluate(["grc"], TOWNS[:1] * 30).mean("grc")[1:]).all()


def test_a_sweep_changes_the_rules_or_the_physics_of_every_network():
    quiet, loud = sweep({"noise_w": [1e-12, 1e-11]}, ["direct"], TOWNS, max_power_w=None)
    energies = [result.values("direct", "transmit_energy_j") for result in (quiet, loud)]
    assert energies[1] == pytest.approx(10 * energies[0])


@pytest.mark.parametrize("other", [town, TOWNS[1:], "paper"], ids=["function", "list", "preset"])
def test_a_folder_of_results_refuses_other_episodes(other, tmp_path):
    evaluate(["grc"], TOWNS, out=tmp_path)
    with pytest.raises(InputError, match="other settings"):
        evaluate(["grc"], other, out=tmp_path)


def test_a_function_that_ignores_its_generator_is_refused():
    with pytest.raises(InputError, match="two different networks; draw only from its argument"):
        evaluate(["grc"], lambda rng: town(np.random.default_rng()), episodes=2)


@pytest.mark.parametrize("policy", ["grc", "priced(relay_price_w=1)", "optimal"])
def test_a_failing_function_stops_the_run_and_only_scored_seeds_are_drawn(policy):
    def short(rng):
        return TOWNS[rng.bit_generator.seed_seq.entropy]

    assert evaluate([policy], short, episodes=9).failures == []
    with pytest.raises(InputError, match="for seed 9, short raised IndexError"):
        evaluate([policy], short, episodes=10)


def test_the_commands_take_a_function_and_the_folder_that_it_generates(escc):
    Path("mine.py").write_text(MINE)
    assert (
        escc("generate", "--scenario", "mine.py:town", "--episodes", 11, "--out", "set").code == 0
    )
    assert min(Path("set").iterdir()).name == "episode-00.json"
    policies = ["--policies", "grc,mine:least,optimal", "--json"]
    drawn = escc("compare", "--scenario", "mine.py:town", "--episodes", 11, *policies).json
    saved = escc("compare", "--scenario", "set", *policies, "--out", "results").json
    assert saved["bound_j"] == drawn["bound_j"]
    assert saved["policies"]["mine:least"]["energy_j"] == drawn["policies"]["grc"]["energy_j"]
    assert len([*csv.DictReader(Path("results/episodes.csv").read_text().splitlines())]) == 33
    films = []
    for policy in ("grc", "mine:least"):
        film = ["--policy", policy, "--pictures", 2, "--out", "a.gif"]
        assert escc("render", "--scenario", "mine.py:town", "--seed", 3, *film).code == 0
        with Image.open("a.gif") as picture:
            films.append(picture.n_frames)
    assert films == [2, 2]
    assert escc("render", "--scenario", "set", "--out", "a.png").code == 0


def test_a_folder_of_episodes_is_written_whole_or_not_at_all(escc):
    Path("bad.py").write_text(MINE + "def few(rng): return town(rng) if rng.random() > 0.1 else 0")
    code, _, err = escc("generate", "--scenario", "bad.py:few", "--episodes", 9, "--out", "set")
    assert (code, [path.name for path in Path().glob("*") if path.suffix != ".py"]) in (
        (2, []),
        (2, ["__pycache__"]),
    )
    assert "for seed 3" in err
    assert escc("generate", "--scenario", "harsh", "--episodes", 2, "--out", "set").code == 0
    assert "new or empty folder" in escc("generate", "--episodes", 1, "--out", "set").err


def least_power(envs):
    return lambda observations, infos: envs.unwrapped.added_power_w().argmin(-1)


def test_a_batched_policy_is_made_once_for_many_episodes_and_scores_as_the_single_one():
    made = []
    policies = {
        "many": batched(lambda envs: made.append(envs.num_envs) or least_power(envs)),
        "one": least_power,
    }
    result = evaluate(policies, episodes=40)
    assert made == [40]
    assert result.energy_j("many").tolist() == result.energy_j("one").tolist()


def test_a_batched_policy_that_raises_fails_its_batch_and_no_other_policy():
    with pytest.warns(UserWarning, match="3 episodes failed"):
        result = evaluate({"bad": batched(lambda envs: lambda *_: 1 / 0), "grc": "grc"}, episodes=3)
    assert {failure.policy for failure in result.failures} == {"bad"}


def flat_first(env):
    """The first legal action, from where the mask lies in a flat observation."""
    many = isinstance(env, gymnasium.vector.VectorEnv)
    wrapped = (gymnasium.wrappers.vector if many else gymnasium.wrappers).FlattenObservation(env)
    return wrapped, lambda observation, info: observation[..., 80:191].argmax(-1)


def test_a_factory_may_wrap_the_environment_and_the_true_energy_is_scored():
    def scaled(env):
        wrapped, policy = flat_first(env)
        return gymnasium.wrappers.TransformReward(wrapped, lambda reward: 0.0), policy

    plain = {"plain": lambda env: lambda observation, info: observation["mask"].argmax()}
    result = evaluate(plain | {"flat": scaled, "many": batched(flat_first)}, episodes=3)
    assert len({tuple(result.energy_j(name)) for name in result.rows}) == 1


class Reseeded(gymnasium.Wrapper):
    def reset(self, **_):
        return self.env.reset(seed=99)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: gymnasium.wrappers.TimeLimit(env, 5), "before its horizon"),
        (Reseeded, "changed the seed"),
        (lambda env: escc_env.ESCCEnv(), "must wrap the environment that it is given"),
    ],
)
def test_a_wrapper_that_changes_the_episode_gets_no_score(wrap, cause):
    with pytest.warns(UserWarning, match=cause):
        result = evaluate({"mine": lambda env: (wrap(env), lambda *_: 0)}, episodes=1)
    assert np.isnan(result.energy_j("mine")).all()
