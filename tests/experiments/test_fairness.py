"""The rows of a table are alike in their rules, their knowledge and their episodes."""

import copy
import json
import pickle
import re

import numpy as np
import pytest

import escc_env
from escc_env import Allocation, ESCCEnv, InputError
from escc_experiments import batched, evaluate, load_results, plot_sweep, sweep
from escc_experiments.running import rows
from escc_solvers import make_policy, solve, team_policy
from helpers import play

SMALL = {"relays": 2, "channels": 2, "initial_pairs": 5, "horizon_s": 4}
TEAM = escc_env.load_scenario("team", **SMALL)
pytestmark = pytest.mark.filterwarnings("ignore:.*episodes failed")


def by_hand(name, scenario, seeds, **options):
    env = ESCCEnv(scenario)
    return [play(env, make_policy(name, env, **options), seed) for seed in seeds]


def greedy(env):
    return lambda observation, info: env.unwrapped.added_power_w().argmin(-1)


def controlling(with_shares):
    def control(core):
        best = solve(core.snapshot()).allocation
        return best if with_shares else Allocation(best.channel, best.relay)

    def factory(env):
        env.unwrapped.controller = control
        return greedy(env)

    return factory


def test_under_the_papers_rule_no_policy_sets_its_own_shares():
    policies = {"own": controlling(True), "equal": controlling(False)}
    result = evaluate(policies, episodes=2, time_sharing="paper", **SMALL)
    assert [failure.policy for failure in result.failures] == ["own", "own"]
    assert "Allocation(channel, relay)" in result.failures[0].error
    assert result.values("equal", "reconfigurations").all()
    assert not evaluate(policies, episodes=2, **SMALL).failures
    with pytest.raises(InputError, match="list bound in its place"):
        evaluate(["grc", "optimal"], time_sharing="paper")


@pytest.mark.parametrize(
    "fields",
    [{}, {"time_sharing": "paper"}, {"scenario": "outage"}, {"observation": "flat"}],
    ids=str,
)
def test_the_default_policies_are_those_that_can_play(fields):
    result = evaluate(episodes=1, **SMALL, **fields)
    learned = ["general"] * ("observation" not in fields)
    assert [*result.rows] == ["random", "direct", "online", "grc", "tuned", *learned, "bound"]
    assert (result.reference, result.failures) == ("bound", [])


@pytest.mark.parametrize("mark", [lambda factory: factory, batched], ids=["single", "batched"])
def test_a_policy_that_is_refused_stops_the_run_before_any_other_plays(mark, tmp_path):
    policies = {"grc": "grc", "mine": mark(lambda env: make_policy("grc", env, level=3))}
    with pytest.raises(InputError, match="policy 'mine': level: this scenario has no levels"):
        evaluate(policies, out=tmp_path)
    assert not (tmp_path / "journal.jsonl").exists()


def team(env):
    return team_policy(lambda observations: np.zeros(observations.shape[:2], int), env)


def hidden_team(env):
    policy = team(env)
    return lambda observation, info: policy(observation, info)


@pytest.mark.parametrize(("mine", "jobs"), [(batched(team), 1), (hidden_team, 1), (team, 2)])
def test_beside_a_team_the_baselines_choose_together_unless_told(mine, jobs, tmp_path):
    together, in_turn = (by_hand("grc", TEAM, range(4), together=t) for t in (True, False))
    assert together != in_turn
    assert evaluate(["grc"], TEAM, 4, out=tmp_path).energy_j("grc") == pytest.approx(in_turn)
    own = "priced(move_price_w=0)"
    policies = {"grc": "grc", "turns": "grc(together=false)", "own": own, "mine": mine}
    for resume in (False, True):
        result = evaluate(policies, TEAM, 4, out=tmp_path, jobs=jobs, resume=resume)
        assert result.energy_j("grc") == pytest.approx(together)
        assert result.energy_j("turns") == pytest.approx(in_turn)
    priced = by_hand("priced", TEAM, range(4), together=True, move_price_w=0)
    assert result.energy_j("own") == pytest.approx(priced)
    note = "under grc, own, mine. They choose in turn, and so know more, under turns."
    assert note in load_results(tmp_path)[0].to_markdown()


def test_beside_a_team_tuned_is_fitted_to_choose_together():
    result = evaluate({"tuned": "tuned", "mine": team}, TEAM, 2)
    expected = by_hand("tuned", TEAM, range(2), together=True)
    assert result.energy_j("tuned") == pytest.approx(expected)


def fragile(env):
    if env.unwrapped.scenario.relays == 2:
        return lambda *_: 1 // (env.unwrapped.episode_seed - 1) * 0
    return lambda *_: 0


