"""Observing only reads an episode, and a misspelt rule is no zero."""

import numpy as np
import pytest

from escc_env import ESCCEnv, ShortlistEnv
from escc_env.catalogue import rules_row
from escc_env.engine.state import Batch, world_of
from escc_env.env import simulator_of
from escc_env.views.observation import observe
from escc_env.views.optional_keys import OptionalKeys, observe_optional
from escc_env.views.shortlist import show_shortlist


def read_only(batch, *scratch):
    views = Batch._make(array.view() for array in batch)
    for name in set(Batch._fields) - set(scratch):
        getattr(views, name).flags.writeable = False
    return views


def in_mid_episode(env):
    env.reset(seed=0)
    for _ in range(25):
        observation, *_ = env.step(0)
    return observation, simulator_of(env)


@pytest.mark.parametrize("preset", ["harsh", "fading"])
def test_the_observation_can_be_written_from_read_only_state(preset):
    """A call from Python runs the source, where numpy refuses any write."""
    shown, simulator = in_mid_episode(ESCCEnv(preset, observation="full", circuit_power_w=0.1))
    batch, out = read_only(simulator.batch), simulator.new_outputs()
    world, keys = world_of(batch, 0, 0), OptionalKeys(simulator.features, simulator.layout)
    observe(world, out, 0, 0)
    observe_optional(world, keys.bits, batch.savings[0], out.optional[0])
    assert np.array_equal(out.relays[0, :, 0], shown["relays"][:, 0])
    assert out.optional[0, -2:] == pytest.approx(shown["rules"])


def test_so_can_the_shortlist():
    shown, simulator = in_mid_episode(ShortlistEnv("fading", reward="energy"))
    lists, out = simulator.shortlists.lists, np.empty_like(shown)
    lists.memory.flags.writeable = lists.requests.flags.writeable = False
    show_shortlist(world_of(read_only(simulator.batch, "work"), 0, 0), lists, 0, 0, out)
    assert out == pytest.approx(shown)


def test_a_misspelt_column_of_the_rules_is_an_error(monkeypatch):
    monkeypatch.setattr(rules_row, "meter_prices", lambda rules: {"blokcing_w": 1.0})
    with pytest.raises(ValueError, match="blokcing_w"):
        ESCCEnv()
