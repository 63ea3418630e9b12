"""The user's own measures, delivered data, and several runs that are shown as one policy."""

import functools
import json

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, InputError
from escc_experiments import batched, evaluate, load_results, on_shortlist, plot_sweep, sweep
from escc_experiments.intervals import Sample
from escc_solvers import make_policy, team_policy
from helpers import TRAINED, play

SMALL = {"scenario": "harsh", "horizon_s": 5, "episodes": 6, "progress": False}


def jain(pairs):
    return (
        pairs["delivered_mbit"].sum() ** 2
        / len(pairs["energy_j"])
        / (pairs["delivered_mbit"] ** 2).sum()
    )


def spent(pairs):
    return pairs["energy_j"].sum()


class Relayed(gymnasium.Wrapper):
    """Its return counts the actions that took a relay."""

    def __init__(self, env, weight=1):
        super().__init__(env)
        self.weight = weight

    def step(self, action):
        observation, _, *rest = self.env.step(action)
        return observation, self.weight * (self.unwrapped.decode(action)[1] is not None), *rest


class Unchanged(gymnasium.Wrapper):
    pass


def test_measures_equal_those_of_a_loop_of_ones_own():
    measures = {"fairness": jain, "relayed": Relayed, "twice": functools.partial(Relayed, weight=2)}
    result = evaluate(["grc", "bound"], **SMALL, measures=measures)
    env = Relayed(ESCCEnv("harsh", horizon_s=5))
    for seed in range(6):
        relayed = -play(env, make_policy("grc", env), seed)
        expected = [jain(env.unwrapped.pair_totals()), relayed, 2 * relayed]
        assert [result.values("grc", name)[seed] for name in measures] == expected
    assert np.isnan(result.values("bound", "fairness")).all()


def reconfiguring(env):
    def act(observation, info):
        env.unwrapped.reconfigure(make_equal(env.unwrapped.allocation()))
        return int(env.unwrapped.added_power_w().argmin())

    def make_equal(now):
        return escc_env.Allocation(now.channel * 0 + env.unwrapped.totals.decisions % 2, now.relay)

    return act


def test_every_kind_of_policy_is_measured_and_plays_as_it_does_unmeasured():
    policies = {
        "controller": "optimal",
        "between steps": reconfiguring,
        "drawing": lambda env: lambda observation, info: env.action_space.sample(),
        "batch": batched(lambda envs: lambda observation, info: np.random.randint(99, size=4)),
        "shortlist": on_shortlist(lambda env: lambda observation, info: 3),
        "team": lambda env: team_policy(lambda seen: np.ones(seen.shape[:2], int), env),
        "weights": TRAINED,
    }
    fields = {"episodes": 4, "horizon_s": 5, "progress": False}
    result = evaluate(policies, **fields, measures={"spent": spent, "return": Unchanged})
    plain = evaluate(policies, **fields)
    for name in policies:
        assert result.energy_j(name).tolist() == plain.energy_j(name).tolist()
        assert result.values(name, "spent") == pytest.approx(plain.energy_j(name))
        assert -result.values(name, "return") == pytest.approx(plain.energy_j(name))


class Meddling(gymnasium.ActionWrapper):
    def action(self, action):
        return 0


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (lambda pairs: pairs["typo"], "KeyError: 'typo'"),
        (lambda pairs: float("nan"), "it gave nan"),
        (lambda pairs: pairs["energy_j"], "TypeError"),
        (Meddling, "must pass each action on"),
    ],
)
def test_a_measure_that_fails_fails_its_episode_with_the_cause(measure, cause):
    with pytest.warns(UserWarning, match=f"6 episodes failed.*measure 'mine': .*{cause}"):
        result = evaluate(["grc"], **SMALL, measures={"mine": measure})
    assert result.failed("grc") == 6


def test_only_the_episodes_in_which_a_measure_raises_fail():
    odd = [escc_env.generate("harsh", seed, horizon_s=5).n_pairs % 2 for seed in range(6)]
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        result = evaluate(["grc"], **SMALL, measures={"m": lambda p: 1 / (len(p["energy_j"]) % 2)})
    assert (~np.isnan(result.energy_j("grc"))).tolist() == odd != [0] * 6


@pytest.mark.parametrize(
    "measures", [[jain], {"energy": jain}, {"seed": jain}, {"relays": jain}, {"": jain}, {"m": 1}]
)
def test_measures_that_cannot_be_columns_are_refused(measures):
    with pytest.raises(InputError, match="measure"):
        sweep({"relays": [2, 3]}, ["grc"], **SMALL, measures=measures)


def test_a_measure_is_a_column_in_tables_plots_exports_and_folders(tmp_path):
    name = "=Jain's $index_s"
    points = sweep(
        {"relays": [2, 4]}, ["direct", "grc"], **SMALL, measures={name: jain}, out=tmp_path
    )
    first, mean = points[0], points[0].mean("grc", name)
    assert mean.low < mean.value < mean.high
    assert f"{mean.value:.4g} [{mean.low:.4g}, {mean.high:.4g}]" in str(first).partition(name)[2]
    assert first.to_pandas()[name].tolist()[6:] == first.values("grc", name).tolist()
    gain = first.difference("grc", "direct", name)
    assert gain.value == pytest.approx(mean.value - first.mean("direct", name).value)
    axes = plot_sweep(points, "direct", name)
    assert axes.lines[0].get_ydata()[0] == gain.value
    assert axes.get_ylabel().startswith("=Jain's \\$index_s,")
    assert first.plot(measure=name).patches[1].get_width() == mean.value
    (tmp_path / "one.json").write_text(json.dumps(first.to_dict()))
    assert (
        str(load_results(tmp_path)[0]) == str(load_results(tmp_path / "one.json")[0]) == str(first)
    )


