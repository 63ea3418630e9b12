"""`lookahead` warns, once, where its futures are unlike the networks that it plays."""

import functools
import warnings

import pytest

from escc_env import PRESETS, ESCCEnv, generate, load_scenario
from escc_experiments import evaluate
from helpers import play, unfitted

SMALL = load_scenario(relays=2, channels=2, horizon_s=3)


@pytest.fixture
def said():
    """Gives the warnings of `lookahead` so far."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: [str(w.message) for w in caught if "lookahead" in str(w.message)]


@pytest.mark.parametrize(
    ("fields", "difference"),
    [
        ({"area_m": 30}, "links need far more power"),
        ({"area_m": 2000}, "links need far less power"),
        ({"min_rate_mbps": 8, "max_rate_mbps": 9}, "pairs ask for less data"),
        ({"arrival_rate": 2}, "pairs arrive less often"),
        ({"arrival_rate": 0}, "pairs arrive more often"),
        ({"mean_stay_s": 2}, "pairs stay for more time"),
        ({"mean_stay_s": None}, "pairs stay for less time"),
        ({"speed_m_s": 5}, "links do not change"),
        ({"open_probability": 0.8}, "channels are closed less often"),
    ],
)
def test_the_one_difference_is_named(fields, difference, said):
    networks = [generate("paper", seed, **fields) for seed in range(5)]
    unfitted("lookahead", ESCCEnv(networks), scenario="paper")
    (warning,) = said()
    assert f"In the futures, {difference}." in warning


def test_futures_that_change_more_or_lie_elsewhere_are_named(said):
    network = generate("paper", 0, horizon_s=100).replace(rules={"blocking_power_w": 20})
    for futures in ("mobile", "harsh"):
        unfitted("lookahead", ESCCEnv(network), scenario=futures)
    places = (network.source_m, network.destination_m, network.relay_m)
    shifted = network.with_places(*(place + 5000 for place in places))
    unfitted("lookahead", ESCCEnv(shifted), scenario="paper")
    moving, opening, far = said()
    assert "links change" in moving
    assert "channels open and close" in opening
    assert "links need far more power" in far


@pytest.mark.parametrize("preset", PRESETS)
def test_it_is_quiet_on_the_futures_own_episodes_under_any_physics(preset, said):
    futures = PRESETS[preset].replace(relays=3, channels=3, horizon_s=8)
    draw = functools.partial(generate, futures, noise_w=1e-13, path_loss_exponent=3)
    networks = [draw(seed) for seed in range(6)]
    for scenario in (*networks, networks, draw, futures):
        unfitted("lookahead", ESCCEnv(scenario), scenario=futures)
    assert said() == []


def test_one_policy_warns_once_when_its_scenario_changes(said):
    env = ESCCEnv(generate(SMALL))
    policy = unfitted("lookahead", env, scenario="paper", effort=0.01)
    play(env, policy)
    assert said() == []
    env.scenario = [generate(SMALL, seed, area_m=30) for seed in range(3)]
    for seed in range(3):
        play(env, policy, seed)
    assert len(said()) == 1


def test_each_evaluation_warns_once(said):
    indoors = [generate(SMALL, seed, area_m=30) for seed in range(3)]
    for count in (1, 2):
        evaluate(["lookahead(scenario=paper,effort=0.01)"], indoors, progress=False)
        assert len(said()) == count
