import gzip
import json
import pickle

import numpy as np
import pytest

import escc_env
from escc_env import (
    ESCCEnv,
    InputError,
    Network,
    Scenario,
    Site,
    load_network,
    load_scenario,
    save_network,
)
from escc_env.files.writing import replacing
from escc_env.support import limits
from escc_solvers import make_policy, solve
from helpers import ROOT, damaged, line_network, play, saved_forms

STORED = ROOT / "tests" / "data" / "stored"
NETWORK = (STORED / "network-1.json").read_text(encoding="utf-8")
SCENARIO = (STORED / "scenario-1.toml").read_text(encoding="utf-8")


def test_a_version_1_network_opens_whole():
    network = load_network(STORED / "network-1.json")
    assert (network.name, network.pair_names, network.relay_names) == (
        "Café",
        ("a", None),
        ("mast",),
    )
    assert network.channel_names == ("low", None)
    assert network.link_gains().tolist() == [[1e-12, 2e-11, 3e-11], [0, 4e-11, 5e-11]]
    assert network.source_m.tolist() == [[100, 500, 2], [0, 0, 0]]
    assert network.pair_channels.tolist() == [[True, False], [True, True]]
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([0, 1], [7.5, np.inf])
    assert network.changes == ((2, (1,), 0, None), (3, (), None, 0))
    assert (network.horizon_s, network.max_power_w, network.noise_w) == (20, 50, 2e-10)
    assert network.site == Site(positions_m=[[0, 0], [9, 9]], gains=[[0, 1e-9], [0, 0]], names="uv")


def test_a_version_1_scenario_opens_whole():
    expected = escc_env.PRESETS["harsh"].replace(relays=6, max_power_w=None, time_sharing="paper")
    assert load_scenario(STORED / "scenario-1.toml") == expected


@pytest.mark.parametrize("name", ["network.json", "network.json.gz"])
def test_saving_and_loading_loses_nothing(name, tmp_path):
    gains_only = Network(rate_mbps=[1], bandwidth_mhz=[2], direct_gain=[1e-9])
    networks = [
        load_network(STORED / "network-1.json"),
        gains_only,
        line_network(0),
        gains_only.at(0),
    ]
    for network in [*networks, *(escc_env.generate(preset) for preset in escc_env.PRESETS)]:
        save_network(network, tmp_path / name)
        assert load_network(tmp_path / name) == network == pickle.loads(pickle.dumps(network))


