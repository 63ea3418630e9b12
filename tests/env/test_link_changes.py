"""Gains by channel, links that change and rules: in a network, and in its file."""

import contextlib
import copy
import json
import pickle

import numpy as np
import pytest

from escc_env import (
    Allocation,
    InputError,
    LinkChanges,
    Network,
    Site,
    check_allocation,
    generate,
    load_network,
    save_network,
)
from escc_env.support.digests import digest
from helpers import ROOT, damaged, line_network

STORED = ROOT / "tests" / "data" / "stored" / "network-2.json"
TEXT = STORED.read_text(encoding="utf-8")
TIMES = np.array([1.0, 2, 2, 3.5, 5, 6, 8])
MOVING = line_network(horizon_s=9).with_link_changes([1], source_m=[[[5, 5]]], relay_m=[[[1, 1]]])
FADING = line_network(horizon_s=9).with_link_changes([1], gains=[[[1, 2, 3]]])


def history(seed):
    """A network, and arrays over `TIMES` in which many rows repeat."""
    rng = np.random.default_rng(seed)
    arrival_s = rng.integers(0, 14, 5) / 2
    stays = {"arrival_s": arrival_s, "departure_s": arrival_s + rng.integers(1, 9, 5) / 2}
    shapes = {"source_m": (5, 3), "destination_m": (5, 2), "relay_m": (2, 2)}
    shapes |= [{}, {"gains": (5, 5)}, {"gains": (5, 5, 3)}][seed % 3]
    versions = np.sort(rng.integers(0, 4, len(TIMES)))
    over_time = {name: rng.uniform(1, 900, (4, *shape))[versions] for name, shape in shapes.items()}
    return line_network(5, 2, 3, **stays), over_time


def expected_at(network, over_time, time_s):
    """By building the whole network afresh from the latest sample."""
    if time_s >= TIMES[0]:
        now = {
            name: values[np.flatnonzero(time_s >= TIMES)[-1]] for name, values in over_time.items()
        }
        gains = now.pop("gains", None)
        network = network.with_places(**now)
        network = network if gains is None else network.with_gains(gains)
    elif "gains" in over_time:
        gains = network.link_gains()
        network = network.with_gains(
            np.dstack([gains] * 3) if over_time["gains"].ndim == 4 else gains
        )
    return network.at(time_s)


@pytest.mark.parametrize("seed", range(12))
def test_each_moment_has_the_latest_sample(seed):
    still, over_time = history(seed)
    network = still.with_link_changes(TIMES, **over_time)
    assert network.by_channel == (seed % 3 == 2)
    for time_s in np.arange(0, 11, 0.5):
        assert network.at(time_s) == expected_at(still, over_time, time_s)
        assert network.at(time_s).is_static


def test_only_rows_that_matter_are_kept():
    network = line_network(2, arrival_s=[0, 2.5], departure_s=[3, 9])
    xs = np.array([0, 1, 1, 2, 2, 3.0])[:, None, None]
    ends = network.with_link_changes(range(6), source_m=xs * np.ones((2, 2))).link_changes.ends
    assert list(zip(ends.time_s, ends.index)) == [(1, 0), (2, 1), (3, 1), (5, 1)]
    assert network.with_link_changes([0], source_m=[network.source_m]) == network


@pytest.mark.parametrize("seed", range(3))
def test_new_traffic_meets_the_changes_of_the_pairs_that_it_reuses(seed):
    timed, over_time = history(seed)
    network = line_network(5, 2, 3, horizon_s=12).with_link_changes(TIMES, **over_time)
    arrival_s, departure_s = np.tile(timed.arrival_s, 3)[2:], np.tile(timed.departure_s, 3)[2:]
    busy = network.with_traffic(arrival_s, departure_s)
    for time_s in np.arange(0, 11, 0.5):
        present = np.flatnonzero((arrival_s <= time_s) & (time_s < departure_s))
        whole = network.at(time_s)
        assert np.array_equal(busy.at(time_s).link_gains(), whole.link_gains()[present % 5])
        assert np.array_equal(busy.at(time_s).source_m, whole.source_m[present % 5])


