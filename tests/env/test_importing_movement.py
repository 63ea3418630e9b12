"""Importing nodes that move, and gains by channel."""

import contextlib
import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from escc_env import InputError, import_network, load_network
from escc_env.files import reading as text_files
from escc_env.support import limits
from helpers import damaged, saved_forms

# A source that goes east and then north, a destination that comes and goes, and a late relay.
WALKS = {"a": [(0, 0, 0), (4, 40, 0), (8, 40, 80)], "b": [(1.5, 500, 0), (6.5, 600, 0)]}
WALKS["r"] = [(2, 200, 10), (5, 200, 40)]
TABLE = "time,node,x,y\n" + "".join(f"{t},{n},{x},{y}\n" for n in WALKS for t, x, y in WALKS[n])
FLOW = "start,end,source,destination\n0,8,a,b\n"
NS2 = """# two nodes
$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 2.0
$ns_ at 6.0 "$node_(0) setdest 30.0 0.0 10.0"
$ns_ at 1.0 "$node_(0) setdest 60.0 80.0 10.0"
# $ns_ at 2.0 "$node_(0) setdest 9.0 9.0 0.0"
$god_ set-dist 0 1 1
$node_(1) set X_ 300.0
$node_(1) set Y_ 0.0
$ns_ at 3.0 "$god_ set-dist 0 1 2"
$ns_ at 3.0 "$node_(1) set X_ 400.0"
$ns_ at 12.0 "$node_(1) setdest 0.0 0.0 0.0"
"""


def fcd(*steps, opening=""):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f"{opening}<fcd-export>"]
    for time_s, cars in enumerate(steps, 100):
        lines.append(f'<timestep time="{time_s}.00">')
        lines += [f'<vehicle id="{n}" x="{x}" y="{y}" speed="1"/>' for n, (x, y) in cars.items()]
        lines.append("</timestep>")
    return "\n".join([*lines, "</fcd-export>\n"])


CARS = fcd(*({"a": (10 * t, 0)} | ({} if t == 2 else {"b": (500, t)}) for t in range(6)))


@pytest.fixture
def load(tmp_path):
    def load(**options):
        for kind in options.keys() & {"nodes", "gains", "traffic", "movement"}:
            data = options[kind]
            (tmp_path / kind).write_bytes(data if isinstance(data, bytes) else data.encode())
            options[kind] = tmp_path / kind
        if "gains" in options:
            options.setdefault("tx_power_dbm", 0)
        return import_network(**options).network

    return load


def places(network, time_s):
    """The ends of the only pair, by name."""
    now = network.at(time_s)
    points = (now.source_m[0].tolist(), now.destination_m[0].tolist())
    return dict(zip(now.pair_names[0].split(" > "), points))


def test_a_pair_lives_while_both_ends_are_there_and_moves_at_each_interval(load):
    network = load(movement=TABLE, traffic=FLOW, interval_s=2)
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([1.5], [6.5])
    assert places(network, 1.9) == {"a": [15, 0, 0], "b": [500, 0, 0]}
    assert places(network, 3.9) == {"a": [20, 0, 0], "b": [510, 0, 0]}
    assert places(network, 6) == {"a": [40, 40, 0], "b": [590, 0, 0]}


def test_a_relay_is_closed_while_it_is_away(load):
    network = load(movement=TABLE, traffic=FLOW, channels=2)
    assert [network.at(t).relay_channels.sum() for t in (0, 1.9, 2, 4.9, 5)] == [0, 0, 2, 2, 0]
    assert network.at(4).relay_m.tolist() == [[200, 30, 0]]


def test_long_gaps_part_a_stay_when_asked(load):
    table = "t,id,x,y\n" + "".join(
        f"{t},{n},{x},0\n" for t in (0, 1, 9, 10) for n, x in (("a", 1), ("b", 90))
    )
    assert load(movement=table).departure_s.tolist() == [10]
    parted = load(movement=table, max_gap_s=5)
    assert (parted.arrival_s.tolist(), parted.departure_s.tolist()) == ([0, 9], [1, 10])
    assert parted.link_changes is None


