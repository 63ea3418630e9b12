"""Cutting a trace into episodes, against traces whose every value tells its own time."""

from pathlib import Path

import numpy as np
import pytest

import escc_env
from escc_agents.training.scenarios import named_scenarios
from escc_env import InputError, import_episodes
from escc_experiments import evaluate, load_results


def table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.fixture
def walks(tmp_path):
    """For 100 s, each node's x is the time, and its y is ten times its number."""
    rows = [(t, f"n{n}", t, 10 * n) for n in range(9) for t in range(0, 101, 4)]
    return table(tmp_path / "walks.csv", "time,node,x,y", rows)


@pytest.fixture
def links(tmp_path):
    """At each second of 40, every link's gain is 1e-9 times one more than the time."""
    ends = [(a, b) for a in "abcdef" for b in "abcdef" if a != b]
    rows = [(500 + t, a, b, 1e-9 * (t + 1)) for t in range(41) for a, b in ends]
    return table(tmp_path / "links.csv", "time,src,dst,gain", rows)


def test_each_episode_moves_as_the_trace_does_in_its_own_time(walks):
    train, test, _ = import_episodes(10, movement=walks)
    assert (len(train), len(test)) == (8, 2)
    for n, network in enumerate(train + test):
        assert (network.horizon_s, network.n_relays) == (10, 3)
        for first in (network.source_m, network.destination_m, network.relay_m):
            assert first[:, 0] == pytest.approx(10 * n)
        for time_s, _, places in (network.link_changes.ends, network.link_changes.relays):
            assert set(time_s) == set(range(1, 10))
            assert (places[..., 0].T == 10 * n + time_s).all()


def test_pieces_draw_apart_and_a_seed_repeats_them(walks):
    first, again, other = (import_episodes(5, movement=walks, seed=s).train for s in (0, 0, 1))
    assert first == again
    assert len({network.rate_mbps[0] for network in first + other}) == 8


@pytest.mark.parametrize(("held_out", "tested"), [(0, 1), (0.5, 5), (1, 9)])
def test_neither_part_is_ever_empty(walks, held_out, tested):
    train, test, _ = import_episodes(10, movement=walks, held_out=held_out)
    assert (len(train), len(test)) == (10 - tested, tested)


def test_a_horizon_is_the_length_of_each_piece(walks):
    train, test, notes = import_episodes(3, movement=walks, horizon_s=7)
    assert [(n.horizon_s, n.relay_m[0, 0]) for n in train + test] == [(7, 0), (7, 7), (7, 14)]
    assert "left out whatever comes after 21 s (horizon_s)" in notes


def test_each_measurement_counts_in_one_piece(links):
    train, test, _ = import_episodes(4, gains=links, horizon_s=300)
    means = [5.5, 15.5, 25.5, 36]  # the last piece also holds the trace's last instant
    for network, mean in zip(train + test, means, strict=True):
        assert network.horizon_s == 300
        for gains in (network.direct_gain, network.source_relay_gain):
            assert gains / 1e-9 == pytest.approx(np.full(gains.shape, mean))


def test_links_take_the_options_about_times(links):
    links.write_text(links.read_text().replace("time,", "when,"))
    notes = import_episodes(4, gains=links, columns={"time": "when"}, time_unit="min").notes
    assert "cut 0 s to 2400 s into 4 pieces of 600 s" in notes


def test_a_link_of_another_time_is_no_link(tmp_path):
    rows = [(0, "a", "b", 1, -60), (1, "a", "b", 2, -70), (2, "a", "b", 1, -80)]
    file = table(tmp_path / "l.csv", "time,src,dst,channel,gain", rows)
    (early,), (late,), notes = import_episodes(2, gains=file)
    assert early.direct_gain[0] / 1e-6 == pytest.approx([1, 0])
    assert late.direct_gain[0] / 1e-8 == pytest.approx([1, 10])
    assert "in piece 1: 1 links were measured only at other times; they are no links" in notes


@pytest.mark.parametrize("kind", ["movement", "gains", "nodes"])
def test_the_pieces_hold_every_second_of_every_flow_once(tmp_path, walks, links, kind):
    nodes = table(tmp_path / "nodes.csv", "id,x,y", [(f"n{n}", 30 * n, 0) for n in range(9)])
    file, zero_s = {"movement": (walks, 0), "gains": (links, 500), "nodes": (nodes, 70)}[kind]
    rng = np.random.default_rng(0)
    starts, rates = rng.uniform(0, 30, 12).round(2), rng.uniform(1, 5, 12).round(2)
    stays = rng.uniform(0.1, 10, 12).round(2)
    a, b = ("a", "b") if kind == "gains" else ("n7", "n2")
    rows = [(zero_s + t, stay, rate, a, b) for t, stay, rate in zip(starts, stays, rates)]
    flows = table(tmp_path / "flows.csv", "start,duration,rate_mbps,src,dst", rows)
    train, test, _ = import_episodes(4, traffic=flows, held_out=0.75, **{kind: file})
    sent = [n.rate_mbps @ (n.departure_s.clip(max=n.horizon_s) - n.arrival_s) for n in train + test]
    end_s = starts.max() + np.ptp(starts) / 11
    assert sum(sent) == pytest.approx(rates @ np.minimum(stays, end_s - starts))
    assert {name for n in train + test for name in n.pair_names} == {f"{a} > {b}"}