def test_a_folder_gives_no_old_value_of_a_changed_measure_unless_told_to(tmp_path):
    def value(measures, **options):
        result = evaluate(["grc"], **SMALL, measures=measures, out=tmp_path, **options)
        return [result.mean("grc", name).value for name in measures]

    assert value({}) == []
    assert value({"m": lambda pairs: 1}) == [1]
    assert value({"m": lambda pairs: 2}) == [2]
    assert value({"m": lambda pairs: 3}, resume=True) == [2]
    assert value({"m": lambda pairs: 3, "n": lambda pairs: 4}, resume=True) == [3, 4]


def test_the_command_takes_measures_and_jobs_give_the_same_values(escc, tmp_path):
    (tmp_path / "mine.py").write_text("def longest(pairs):\n    return pairs['present_s'].max()\n")
    command = (
        "compare",
        "--policies",
        "grc",
        "--episodes",
        3,
        "--measure",
        "mine.py:longest",
        "--json",
    )
    here, spread = (escc(*command, *more).json["policies"]["grc"] for more in ([], ["--jobs", 2]))
    assert here == spread
    network = escc_env.generate("paper", 2)
    stays_s = network.departure_s.clip(max=20) - network.arrival_s
    assert here["measures"]["longest"]["values"][2] == pytest.approx(stays_s.max())


def test_throughput_and_mbit_per_joule_leave_the_penalties_out():
    result = evaluate(["grc", "bound"], **SMALL)
    mbit, sent_j = (
        result.values("grc", column) for column in ("delivered_mbit", "transmit_energy_j")
    )
    assert result.mean("grc", "blocking_energy_j").value > 0
    assert result.values("grc", "throughput_mbps") == pytest.approx(mbit / 5)
    assert result.values("grc", "mbit_per_j") == pytest.approx(mbit / sent_j)
    assert "throughput (Mbit/s)" in str(result)
    assert result.plot(measure="throughput").get_xlabel() == "throughput (Mbit/s)"


def test_a_table_has_no_column_of_zeros_and_an_interval_in_every_cell():
    lines = evaluate(["grc"], episodes=6, progress=False).to_markdown().splitlines()
    assert lines[0] == "| policy | energy (J) | over grc (%) | radiated (J) |"
    assert lines[2].count("[") == 3


def test_the_default_policies_leave_out_what_does_not_know_the_rules():
    rules = {"power_levels_w": [1], "relaying": "amplify", "shortfall_j_per_mbit": 1, "relays": 2}
    result = evaluate(**SMALL, **rules)
    assert list(result.rows) == ["random", "direct", "online", "grc", "tuned", "bound"]
    assert not result.failures
    with pytest.raises(InputError, match="does not work with another relaying rule"):
        evaluate(["general"], **SMALL, **rules)


RUNS = [f"priced(relay_price_w={price})" for price in (0, 1, 100)]


def test_several_runs_are_one_policy_whose_interval_covers_their_spread(tmp_path):
    fields = {"episodes": 200, "progress": False, "measures": {"spent": spent}}
    result = evaluate({"learner": RUNS, "grc": "grc"}, **fields, out=tmp_path)
    apart = evaluate(RUNS, **fields)
    assert result.runs("learner").tolist() == [apart.energy_j(run).tolist() for run in RUNS]
    means = result.runs("learner").mean(1)
    for estimate in (result.mean("learner"), result.mean("learner", "spent")):
        assert estimate.value == pytest.approx(means.mean())
        assert estimate.low < means.min() < means.max() < estimate.high
    excess = result.excess("learner", "grc")
    assert excess.low < 0 < apart.excess(RUNS[2], RUNS[0]).value < excess.high
    assert result.excess("learner", "learner") == (0, 0, 0)
    frame = result.to_pandas()
    assert frame.groupby("run")["energy_j"].mean().tolist() == pytest.approx(means)
    assert "learner is the mean of 3 runs" in " ".join(str(result).split())
    assert str(load_results(tmp_path)[0]) == str(result)


def test_a_folder_of_training_seeds_is_one_policy(tmp_path):
    for seed in (2, 10):
        (tmp_path / f"seed-{seed}").mkdir()
        (tmp_path / f"seed-{seed}" / "agent.npz").write_bytes(TRAINED.read_bytes())
    assert evaluate({"mine": tmp_path}, episodes=3, progress=False).runs("mine").shape == (2, 3)


@pytest.mark.parametrize("between_runs", [0, 0.3, 3])
def test_the_interval_of_several_runs_holds_the_true_mean_95_times_in_100(between_runs):
    rng, sample, held = np.random.default_rng(0), Sample(range(30), None), 0
    for _ in range(300):
        runs = (
            50
            + rng.normal(0, between_runs, (3, 1))
            + rng.normal(0, 2, 30)
            + rng.normal(size=(3, 30))
        )
        _, low, high = sample.mean_of_runs(runs)
        held += low < 50 < high
    assert held >= 0.93 * 300