@pytest.mark.parametrize("traffic", [{}, {"traffic": "start,duration\n42,90\n300,20\n700,1\n"}])
def test_drawn_ends_are_there_together(load, traffic):
    rows = "".join(f"{10 * n + t},n{n},{n},{t}\n" for n in range(100) for t in (0, 25))
    network = load(movement="time,node,x,y\n" + rows, relays=3, **traffic)
    assert network.n_pairs == (3 if traffic else 10)
    for name, start_s, end_s in zip(network.pair_names, network.arrival_s, network.departure_s):
        first, last = sorted(int(end[1:]) for end in name.split(" > "))
        assert 10 * first < 10 * last <= start_s < end_s <= 10 * first + 25


def test_degrees_and_dates_line_up_across_files(load):
    walk = "timestamp,user,lat,lon\n2026-03-01 10:00:00,u,0,0\n2026-03-01 10:01:40,u,0,0.01\n"
    flow = "start,duration,source,destination\n2026-03-01 10:00:50,20,u,mast\n"
    network = load(movement=walk, nodes="id,lat,lon\nmast,0,0.02\n", traffic=flow)
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([50], [70])
    apart = (network.destination_m - network.source_m)[0]
    assert apart == pytest.approx([0.015 * 111_319.49, 0, 0], abs=0.01)


def test_fixed_nodes_keep_their_roles(load):
    nodes = "id,x,y,role\nmast,90,0,destination\nroof,50,5,relay\n"
    network = load(movement=TABLE, nodes=nodes, pairs=1)
    assert (network.relay_names, network.pair_names[0][-6:]) == (("roof",), "> mast")
    assert network.relay_channels.all()
    assert not network.changes


def test_ns2_nodes_turn_jump_and_wait(load):
    network = load(movement=NS2)
    assert network.horizon_s == 12
    assert [places(network, t)["0"] for t in (1, 2, 6, 8, 11)] == [
        [0, 0, 2], [6, 8, 2], [30, 40, 2], [30, 20, 2], [30, 0, 2]
    ]  # fmt: skip
    assert [places(network, t)["1"][0] for t in (2, 3, 11)] == [300, 400, 400]


def test_an_ns2_node_keeps_going_as_its_height_is_set(load):
    network = load(movement=NS2 + '$ns_ at 3.5 "$node_(0) set Z_ 30"\n')
    assert [places(network, t)["0"] for t in (3, 4, 8)] == [[12, 16, 2], [18, 24, 30], [30, 20, 30]]


@pytest.mark.parametrize(
    ("mark", "end_s"),
    [
        ('$ns_ at 9.5 "$god_ set-dist 0 1 1"', 9.5),
        ("# nodes: 2, pause: 2.00, max speed: 10.00", 8),
        ("# from another program", 2 + 400 / 0.5),
    ],
)
def test_a_setdest_run_ends_with_its_last_command_and_others_with_their_last_leg(mark, end_s, load):
    script = f"""{mark}
        $node_(0) set X_ 1\n$node_(0) set Y_ 1\n$node_(1) set X_ 500\n$node_(1) set Y_ 1
        $ns_ at 2 "$node_(0) setdest 401 1 0.5"\n$ns_ at 8 "$node_(1) setdest 470 1 10"
    """
    assert load(movement=script).horizon_s == end_s


TRIPS = [{"0": (10 * t, 0)} | ({"1": (500, 7 * t)} if 2 <= t <= 4 else {}) for t in range(7)]


def exported(steps):
    lines, seen = [], set()
    for time_s, cars in enumerate(steps, 100):
        for n, (x, y) in cars.items():
            if n not in seen:
                lines += [f"$node_({n}) set {axis}_ {v}" for axis, v in zip("XYZ", (x, y, 0))]
                seen.add(n)
            lines.append(f'$ns_ at {time_s}.0 "$node_({n}) setdest {x} {y} 9.00"')
    return "\n".join(lines) + "\n"