def test_one_long_flow_does_not_stretch_the_cut(tmp_path):
    nodes = table(tmp_path / "nodes.csv", "x,y", [(30 * n, 0) for n in range(9)])
    rows = [(2 * n, 900 if n == 20 else 1) for n in range(50)]
    flows = table(tmp_path / "flows.csv", "start,duration", rows)
    train, test, _ = import_episodes(5, nodes=nodes, traffic=flows)
    assert [n.n_pairs for n in train + test] == [10, 10, 10, 11, 11]


def test_what_lies_in_no_episode_is_counted(tmp_path, links):
    flows = table(tmp_path / "flows.csv", "start,duration", [(510 + 5 * n, 1) for n in range(20)])
    notes = import_episodes(3, gains=links, traffic=flows).notes
    assert "left out 14 of 20 flows, which lie in no episode" in notes
    assert "left out 300 of 1230 measurements, which lie in no episode" in notes


def test_pieces_get_no_interval_wherever_they_are_kept(escc, walks):
    escc("import", "--movement", walks, "--episodes", 40, "--out", "cut")
    played = evaluate(["grc", "direct"], "cut", out="results")
    for result in (played, load_results("results")[0]):
        assert np.isnan([*result.mean("grc")[1:], *result.excess("direct", "grc")[1:]]).all()
        assert result.mean("grc").value == pytest.approx(result.energy_j("grc").mean())
        assert "not independent" in " ".join(str(result).split())


def test_an_empty_folder_is_filled_and_a_killed_run_leaves_nothing(escc, walks, tmp_path):
    (out := tmp_path / "out").mkdir()
    for home in (tmp_path, out):
        (home / ".partial-out-0123456789ab" / "train").mkdir(parents=True)
    inode = out.stat().st_ino
    assert escc("import", "--movement", walks, "--episodes", 5, "--out", out).code == 0
    assert (out.stat().st_ino, sorted(p.name for p in out.iterdir())) == (inode, ["test", "train"])
    assert not [*tmp_path.rglob(".*")]


def test_quiet_pieces_are_skipped_and_the_rest_have_one_size(tmp_path):
    stays = [(0, 10)] * 9 + [(10, 20)] * 2 + [(30, 40)] * 12 + [(40, 50)] * 6
    rows = [(t, f"n{n}", t, n) for n, stay in enumerate(stays) for t in stay]
    train, test, notes = import_episodes(5, movement=table(tmp_path / "w.csv", "t,node,x,y", rows))
    assert [(n.n_relays, n.relay_m[0, 0]) for n in train + test] == [(2, 0), (2, 30), (2, 40)]
    assert any(note.startswith("skipped 2 of 4 pieces for training") for note in notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 1}, "episodes: must be"),
        ({"held_out": 20}, "held_out: must be"),
        ({"horizon_s": 30}, r"episodes: 4 of 30 s \(horizon_s\) do not fit"),
        ({"relays": 8}, "episodes: none is left for training; .* only 7 nodes"),
        ({"realys": 1}, "realys"),
    ],
)
def test_bad_options_name_their_field(walks, options, message):
    with pytest.raises(InputError, match=message):
        import_episodes(**{"episodes": 4, "movement": walks} | options)


def test_links_without_times_cannot_be_cut(tmp_path):
    with pytest.raises(InputError, match="episodes: needs times"):
        import_episodes(2, gains=table(tmp_path / "l.csv", "src,dst,gain", [("a", "b", -60)]))
    with pytest.raises(InputError, match="too short to cut"):
        import_episodes(2, gains=table(tmp_path / "l.csv", "t,src,dst,gain", [(3, "a", "b", -60)]))


def test_the_commands_take_their_own_part_of_the_folder(escc, walks):
    assert escc("import", "--movement", walks, "--episodes", 10, "--out", "cut").code == 0
    train, test = (
        [*map(escc_env.load_network, sorted(Path("cut", part).iterdir()))]
        for part in ("train", "test")
    )
    assert (train, test) == import_episodes(10, movement=walks)[:2]
    scored = escc("compare", "--scenario", "cut", "--policies", "grc")
    assert "held-out part" in scored.err
    named = escc("compare", "--scenario", "cut/test", "--policies", "grc")
    assert scored.out.splitlines()[:3] == named.out.splitlines()[:3]
    energies = [evaluate(["grc"], s).values("grc", "energy_j").tolist() for s in ("cut", test)]
    assert energies[0] == energies[1]
    assert named_scenarios("cut", "run") == {"cut": escc_env.load_scenario(train)}
    with pytest.raises(InputError, match=r"cut: has two parts; name cut.train or cut.test"):
        escc_env.ESCCEnv("cut")


def test_a_refused_cut_writes_nothing(escc, walks):
    command = "import", "--movement", walks, "--episodes", 4, "--out"
    assert escc(*command, "cut", "--relays", 8).code == 2
    assert [*Path().iterdir()] == [Path(walks.name)]
    assert "exists already" in escc(*command, ".").err