def test_rows_are_sorted_and_the_last_of_equal_times_wins():
    changes = LinkChanges(relays=([4, 2, 2], [0, 0, 0], [[4, 0], [1, 0], [2, 0]]))
    network = line_network(link_changes=changes, horizon_s=9)
    assert [network.at(t).relay_m[0, 0] for t in (1, 2, 4)] == [500, 2, 4]
    assert not network.is_static
    assert line_network(link_changes=LinkChanges(([], [], []))).link_changes is None


def test_one_gain_by_channel_makes_all_so():
    fields = {"rate_mbps": [1], "bandwidth_mhz": [9, 9], "direct_gain": [1]}
    hops = {"source_relay_gain": [[[2, 3]]], "relay_destination_gain": [[4]]}
    assert Network(**fields, **hops).link_gains().tolist() == [[[1, 1], [2, 3], [4, 4]]]
    later = Network(**fields, link_changes=LinkChanges(([1], [0], [[[5, 6]]])))
    assert (later.direct_gain.tolist(), later.at(1).direct_gain.tolist()) == ([[1, 1]], [[5, 6]])


def test_the_checker_uses_the_gains_of_each_pairs_channel():
    network = line_network(1, 1, 2, noise_w=1.0, rate_mbps=[20])
    network = network.with_gains([[[1, 0.9], [2.9, 3], [3, 3]]])

    def faults(channel, relay):
        powers = {"source_power_w": [1], "relay_power_w": [1.0 + relay]}
        return check_allocation(
            network, Allocation(channel=[channel], relay=[relay], share=[1], **powers)
        )

    # A rate of one bit a hertz needs an SNR of 1 direct, and of 3 on each half of a relayed path.
    assert [bool(faults(k, j)) for j in (-1, 0) for k in (0, 1)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: LinkChanges(gains=([1], [0])), r"gains: must be \(time_s, index, values\)"),
        (lambda: LinkChanges(ends=([1], [0], [[0, 0]])), r"ends.values: must have shape"),
        (lambda: LinkChanges(relays=([1], [0.5], [[0, 0]])), "index: must hold whole numbers"),
        (lambda: LinkChanges(([1], [0], [[np.nan]])), r"gains.values\[0, 0\]: must be from"),
        (lambda: line_network(link_changes=FADING.link_changes), "has no gains to change"),
        (lambda: line_network(1, 0, link_changes=MOVING.link_changes), "one of the 0 relays"),
        (lambda: FADING.replace(link_changes=LinkChanges(([1], [0], [[1]]))), r"shape \(1, 3\)"),
        (lambda: FADING.with_link_changes([2], relay_m=[[[0, 0]]]), "would not change them"),
        (lambda: MOVING.with_link_changes([2], gains=[[[1, 1, 1]]]), "must start by 1 s"),
        (lambda: MOVING.with_link_changes([2], source_m=[[[0, 0]]]), "both are required"),
        (lambda: MOVING.with_link_changes([2, 1], relay_m=[[[0, 0]]] * 2), "must not go back"),
        (lambda: line_network().with_link_changes([5], relay_m=[[[0, 0]]]), "horizon_s first"),
        (lambda: MOVING.with_gains([[1, 1, 1]]), "would clash with new gains"),
        (lambda: FADING.with_gains([[1, 1, 1]]), "would clash with new gains"),
        (lambda: MOVING.with_places(relay_m=[[0, 0]]), "would clash with new places"),
        (lambda: line_network().with_gains(np.ones((1, 3, 2))), r"shape \(1, 3, 1\)"),
        (lambda: line_network(site=Site(gains=np.ones((2, 2, 3)))), "are for 3 channels"),
        (lambda: line_network(rules={"handovers": True}), "did you mean 'handover'"),
        (lambda: line_network(rules={"handover": 1}), "rules.handover: must be true or false"),
        (lambda: line_network(rules={"review_interval_s": 0}), "rules.review_interval_s: must"),
    ],
)
def test_what_would_mislead_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_copies_are_equal_and_any_difference_changes_the_digest():
    gains = np.random.default_rng(0).random((2000, 1, 3))
    other = gains.copy()
    other[1000, 0, 1] /= 2
    still = line_network(horizon_s=2000)
    networks = [still.with_link_changes(range(2000), gains=g) for g in (gains, other)]
    networks += [still, MOVING, still.replace(rules={"handover": False})]
    assert len({digest(network) for network in networks}) == len(set(networks)) == 5
    for network in networks:
        again = pickle.loads(pickle.dumps(network))
        assert again == network == copy.deepcopy(network) == network.replace()
        assert (hash(again), digest(again)) == (hash(network), digest(network))
    assert not pickle.loads(pickle.dumps(MOVING)).link_changes.ends.values.flags.writeable