def test_an_exported_vehicle_is_where_and_when_sumo_had_it(load):
    network = load(movement=exported(TRIPS))
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([2], [4])
    assert places(network, 3) == {"0": [30, 0, 0], "1": [500, 21, 0]}
    assert network == load(movement=fcd(*TRIPS))


def test_the_user_can_say_how_ns2_commands_are_meant(load):
    assert load(movement=exported(TRIPS), ns2_commands="legs").arrival_s.tolist() == [0]
    shuffled = "\n".join(sorted(exported(TRIPS).splitlines(), reverse=True))
    assert load(movement=shuffled).arrival_s.tolist() == [0]
    assert load(movement=shuffled, ns2_commands="records") == load(movement=fcd(*TRIPS))


def test_a_mast_among_exported_vehicles_stands_throughout(load):
    script = exported([{"0": cars["0"]} for cars in TRIPS])
    network = load(movement=script + "$node_(7) set X_ 5\n$node_(7) set Y_ 80\n")
    assert (places(network, 5), network.horizon_s) == ({"0": [50, 0, 0], "7": [5, 80, 0]}, 6)


def sumo_csv(steps, empty=""):
    return "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_speed\n" + "".join(
        "".join(f"{t}.00;{n};{x};{y};1\n" for n, (x, y) in cars.items()) or empty.format(t)
        for t, cars in enumerate(steps, 40_000)
    )


PAUSED = [{} if t in (0, 4, 5, 8) else {"a": (10 * t, 0), "b": (500, t)} for t in range(9)]


@pytest.mark.parametrize(
    "text",
    [
        fcd(*PAUSED),
        re.sub(r"<timestep.*\n</timestep>", "", fcd(*PAUSED)),
        sumo_csv(PAUSED, "{}.00;;;;\n"),
        sumo_csv(PAUSED),
    ],
    ids=["xml", "xml skipped", "csv", "csv skipped"],
)
def test_nobody_is_there_in_steps_that_are_empty_or_left_out(text, load):
    network = load(movement=text)
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([0, 5], [2, 6])


@pytest.mark.parametrize("text", [NS2, CARS, sumo_csv(PAUSED)], ids=["ns2", "xml", "csv"])
def test_a_simulators_units_hold_whatever_the_other_files_have(text, load, tmp_path):
    network = load(movement=text)
    other, notes = import_network(
        movement=tmp_path / "movement", position_unit="km", time_unit="ms"
    )
    assert other == network
    assert sum(note.startswith("ignored --") for note in notes) == 2


def test_options_about_a_file_that_is_not_given_are_reported(tmp_path):
    (tmp_path / "links").write_text("src,dst,gain\na,b,-60\n")
    notes = import_network(gains=tmp_path / "links", rate_unit="kbps", path_loss_exponent=3).notes
    assert [note.split()[1] for note in notes[:2]] == ["path_loss_exponent,", "rate_unit,"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,lat,lon\n0,0,20\n5,,\n10,0,20.002\n", {}),
        ("time,lat,lon,speed\n0,0,20,3\n10,0,20.002,3\n", {"name": ""}),
    ],
)
def test_a_log_without_names_is_one_node(text, columns, load):
    network = load(movement=text, columns=columns)
    assert network.horizon_s == 10
    assert places(network, 1)["moving node"] == pytest.approx(
        [-0.0008 * 111_319.49, 0, 0], abs=0.01
    )


def test_records_at_one_time_are_averaged_if_they_are_near(load):
    rows = ["0,a,0,0", "5,a,50,0", "5.0000003,a,50.0004,0", "9,a,90,0", "0,b,0,300", "9,b,0,300"]
    text = "time,node,x,y\n" + "".join(f"160000000{row}\n" for row in rows)
    assert places(load(movement=text), 5)["a"] == [50.0002, 0, 0]
    network = load(movement=text + "1600000005,a,49.9996,6\n", same_place_m=7)
    assert places(network, 5)["a"] == [50, 2, 0]


def test_a_lone_node_is_paired_with_a_station_amid_its_path(load):
    network = load(movement=NS2.partition("$god_")[0])
    assert places(network, 2) == {"0": [6, 8, 2], "added station": [15, 20, 2]}