def test_a_policy_with_a_failure_has_no_mean_excess_or_bar(tmp_path):
    policies = {"mine": fragile, "direct": "direct", "online": "online"}
    whole, result = sweep({"relays": [1, 2]}, policies, "static", 4, out=tmp_path)
    assert np.isnan(result.energy_j("mine")).tolist() == [False, True, False, False]
    estimates = [result.mean("mine"), result.excess("mine"), result.excess("direct", "mine")]
    assert np.isnan([*estimates, result.mean("mine", "blocked_share")]).all()
    assert (result.reference, result.excess("direct").value) == ("direct", 0)
    assert re.search(r"\| mine( \| -)+ \|\n", result.to_markdown())
    stored = json.loads((tmp_path / "summary.json").read_text())["results"][1]["policies"]["mine"]
    del stored["energy_j"]
    assert not re.search(r"\d", json.dumps(stored))
    axes = result.plot()
    means = [result.energy_j(name).mean() for name in ("direct", "online")]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx(means)
    assert (axes.texts[0].get_text(), axes.get_ylim()[1] < 0) == ("failed", True)
    line = plot_sweep(load_results(tmp_path)).lines[0].get_ydata()
    assert line == pytest.approx([whole.energy_j("mine").mean(), np.nan], nan_ok=True)


def peeking(way, clairvoyant=False):
    def factory(env):
        def policy(observation, info):
            way(env.unwrapped)
            return greedy(env)(observation, info)

        policy.clairvoyant = clairvoyant
        return policy

    return factory


@pytest.mark.parametrize("jobs", [1, 2])
def test_only_a_clairvoyant_may_copy_the_environment(jobs):
    refused = {
        "copy": peeking(copy.deepcopy),
        "pickle": peeking(pickle.dumps),
        "episode": peeking(lambda env: env.episode()),
        "batch": batched(peeking(copy.deepcopy)),
    }
    allowed = {
        "fork": peeking(lambda env: env.fork(0)),
        "marked": peeking(copy.deepcopy, True),
        "marked batch": batched(peeking(copy.deepcopy, True)),
    }
    result = evaluate(refused | allowed, episodes=1, jobs=jobs, **SMALL)
    assert [failure.policy for failure in result.failures] == [*refused]
    assert all("fork(" in failure.error for failure in result.failures)
    assert [*map(result.kind, allowed)] == ["policy", "clairvoyant", "clairvoyant"]


def test_a_policy_that_draws_nothing_plays_each_network_once(monkeypatch):
    networks = [escc_env.generate(TEAM, seed) for seed in range(2)]
    played, play_episodes = {}, rows.play_episodes

    def counting(entry, scenario, seeds):
        played[entry.label] = played.get(entry.label, 0) + len(seeds)
        return play_episodes(entry, scenario, seeds)

    monkeypatch.setattr(rows, "play_episodes", counting)
    holding = {"together": True, "hold_chance": 0.5, "relay_price_w": 0}
    once = {name: name for name in ("direct", "online", "max-min", "grc", "tuned")}
    again = {
        "random": "random",
        "holding": "priced(together=true,hold_chance=0.5,relay_price_w=0)",
        "own": greedy,
    }
    result = evaluate(once | again | {"bound": "bound"}, networks, 7, seed=3)
    assert played == dict.fromkeys([*once, "bound"], 2) | dict.fromkeys(again, 7)
    assert [row["seed"] for row in result.rows["grc"]] == [*range(3, 10)]
    for name in (*once, "random"):
        assert result.energy_j(name) == pytest.approx(by_hand(name, networks, range(3, 10)))
    expected = by_hand("priced", networks, range(3, 10), **holding)
    assert result.energy_j("holding") == pytest.approx(expected)


def cells_of(result, header):
    lines = [line.strip("| ").split(" | ") for line in result.to_markdown().splitlines()]
    return [line[lines[0].index(header)] for line in lines[2 : 2 + len(result.rows)]]


def test_the_penalty_and_illegal_actions_have_columns_where_there_are_any():
    assert not re.search("penalty|illegal|decision time", str(evaluate(["grc"], episodes=2)))
    fields = {"admission_control": True, "blocking_power_w": 3, "initial_pairs": 2, "horizon_s": 5}
    policies = {"blocks": lambda env: lambda *_: env.action_space.n - 1, "direct": "direct"}
    blocked = evaluate(policies, "static", 2, **fields)
    assert cells_of(blocked, "penalty (J)")[0] == "30 [30, 30]"  # 2 pairs, 3 W, 5 s
    assert blocked.plot(measure="penalty").patches[0].get_width() == pytest.approx(30)
    assert cells_of(evaluate(policies, "static", 2, initial_pairs=3), "illegal actions") == [
        "3 [3, 3]",
        "0 [0, 0]",
    ]


def test_what_was_not_measured_is_refused_or_left_out(tmp_path):
    plain, levels = sweep({"scenario": ["harsh", "outage"]}, ["grc"], episodes=2, **SMALL)
    for column, advice in {"outage_share": "blocked_share", "lifetime_s": "batteries"}.items():
        with pytest.raises(InputError, match=advice):
            plain.mean("grc", column)
        assert column not in json.dumps(plain.to_dict())
    line = plot_sweep([plain, levels], measure="outage", log=False).lines[0].get_ydata()
    assert line == pytest.approx([np.nan, levels.mean("grc", "outage_share").value], nan_ok=True)
    sweep({"relays": [2, 3]}, ["grc"], episodes=1, out=tmp_path)
    text = "".join(path.read_text() for path in sorted(tmp_path.glob("*.json")))
    assert re.findall(r'"relays": (\d+)', text) == ["2", "2", "3", "3"]
    assert "decision_time" not in text + (tmp_path / "episodes.csv").read_text()
