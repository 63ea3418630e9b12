"""Links that change with time."""

import numpy as np
import pytest
from scipy import stats

import escc_env
from escc_env import ESCCEnv, InputError
from helpers import line_network, play_actions

LASTING = {"arrival_rate": 0, "mean_stay_s": None, "initial_pairs": 60, "relays": 4, "channels": 3}


def over_time(track, first):
    """`[instant, pair, ...]`, where everybody stays."""
    return np.concatenate([first[None], track.values.reshape(-1, *first.shape)])


def correlation(series, lag):
    return np.corrcoef(series[lag:].ravel(), series[:-lag].ravel())[0, 1]


def test_nodes_go_straight_at_their_speed_in_any_direction_and_reflect():
    network = escc_env.generate(
        **LASTING, speed_m_s=40, relay_speed_m_s=7, link_interval_s=0.5, horizon_s=60
    )
    ends = np.stack([network.source_m, network.destination_m], 1)
    places = over_time(network.link_changes.ends, ends).reshape(120, -1, 3)[..., :2]
    steps = np.diff(places, axis=0)
    first = np.linalg.norm(steps[0], axis=1) > 19.9999
    assert first.mean() > 0.9
    unfolded = (places[0] + steps[0] * np.arange(120)[:, None, None]) % 2000
    assert places[:, first] == pytest.approx(1000 - abs(1000 - unfolded[:, first]), abs=1e-6)
    assert np.linalg.norm(steps, axis=2).max() == pytest.approx(20)
    assert stats.kstest(np.arctan2(*steps[0].T), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    relays = over_time(network.link_changes.relays, network.relay_m)
    assert np.median(np.linalg.norm(np.diff(relays, axis=0), axis=2)) == pytest.approx(3.5)


def test_a_pair_that_arrives_between_changes_has_moved_only_since_then():
    network = escc_env.generate("paper", 0, speed_m_s=1, initial_pairs=0)
    time_s, pair, ends = network.link_changes.ends
    first = np.unique(pair, return_index=True)[1]
    moved = np.linalg.norm(ends[first, 0] - network.source_m[pair[first]], axis=1)
    assert moved == pytest.approx(time_s[first] - network.arrival_s[pair[first]])


def test_shadowing_keeps_its_spread_and_forgets_at_its_rate():
    network = escc_env.generate(**LASTING, shadowing_db=4, shadowing_time_s=5, horizon_s=200)
    gains = over_time(network.link_changes.gains, network.link_gains())
    db = 10 * np.log10(gains / escc_env.generate(**LASTING).link_gains())
    assert (db.mean(), db.std(), db[-1].std()) == pytest.approx((0, 4, 4), abs=0.25)
    assert [correlation(db, lag) for lag in (1, 5)] == pytest.approx(np.exp([-0.2, -1]), abs=0.02)
    assert stats.kstest(db[::40].ravel() / 4, "norm").pvalue > 0.01


@pytest.mark.parametrize("relays", [0, 3, 4, 200])
def test_shadowing_that_will_change_starts_as_shadowing_that_holds(relays):
    held, changing = (
        escc_env.generate(**LASTING | {"relays": relays}, shadowing_db=1, shadowing_time_s=time_s)
        for time_s in (None, 5)
    )
    assert abs(10 * np.log10(changing.link_gains() / held.link_gains())).max() < 2e-6


@pytest.mark.parametrize("k", [0, 3])
def test_fading_is_rician_with_unit_mean_and_the_stated_correlation(k):
    network = escc_env.generate(
        **LASTING, rician_k=k, fading_time_s=3, max_power_w=5, horizon_s=100
    )
    gains = over_time(network.link_changes.gains, network.link_gains())
    fades = gains / escc_env.generate(**LASTING).link_gains()[..., None]
    assert fades.mean() == pytest.approx(1, abs=0.015)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.sqrt(fades[::20].ravel()), rice.cdf).pvalue > 0.01
    for lag in (1, 3):
        kept = np.exp(-lag / 3)
        assert correlation(fades, lag) == pytest.approx(
            (kept**2 + 2 * k * kept) / (1 + 2 * k), abs=0.015
        )
    for axis in (1, 2, 3):  # pairs, links and channels fade independently
        assert correlation(np.moveaxis(fades, axis, 0), 1) == pytest.approx(0, abs=0.015)


def test_with_endless_times_shadowing_and_fading_hold_for_the_stay():
    network = escc_env.generate(
        **LASTING,
        rician_k=3,
        max_power_w=5,
        shadowing_db=4,
        relay_speed_m_s=5,
        fading_time_s=np.inf,
        shadowing_time_s=np.inf,
    )
    gains = over_time(network.link_changes.gains, network.link_gains())
    assert (gains[:, :, 0] == gains[0, :, 0]).all()
    assert (gains[1, :, 1] != gains[0, :, 1]).all()


def test_a_users_arrays_over_time_set_the_power_from_their_instants_on():
    network = line_network(relays=0, horizon_s=6)
    moving = network.with_link_changes([1, 4], destination_m=[[[500, 0]], [[2000, 0]]])
    _, steps = play_actions(moving, [0])
    assert -steps[0][1] == pytest.approx(100 * (2**0.1 - 1) * (1 + 3 / 16 + 2 * 16))


@pytest.mark.parametrize(("factors", "displaced"), [([0.3, 1, 1], 0), ([0.5, 0.5, 0.5], 2)])
def test_the_pair_that_needs_most_spectrum_is_displaced_when_they_no_longer_fit(factors, displaced):
    network = line_network(3, relays=0, channels=2, max_power_w=40, horizon_s=2)
    gains = network.link_gains() * np.array(factors)[:, None]
    env, steps = play_actions(
        network.with_link_changes([1], gains=[gains]), [0, 0, 0], blocking_power_w=100
    )
    assert (steps[-1][4]["time_s"], env.network_state()["request_id"]) == (1, displaced)
    assert env.step(1)[2]
    assert env.totals.moved_pairs == 0


def test_one_instant_goes_departures_changes_displaced_arrivals_reviews():
    times = {"arrival_s": [0, 0, 0, 0.3], "departure_s": [9, 0.3, 9, 9], "horizon_s": 0.35}
    closing = escc_env.AvailabilityChange(0.3, (1,), pair=2)
    network = line_network(4, relays=0, channels=2, changes=[closing], **times)
    env = ESCCEnv(network, review_interval_s=0.1)
    (_, info), offers, done = env.reset(), [], False
    while not done:
        if info["time_s"] > 0.25:
            offers.append((int(env.network_state()["request_id"]), info["current_action"]))
        _, _, done, _, info = env.step(int(info["action_mask"].argmax()))
    assert offers == [(2, -1), (3, -1), (0, 0), (2, 1)]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rician_k": 3}, "rician_k: needs max_power_w"),
        ({"fading_time_s": 3}, "fading_time_s: needs rician_k"),
        ({"speed_m_s": 1, "link_interval_s": 1e-6}, "link_interval_s: .* passes the limit"),
        ({"review_interval_s": 1e-6}, "review_interval_s: passes the limit"),
        ({"review_interval_s": 0}, "review_interval_s"),
        ({"objective": "energy"}, "objective"),
        ({"speed_m_s": 1, "site": escc_env.Site(positions_m=np.ones((20, 2)))}, "stand still"),
    ],
)
def test_fields_that_do_not_go_together_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        ESCCEnv(**fields)