def test_a_vehicle_that_misses_a_step_is_away(load):
    network = load(movement=CARS)
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([0, 3], [1, 5])
    assert places(network, 4) == {"a": [40, 0, 0], "b": [500, 4, 0]}


def test_sumo_degrees_are_projected_if_the_file_or_the_user_says_so(load):
    steps = [{"a": (13.4, 0), "b": (13.41, 0)}] * 2
    with pytest.raises(InputError, match=r"x and y span only 0\.01"):
        load(movement=fcd(*steps))
    network = load(movement=fcd(*steps, opening='<!-- <fcd-output.geo value="true"/> -->'))
    assert network == load(movement=fcd(*steps), columns={"longitude": "x", "latitude": "y"})
    metadata = '<fcd-export><metadata><output><fcd-output.geo value="true"/></output></metadata>'
    assert network == load(movement=fcd(*steps).replace("<fcd-export>", metadata))
    assert abs(network.source_m - network.destination_m)[0, 0] == pytest.approx(1113.19, abs=0.01)


def test_sumo_is_read_no_further_than_the_horizon(load):
    broken = CARS.replace('x="50"', 'x="?"')
    assert load(movement=broken, horizon_s=3.5).departure_s.tolist() == [1, 3.5]


@pytest.mark.parametrize("text", [TABLE, NS2, CARS], ids=["table", "ns2", "sumo"])
def test_movement_loads_alike_however_it_is_saved_or_streamed(load, text, monkeypatch):
    expected = load(movement=text)
    monkeypatch.setattr(text_files, "_CHUNK", 37)
    assert all(load(movement=data) == expected for data in saved_forms(text))


@pytest.mark.parametrize("text", [TABLE, NS2, CARS], ids=["table", "ns2", "sumo"])
def test_damaged_movement_loads_or_is_refused(load, text):
    rng = np.random.default_rng(0)
    for _ in range(40):
        with contextlib.suppress(InputError):
            load(
                movement=damaged(text.encode(), rng),
                traffic=FLOW.replace("source,destination", "p,q"),
            )