def test_a_version_2_network_opens_whole():
    network = load_network(STORED)
    assert network.link_gains().tolist() == [[[1e-12, 3e-12], [2e-11, 1e-11], [4e-11, 4e-11]]]
    assert network.at(2).link_gains().tolist() == [[[2e-12] * 2, [1e-11] * 2, [5e-11] * 2]]
    assert network.at(2).source_m.tolist() == [[10, 0, 0]]
    assert network.at(5).relay_m.tolist() == [[410, 60, 2]]
    assert network.at(5).rules == {
        "objective": "radiated",
        "review_interval_s": 2,
        "handover": False,
    }
    assert network.site.gains.tolist() == [[[0, 0], [1e-9, 2e-9]], [[3e-9, 3e-9], [0, 0]]]


def test_saving_loses_nothing(tmp_path):
    changing = [
        still.with_link_changes(TIMES, **arrays) for still, arrays in map(history, range(6))
    ]
    newer = [load_network(STORED), line_network(rules={"review_interval_s": None}), *changing]
    newer.append(line_network().with_gains(np.ones((1, 3, 1))))
    newer.append(generate("fading", 0, initial_pairs=0, arrival_rate=0))
    for network in [MOVING.at(1), *newer]:
        save_network(network, tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["format"] == "escc-network/3"
        assert digest(load_network(tmp_path / "a.json")) == digest(network)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("network/2", "network/4", "a later release of escc-env may read it"),
        ("[1e-12, 3e-12]", "[1e-12]", r"pairs\[0\].gains: a list of gains needs one for each"),
        ("[1e-12, 3e-12]", "[1e-12, true]", r"pairs\[0\].gains.direct: must be a number from"),
        ("[5e-11]", "[[5e-11]]", r"link_changes\[1\].gains: a list of gains needs"),
        ("[5e-11]", "[]", r"link_changes\[1\].gains: needs a gain to and from"),
        ('"pair": 0', '"pair": 1', r"link_changes\[1\].pair: must be a whole number from 0 to 0"),
        ('"source": [10, 0],', "", r"link_changes\[1\]: must give a pair's gains"),
        ('"relay": 0', '"relais": 0', r"link_changes\[0\]: .*did you mean 'relay'"),
        ('"radiated"', '"radiate"', "rules.objective: .*did you mean 'radiated'"),
        ("[3e-9, 0]", "[3e-9]", "site.gains: must be square"),
    ],
)
def test_a_bad_version_2_file_names_field_and_cause(old, new, cause, tmp_path):
    (tmp_path / "bad.json").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"bad.json: .*{cause}"):
        load_network(tmp_path / "bad.json")


def test_a_damaged_version_2_file_loads_or_is_refused(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(300):
        (tmp_path / "a.json").write_bytes(
            damaged(TEXT.encode(), rng).decode(errors="ignore").encode()
        )
        with contextlib.suppress(InputError):
            load_network(tmp_path / "a.json").at(5)