@pytest.mark.parametrize(
    ("text", "name"),
    [(NETWORK, "network-1.json"), (SCENARIO, "scenario-1.toml")],
    ids=["json", "toml"],
)
def test_files_as_people_save_them_load_alike(text, name, tmp_path):
    shouted = text.replace("relays", "Relays").replace("harsh", "HARSH").replace("\n", "\n\n")
    for data in [*saved_forms(text), shouted.encode()]:
        (tmp_path / name).write_bytes(data)
        assert load_scenario(tmp_path / name) == load_scenario(STORED / name)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"rate_mbps": 3.1', '"rate_mbps": -3', r"pairs\[0\].rate_mbps: must be greater"),
        ('"rate_mbps": 3.1', '"rate_mbps": NaN', r"pairs\[0\].rate_mbps: must be a finite"),
        ('"rate_mbps": 3.1', '"rate_mbps": "3"', r"pairs\[0\].rate_mbps: must be a valid number"),
        ('"rate_mbps": 3.1', '"rate_mbps": 3, "rate_mbs": 1', "did you mean 'rate_mbps'"),
        ('"rate_mbps": 3.1', '"rate_mbs": 3', "did you mean 'rate_mbps'"),
        ('"rate_mbps": 3.1', '"rate_mbps": 3, "rate_mbps": 4', "given twice"),
        ('"rate_mbps": 3.1', '"rate_mbps": 3,1', "line 6: is not valid JSON"),
        ('"channels": [0],', '"channels": [2],', r"pairs\[0\].channels: indices run from 0 to 1"),
        ('"departure_s": 7.5', '"departure_s": 0', r"departure_s\[0\]: must be after arrival_s"),
        ('"pair": 0', '"pair": 5', r"changes\[0\].pair"),
        ("[2e-11]", "[]", r"pairs\[0\].gains: needs a gain"),
        ("escc-network/1", "escc-network/4", "a later release"),
        ('"horizon_s": 20', '"horizon_s": null', "horizon_s: is required"),
        ('"Café"', "[" * 100_000, "nested deeper"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_network_file_names_file_field_and_cause(old, new, cause, tmp_path):
    (tmp_path / "bad.json").write_text(NETWORK.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"bad.json: .*{cause}"):
        load_network(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"arrival_rate": -1}, "arrival_rate: must be greater"),
        ({"horizon_s": float("nan")}, "horizon_s: must be a finite"),
        ({"relay": 3}, "did you mean 'relays'"),
        ({"channels": 0}, "channels"),
        ({"relays": 2.5}, "relays"),
        ({"relays": True}, "relays"),
        ({"min_rate_mbps": 9}, "must not exceed max_rate_mbps"),
        ({"time_sharing": "equal"}, "time_sharing"),
        ({"arrival_rate": 1e9}, "limit of 1,000,000 pairs"),
        ({"initial_pairs": 900_000, "relays": 4000, "blocking_power_w": 9}, "GiB"),
        ({"scenario": "papr"}, "did you mean 'paper'"),
        ({"scenario": "missing.toml"}, "missing.toml: cannot be read"),
        ({"scenario": line_network(), "relays": 2}, "relays: does not apply to a network"),
        ({"site": Site(positions_m=np.eye(3))}, "relays: must leave 2"),
    ],
)
def test_a_bad_scenario_names_its_field(fields, cause):
    with pytest.raises(InputError, match=cause):
        ESCCEnv(**fields)


@pytest.mark.filterwarnings("error")
def test_a_field_that_can_change_no_link_warns():
    placed = line_network()
    listed = placed.with_gains(placed.link_gains())
    measured = Scenario(site=Site(gains=np.full((12, 12), 1e-11)))
    for scenario in (listed, [listed, listed], lambda rng: listed, measured):
        ESCCEnv(scenario, path_loss_exponent=4).reset(seed=0)
        with pytest.warns(UserWarning, match="path_loss_exponent: changes no link"):
            ESCCEnv(scenario, path_loss_exponent=3).reset(seed=0)
    for scenario in (placed, "harsh", Scenario(site=Site(positions_m=np.eye(12)[:, :2]))):
        ESCCEnv(scenario, path_loss_exponent=3).reset(seed=0)
    with pytest.warns(UserWarning, match="area_m: changes no link"):
        ESCCEnv(measured, area_m=50)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rate_mbps": [np.nan]}, r"rate_mbps\[0\]"),
        ({"source_m": [[0, 0], [1, 1]]}, "source_m: must have shape"),
        ({"relay_m": [[0, 0, 0, 0]]}, "2 or 3 coordinates"),
        ({"pair_channels": [[1]]}, "must hold booleans"),
        ({"direct_gain": [1e-9]}, "link gains need all of"),
        ({"bandwidth_mhz": ["20"]}, "must hold numbers"),
    ],
)
def test_bad_arrays_are_named(fields, cause):
    with pytest.raises(InputError, match=cause):
        line_network(**fields)


def test_networks_and_scenarios_are_frozen_and_keep_no_alias():
    rates = np.array([2.0])
    network = line_network(rate_mbps=rates)
    rates[0] = 9
    assert network.rate_mbps[0] == 2
    with pytest.raises(ValueError, match="read-only"):
        network.rate_mbps[0] = 1
    with pytest.raises(AttributeError):
        network.noise_w = 1
    with pytest.raises(ValueError, match="frozen"):
        Scenario().relays = 1