ENTITY = '<!DOCTYPE fcd-export [<!ENTITY e "7">]>'


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"movement": TABLE + "4,a,41,0\n"}, "line 9: node 'a' is somewhere else .* on line 3"),
        ({"movement": TABLE + "9,a,far,0\n"}, "line 9: 'x' is 'far'"),
        ({"movement": TABLE + ",a,1,0\n"}, "line 9: 'time' is ''"),
        ({"movement": TABLE.replace("time", "when")}, "--column time=NAME"),
        ({"movement": "t,id,x,y\n0,a,0,0\n0,b,50,5\n"}, "no node is seen at two times"),
        ({"movement": TABLE, "nodes": "id,x,y\nA,0,0\n"}, "'A' both moves and is among"),
        ({"movement": TABLE, "nodes": "id,lat,lon\nm,0,0\n"}, "both be in degrees"),
        ({"movement": TABLE, "traffic": "start\n2026-03-01 10:00\n"}, "its times are dates"),
        ({"movement": TABLE, "traffic": "start,end\n50,60\n"}, "must be on one clock"),
        ({"movement": TABLE, "interval_s": 1e-6}, "give a longer --interval"),
        ({"movement": TABLE, "interval_s": 0}, "interval_s: must be a number"),
        ({"movement": TABLE, "gains": "0"}, "goes alone or with nodes"),
        ({"nodes": "x,y\n0,0\n10,1\n", "interval_s": 2}, "applies only to movement"),
        ({"movement": NS2 + "exec true\n"}, "line 14: 'exec true' is no 'set X_'"),
        ({"movement": NS2.replace("80.0 10.0", "80.0 -1")}, "line 6: the speed must be"),
        ({"movement": NS2.replace("(1) set Y_", "(0) set Y_")}, "line 9: node 1 has no"),
        ({"movement": NS2[: NS2.index("$ns_")]}, "horizon_s: is required"),
        ({"movement": fcd({"a": ("&e;", 0)}, opening=ENTITY)}, "line 2: has a DOCTYPE"),
        ({"movement": fcd({"a": ("&e;", 0)})}, "line 4: is not valid XML: undefined entity"),
        ({"movement": fcd({"a": ("nan", 0)})}, "line 4: x must be a number"),
        ({"movement": CARS.replace(' y="1"', "")}, "line 9: the vehicle has no 'y'"),
        ({"movement": CARS.replace("101.00", "99")}, "line 7: time '99' is not after"),
        ({"movement": CARS[:-20]}, "line 25: is not valid XML: it is cut short"),
        ({"movement": CARS.replace("fcd-export", "routes")}, "line 2: is XML of 'routes'"),
        ({"movement": "<fcd-export>" + "<a>" * 99}, "line 1: 'a' does not belong"),
        ({"movement": gzip.compress(CARS.encode())[:-9]}, "gzip data is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_movement_is_refused_with_its_line(load, options, cause):
    with pytest.raises(InputError, match=cause):
        load(**options)


@pytest.mark.parametrize("text", [NS2, CARS], ids=["ns2", "sumo"])
@pytest.mark.parametrize("limit", ["MAX_RECORDS", "MAX_STREAM_BYTES"])
def test_streams_stop_at_their_limits(load, text, limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="the limit of"):
        load(movement=gzip.compress(text.encode()))


LINKS = "src,dst,freq_mhz,rssi\na,b,2405.0,-60\na,b,868,-70\na,b,2405,-70\nb,a,868,-80\n"


def test_measurements_stay_apart_by_channel_unless_they_are_averaged(load):
    network = load(gains=LINKS)
    assert network.channel_names == ("868", "2405")
    np.testing.assert_allclose(network.site.gains, [[[0, 0], [1e-7, 5.5e-7]], [[1e-8, 0], [0, 0]]])
    np.testing.assert_allclose(
        load(gains=LINKS, columns={"channel": ""}).site.gains, [[0, 4e-7], [1e-8, 0]]
    )


def test_each_hop_keeps_its_direction_and_channel(load):
    level = np.random.default_rng(0).integers(-90, -40, (6, 6, 3))
    rows = "".join(f"{u},{v},ch{k},{level[u, v, k]}\n" for u, v, k in np.ndindex(6, 6, 3))
    network = load(gains="tx,rx,channel,rssi\n" + rows, ends="same")
    relays = [*map(int, network.relay_names)]
    assert (len(relays), network.channel_names) == (2, ("ch0", "ch1", "ch2"))
    for name, gains in zip(network.pair_names, network.link_gains()):
        u, v = map(int, name.split(" > "))
        hops = [level[u, v], *(hop for j in relays for hop in (level[u, j], level[j, v]))]
        np.testing.assert_allclose(10 * np.log10(gains), hops)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gains": LINKS.replace("freq_mhz", "run")}, "--column channel=NAME"),
        ({"gains": "0,-60\n-70,0\n"}, "needs gains with channels"),
        ({"gains": LINKS + "b,a,,-50\n"}, "line 6: .* needs a channel"),
        ({"gains": LINKS + "b,a,868?,-50\n"}, "line 6: .* must be a number"),
        ({"gains": LINKS, "channels": 3}, "3 are wanted, but 2 were measured"),
        ({"nodes": "x,y\n0,0\n10,1\n"}, "needs gains with channels"),
    ],
)
def test_gains_by_channel_need_a_channel_for_each_row(load, options, cause):
    with pytest.raises(InputError, match=cause):
        load(**options, by_channel=True)


def test_the_command_takes_movement_and_channels(escc, load):
    Path("walk.csv").write_text(TABLE)
    Path("links.csv").write_text(LINKS)
    options = "--interval", 0.5, "--max-gap", 5, "--out", "a.json"
    assert escc("import", "--movement", "walk.csv", *options).code == 0
    assert load_network("a.json") == load(movement=TABLE, interval_s=0.5, max_gap_s=5)
    assert escc("import", "--gains", "links.csv", "--tx-power-dbm", 0, "--out", "a.json").code == 0
    assert load_network("a.json") == load(gains=LINKS)
