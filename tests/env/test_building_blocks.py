"""Making a network of one's own out of a preset's episode."""

import numpy as np
import pytest

from escc_env import AvailabilityChange, InputError, generate
from helpers import line_network


def test_a_generator_as_the_seed_repeats_and_draws_no_test_episode():
    first, again = (generate("paper", np.random.default_rng(0)) for _ in range(2))
    assert first == again != generate("paper", np.random.default_rng(1))
    assert first != generate("paper", 0)


def test_new_traffic_reuses_the_pairs_in_turn_with_their_channels():
    changes = [AvailabilityChange(1, (0,), pair=1), AvailabilityChange(2, (), relay=0)]
    base = line_network(
        2, channels=2, rate_mbps=[1, 2], changes=changes, pair_names=["a", "b"], horizon_s=9
    )
    busy = base.with_traffic([0, 1, 2, 3, 4], np.arange(5) + 2.5, horizon_s=9)
    assert busy.rate_mbps.tolist() == [1, 2, 1, 2, 1]
    assert (busy.pair_names, busy.horizon_s) == (tuple("ababa"), 9)
    assert [change[2:] for change in busy.changes] == [(1, None), (3, None), (None, 0)]
    assert base.with_traffic([0], rate_mbps=[7]).rate_mbps.tolist() == [7]
    assert base.with_traffic([]).n_pairs == 0


def test_new_places_decide_the_links_even_where_there_were_gains():
    shadowed = line_network().with_gains([[1, 2, 3]])
    assert shadowed.link_gains().tolist() == [[1, 2, 3]]
    moved = shadowed.with_places(relay_m=[[100, 0]])
    assert moved.link_gains()[0] == pytest.approx([1000.0**-4, 100.0**-4, 900.0**-4], abs=0)


def test_a_network_does_not_follow_later_changes_to_the_users_array():
    gains = np.ones((1, 3))
    network = line_network().with_gains(gains)
    gains[:] = 2
    assert (network.link_gains() == 1).all()
    with pytest.raises(ValueError, match="read-only"):
        network.direct_gain[0] = 2


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda n: n.with_gains([[1, np.nan, 1]]), r"gains\[0, 1\]: must be from"),
        (lambda n: n.with_gains([[1, 1]]), r"gains: must have shape \(1, 3\)"),
        (lambda n: n.with_traffic([0.5], [0.2]), "must be after arrival_s"),
        (lambda n: n.with_traffic([0, 0], rate_mbps=[1]), r"must have shape \(1"),
        (lambda n: n.with_traffic([]).with_traffic([0]), "no pair whose links"),
        (lambda n: n.with_traffic([5]), "horizon_s"),
        (lambda n: n.with_places(relay_m=[[0, 0], [1, 1]]), r"relay_channels: must have shape"),
        (lambda n: n.replace(rate_mbps=[1, 2]), r"source_m: must have shape \(2"),
    ],
)
def test_bad_parts_are_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build(line_network())