def test_gains_give_the_same_optimum_as_the_positions_they_came_from():
    placed = escc_env.generate("static", 3)

    def gain(a, b):
        return np.linalg.norm(a - b, axis=-1) ** -4.0

    measured = Network(
        rate_mbps=placed.rate_mbps,
        bandwidth_mhz=placed.bandwidth_mhz,
        direct_gain=gain(placed.source_m, placed.destination_m),
        source_relay_gain=gain(placed.source_m[:, None], placed.relay_m),
        relay_destination_gain=gain(placed.destination_m[:, None], placed.relay_m),
    )
    assert solve(measured).total_power_w == pytest.approx(solve(placed).total_power_w, rel=2e-6)


def test_overrides_apply_to_a_replayed_network():
    env = ESCCEnv(line_network(), horizon_s=3, noise_w=2e-10)
    assert play(env, lambda *_: 0) == pytest.approx(3 * 200 * (2**0.1 - 1))


@pytest.mark.parametrize("measured", [False, True])
def test_episodes_drawn_over_a_site_use_its_nodes_and_links(measured):
    rng = np.random.default_rng(0)
    gains = 1e-10 * rng.random((9, 9)) * (rng.random((9, 9)) < 0.4) * (1 - np.eye(9))
    site = Site(positions_m=np.c_[np.arange(9), np.zeros(9)], gains=gains if measured else None)
    env = ESCCEnv(site=site, relays=3)
    energy = play(env, make_policy("grc", env), seed=1)
    network = env.episode()
    start, end, relays = (
        p[:, 0].astype(int) for p in (network.source_m, network.destination_m, network.relay_m)
    )
    assert len(set(relays)) == 3
    assert (start != end).all()
    assert not {*start, *end} & set(relays)
    if measured:
        assert (network.direct_gain == gains[start, end]).all()
        assert network.direct_gain.all()
        assert (network.relay_destination_gain == gains[relays][:, end].T).all()
    replay = ESCCEnv(network)
    assert play(replay, make_policy("grc", replay)) == energy


def test_the_stated_sizes_load_and_replay(tmp_path):
    network = escc_env.generate(arrival_rate=1, horizon_s=101_000, relays=1000, channels=256)
    save_network(network, tmp_path / "large.json")
    env = ESCCEnv(tmp_path / "large.json")
    env.reset()
    assert env.episode().n_pairs > 100_000
    assert sum(env.step(1001 * (step % 256))[1] for step in range(200)) < 0


def test_an_oversized_file_is_refused_also_once_unzipped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    for data in (b" " * 2**21, gzip.compress(b" " * 2**24)):
        (tmp_path / "big.json").write_bytes(data)
        with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
            load_network(tmp_path / "big.json")


def test_too_many_channels_are_refused(tmp_path):
    document = json.loads(NETWORK) | {"channels": [{"bandwidth_mhz": 1}] * 1025}
    (tmp_path / "wide.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"channels: .*at most 1024"):
        load_network(tmp_path / "wide.json")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def write_half():
        with replacing(tmp_path / "kept") as scratch:
            scratch.write_text("new")
            raise OSError(28, "No space left on device")

    (tmp_path / "kept").write_text("old")
    with pytest.raises(InputError, match="kept: cannot be written: No space"):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


@pytest.mark.parametrize(
    ("text", "name"), [(NETWORK, "a.json"), (SCENARIO, "a.toml")], ids=["json", "toml"]
)
def test_damaged_files_give_a_working_episode_or_our_error(text, name, tmp_path):
    rng, played, messages = np.random.default_rng(0), 0, []
    for _ in range(1500):
        (tmp_path / name).write_bytes(damaged(text.encode(), rng))
        try:
            env = ESCCEnv(tmp_path / name, blocking_power_w=100)
        except InputError as error:
            messages.append(str(error))
        else:
            played += 1
            assert 0 <= play(env, make_policy("random", env)) < np.inf
    assert played > 20
    assert all(name in message and "\n" not in message for message in messages)
