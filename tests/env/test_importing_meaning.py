"""What the numbers in a table mean, and which rows are data."""

import math

import numpy as np
import pytest

from escc_env import InputError, Scenario, Site, generate, import_network

NODES = "id,x,y\na,0,0\nb,300,400\nc,100,50\n"
BY_NUMBER = {"source": 1, "destination": 2, "rssi": 3}
TAGGED = {"source": 2, "destination": 3, "rssi": 4}
TOSSIM = "gain 0 1 -60\ngain 1 0 -70\nnoise 0 -101.25 4.00\nnoise 1 -102.5 4.00\n"


@pytest.fixture
def read(tmp_path):
    def read(**options):
        for kind in options.keys() & {"nodes", "gains", "traffic"}:
            (tmp_path / kind).write_text(options[kind], encoding="utf-8")
            options[kind] = tmp_path / kind
        return import_network(**options)

    return read


def links(header, first, second):
    return f"src,dst,{header}\na,b,{first}\nb,a,{second}\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (links("gain_db", -90, -60), {"tx_power_dbm": 10}),
        (links("gain_db", -90, -60), {"tx_power_dbm": 10, "columns": {"rssi": "gain_db"}}),
        (links("gain", -90, -60), {}),
        (links("gain", -80, -50), {"tx_power_dbm": 10, "gain_unit": "dbm"}),
        (links("gain", 1e-9, 1e-6), {"tx_power_dbm": 20}),
        (links("Path Loss (dB)", 90, 60), {"tx_power_dbm": 20}),
        (links("path_loss", -90, -60), {"tx_power_dbm": 20}),
        (links("rssi,path_loss", "-1,90", "-2,60"), {"tx_power_dbm": 10}),
        (links("tx_power_dbm,path_gain_db,rx_power_dbm", "24,-90,-66", "24,-60,-36"), {}),
        (links("tx_power,rssi", "20,-70", "-5,-65"), {}),
        (links("TX power (W),rssi", "0.1,-70", "0.001,-60"), {}),
        (links("tx_power,rssi", "20,-70", "20,-40"), {"tx_power_dbm": 20}),
        (links("gain", -90, -60), {"tx_power_dbm": 10}),
        (links("rx_power_mw", 1e-7, 1e-4), {"tx_power_dbm": 20}),
        (links("p", 1e-10, 1e-7), {"tx_power_dbm": 20, "gain_unit": "W", "columns": {"rssi": "p"}}),
        ("a,b,90\nb,a,60\n", {"columns": {"source": 1, "destination": 2, "loss": 3}}),
        ("0,1e-9\n1e-6,0\n", {"gain_unit": "linear", "tx_power_dbm": 20}),
        ("0,90\n60,0\n", {"gain_unit": "loss"}),
        ("0,-90\n-60,0\n", {"gain_unit": "db", "tx_power_dbm": 20}),
        ("path loss,b,a\na,90,inf\nb,inf,60\n", {}),
    ],
)
def test_every_kind_of_link_value_gives_the_same_gains(text, options, read):
    gains = read(gains=text, **options).network.site.gains
    np.testing.assert_allclose(gains, [[0, 1e-9], [1e-6, 0]], rtol=1e-12)


@pytest.mark.parametrize(("unit", "dead"), [("loss", "inf"), ("db", "-Inf"), ("linear", "0")])
def test_an_infinitely_weak_link_is_no_link(unit, dead, read):
    live = {"loss": 10, "db": -10, "linear": 0.1}[unit]
    gains = read(gains=f"0,{live}\n{dead},0\n", gain_unit=unit).network.site.gains
    np.testing.assert_allclose(gains, [[0, 0.1], [0, 0]])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("0,1e-9\n1e-6,0\n", {}, "line 1: '1e-9': .*--gain-unit linear"),
        ("0,1e-9,-1\n1e-6,0,1e-7\n1e-8,1e-8,0\n", {"tx_power_dbm": 20}, "--gain-unit linear"),
        (links("rssi", 1e-9, 1e-6), {"tx_power_dbm": 20}, "line 2: .*--gain-unit linear"),
        ("0,35\n38,0\n", {"tx_power_dbm": 43}, "--gain-unit loss"),
        (links("loss", 12, 30), {}, "--gain-unit loss"),
        ("0,-90\n0,0\n", {"tx_power_dbm": 10}, "line 2: '0': .*--no-link 0"),
        ("0,90\n-60,0\n", {"gain_unit": "loss"}, "line 2: .*must lose 0 to 400 dB"),
        (links("rssi", -60, -70), {}, "need their transmit power; give --tx-power-dbm"),
        ("0,-90\n-60,0\n", {}, "--tx-power-dbm .* or --gain-unit db"),
        (links("txpower,rssi", "5,-60", "9,-70"), {"tx_power_dbm": 5}, "line 3: .*disagrees"),
        (links("txpower,rssi", "5,-60", ",-70"), {}, "line 3: .*must be a power"),
        (links("rssi,loss", "-60,0.1", "-70,0.2"), {"tx_power_dbm": 0}, "--column rssi=NAME"),
        ("src,dst,gain\n1,1,-60\n1,2,-70\n", {}, "line 2: .*--ends apart .* --ends same"),
        ("cell,rx,gain\n1,1,-60\n2,2,-70\n", {}, "--column source=NAME"),
        ("0,0.5\n2,0\n", {"gain_unit": "linear"}, "line 2: .*must lose"),
        ("0,1,-70\n1,2,-60\n2,0,-50\n", {"tx_power_dbm": 20}, "three links"),
        (TOSSIM, {"columns": TAGGED, "tx_power_dbm": 5}, "line 3: 'noise' .*--rows gains='gain'"),
        ("src,dst,type,rssi\na,b,rx,-60\na,c,noise,-99\n", {}, "line 3: 'noise'"),
        (links("rssi", -60, -70) + "mean,all,-65\n", {}, "line 4: .*summary row"),
        ("c,a,-50\n" + links("rssi", -60, -70), {}, "line 1: looks like data"),
        ("a,b,-70\nb,a,-70,5\n", {"columns": BY_NUMBER}, "line 2: has 4 cells"),
        ("a,b,-70,ok\nb,a,-70,5,ok\n", {"columns": BY_NUMBER}, "line 2: has 5 cells"),
        (TOSSIM, {"columns": TAGGED, "rows": {"gains": "link"}}, "no row has a cell 'link'"),
        (TOSSIM, {"rows": {"nodes": "gain"}}, "rows: unknown file 'nodes'"),
        (TOSSIM, {"gain_unit": "dbw"}, "unknown gain_unit"),
    ],
)
def test_doubtful_links_stop_with_the_option_that_settles_them(text, options, cause, read):
    with pytest.raises(InputError, match=cause):
        read(gains=text, **options)


def test_rows_of_one_kind_can_be_chosen(read):
    network, notes = read(gains=TOSSIM, columns=TAGGED, rows={"gains": "Gain"}, tx_power_dbm=0)
    np.testing.assert_allclose(network.site.gains, [[0, 1e-6], [1e-7, 0]])
    assert "skipped 2 rows without 'Gain' (--rows)" in notes


def test_links_among_nodes_and_departures_among_arrivals_are_no_data(read):
    mixed, places = "node 1 0 0\nnode 2 30 40\nlink 3 1 2\n", {"x": 3, "y": 4}
    with pytest.raises(InputError, match=r"line 3: 'link' .*--rows nodes="):
        read(nodes=mixed, columns=places)
    assert read(nodes=mixed, columns=places, rows={"nodes": "node"}).network.site.n_nodes == 2
    log = "time,event\n1,arrival\n2,departure\n3,arrival\n"
    with pytest.raises(InputError, match=r"line 3: 'departure' .*--rows traffic="):
        read(nodes=NODES, traffic=log)
    network = read(nodes=NODES, traffic=log, rows={"traffic": "arrival"}).network
    assert network.arrival_s.tolist() == [1, 3]


def test_categories_are_not_taken_for_kinds_of_rows(read):
    assert read(nodes="type,x,y\nedge,0,0\ncloud,30,40\n").network.site.n_nodes == 2
    site = read(
        gains="indoor,a,b,-60\noutdoor,b,c,-70\n", columns=TAGGED, tx_power_dbm=0
    ).network.site
    assert site.names == ("a", "b", "c")


def test_leading_rows_that_lack_a_value_are_data(read):
    text = "c,d,NaN\na,b,-70\nb,c,-60\nc,a,-80\n"
    gains = read(gains=text, columns=BY_NUMBER, tx_power_dbm=0).network.site.gains
    np.testing.assert_allclose(gains[:3], [[0, 1e-7, 0, 0], [0, 0, 1e-6, 0], [1e-8, 0, 0, 0]])
    flows = "10:00:00,a,b,\n10:00:05,b,c,30\n"
    network = read(nodes=NODES, traffic=flows, columns={"arrival": 1, "duration": 4}).network
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([0, 5], [math.inf, 35])


@pytest.mark.parametrize("table", [NODES, NODES.partition("\n")[2]])
def test_skipped_titles_and_comments_with_numbers_are_reported(table, read):
    network, notes = read(nodes=f"Floor,3\n{table}# d,5,6\n")
    assert network.site.names == ("a", "c", "b")
    assert "skipped line 1 as a title: 'Floor 3'" in notes
    assert "skipped 1 comments that hold numbers, from 'd,5,6'" in notes


@pytest.mark.parametrize(
    "text",
    [
        "X,Y\n10.0000,50.0000\n10.0000,50.0050\n",
        "-37.81517 144.97476\n-37.81239 144.9712\n",
        "a,13.40,52.52\nb,13.06,52.39\n",
        "x,y\n8.541,47.376\n7.447,46.948\n",
        "x,y\n13.4050,52.5200\n11.5820,48.1351\n6.9603,50.9375\n",
        "x,y\n0.3,0.6\n0.7,0.9\n",
    ],
)
def test_degrees_are_not_taken_for_metres_unless_the_user_says_so(text, read):
    with pytest.raises(InputError, match=r"may be degrees.*--position-unit m.*--column longitude="):
        read(nodes=text)
    assert abs(read(nodes=text, position_unit="m").network.site.positions_m).max() < 180


def test_the_suggested_columns_read_degrees(read):
    text = "X,Y\n10.0000,50.0000\n10.0000,50.0050\n"
    with pytest.raises(InputError, match="--column longitude=1 --column latitude=2"):
        read(nodes=text)
    site = read(nodes=text, columns={"longitude": 1, "latitude": 2}).network.site
    # At 50 degrees a degree of latitude is 111.229 km.
    assert math.dist(*site.positions_m) == pytest.approx(556.1, abs=0.1)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ('cell,u,v\n"(7, 7)",0,1.5\n"(8, 9)",30,-40\n', {"x": 2, "y": 3}),
        ("Node no,East pos,North pos\nHall 1,0,1.5\nHall 2,30,-40\n", {"x": "east pos", "y": 3}),
        (",0,1\n0,0,1.5\n1,30,-40\n", {"x": 2, "y": 3}),
        ("Node x ref,X pos,Y pos,Node y ref\n1, 0, 1.5, 7\n2, 30, -40, 7\n", {}),
    ],
)
def test_other_columns_and_spaced_headers_leave_the_positions_alone(text, columns, read):
    site = read(nodes=text, columns=columns).network.site
    assert site.positions_m[:, :2].tolist() == [[0, 1.5], [30, -40]]


@pytest.mark.parametrize("text", ["x,y\n(5),1\n2,3\n", "(0,0)\n(1,2,3)\n", "x;y\n(1,5);2\n3;4\n"])
def test_numbers_in_brackets_are_refused(text, read):
    with pytest.raises(InputError, match=r"line [23]|number of nodes"):
        read(nodes=text)


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t"])
@pytest.mark.parametrize("columns", [{}, {"arrival": 2}])
def test_a_header_is_not_split_at_its_spaces(delimiter, columns, read):
    text = "Arrival no,Arrival time (sec),Cell used ,Call duration (sec)\n1,0,3,10.5\n2,2.5,4,20\n"
    network = read(nodes=NODES, traffic=text.replace(",", delimiter), columns=columns).network
    assert (network.arrival_s.tolist(), network.departure_s.tolist()) == ([0, 2.5], [10.5, 22.5])


def test_places_that_share_a_label_stay_apart(read):
    text = "name,x,y\nPark,90,0\nPark (1),50,0\nPark,0,0\n,70,0\n"
    assert read(nodes=text).network.site.names == (
        "Park (2)",
        "Park (1)",
        "unnamed (1)",
        "Park (3)",
    )
    with pytest.raises(InputError, match=r"no node has that name; they are .Park \(2\)"):
        read(nodes=text, traffic="start,src,dst\n0,Park,Park (1)\n")
    site = read(gains=",P,P\nP,0,-10\nP,-20,0\n", gain_unit="db").network.site
    assert (site.names, site.gains.tolist()) == (("P (1)", "P (2)"), [[0, 0.1], [0.01, 0]])


@pytest.mark.parametrize("text", ["id,x,y\n7,0,0\n7,90,9\n", "time,name,x,y\n0,a,0,0\n1,a,90,9\n"])
def test_a_node_seen_twice_is_not_two_nodes_unless_the_user_says_so(text, read):
    with pytest.raises(InputError, match=r"line 3: .*--column name="):
        read(nodes=text)
    assert read(nodes=text, columns={"name": ""}).network.site.n_nodes == 2


def test_drawn_relays_leave_a_sparse_site_a_link(read):
    for seed in range(8):
        network = read(gains="src,dst,gain\na,b,-60\nb,c,-70\n", seed=seed).network
        assert network.relay_names in (("a",), ("c",))


def test_a_column_can_be_chosen_for_one_file(read):
    files = {"gains": "a,b,-60\nb,c,-70\n", "traffic": "start,end,src,dst\n0,4,b,c\n"}
    network = read(**files, columns={"gains.source": 1, "gains.destination": 2, "gain": 3}).network
    assert (network.pair_names, network.direct_gain[0]) == (("b > c",), pytest.approx(1e-7))


def test_cells_and_users_may_be_numbered_apart(read):
    text = "cell,user,gain\n1,1,-10\n1,2,-20\n"
    columns = {"source": "cell", "destination": "user"}
    site = read(gains=text, columns=columns, ends="apart").network.site
    assert (site.names, site.gains[0].tolist()) == (("cell 1", "user 1", "user 2"), [0, 0.1, 0.01])
    network, notes = read(gains=text, columns=columns, ends="same")
    assert network.site.gains.tolist() == [[0, 0.01], [0, 0]]
    assert "skipped 1 rows with no value, or from a node to itself" in notes


def test_one_end_of_all_links_needs_no_name(read):
    site = read(gains="receiver,gain\na,-10\nb,-20\n").network.site
    assert (site.names, site.gains[2].tolist()) == (("a", "b", "the source"), [0.1, 0.01, 0])
    site = read(gains="tx,gain,snr\na,-10,3\nb,-20,4\n", columns={"destination": ""}).network.site
    assert site.gains[:, 2].tolist() == [0.1, 0.01, 0]


def test_measured_links_get_thermal_noise_unless_it_is_set(read):
    text, band = links("gain", -90, -60), {"min_bandwidth_mhz": 10, "max_bandwidth_mhz": 10}
    noise_w = read(gains=text, **band).network.noise_w
    assert 10 * math.log10(noise_w * 1e3) == pytest.approx(-174 + 70 + 7)
    assert read(gains=text, noise_w=1e-10).network.noise_w == 1e-10
    assert read(nodes=NODES).network.noise_w == 1e-10


def test_whatever_is_left_out_is_counted(read):
    extra = ",".join(f"f{n}" for n in range(15))
    nodes = f"x,y,{extra}\n0,0,{extra}\n90,0,{extra}\n"
    flows = "start,end,rate_mbps\n1,7,0.4\n0,0,0\n50,60,1\n"
    notes = "\n".join(read(nodes=nodes, traffic=flows, horizon_s=20).notes)
    for count in ("'f11' and 3 more", "skipped 1 flows that last no time", "1 flows arrive after"):
        assert count in notes


def sparse_site(seed):
    """Many links from a mast, and one node that can relay."""
    rows = [("mast", f"phone{n}") for n in range(9)] + [("mast", "van"), ("van", f"phone{seed}")]
    return "src,dst,gain\n" + "".join(f"{a},{b},-70\n" for a, b in rows)


@pytest.mark.parametrize("seed", range(8))
def test_drawn_pairs_have_a_link_and_the_one_node_that_can_relay_does(seed, read):
    network, notes = read(gains=sparse_site(seed), relays=2, seed=seed)
    assert network.direct_gain.all()
    assert (network.source_relay_gain * network.relay_destination_gain).any()
    assert "1 of the 2 relays have the links of no pair" in notes
    drawn = generate(Scenario(site=network, relays=9, blocking_power_w=1), seed)
    assert drawn.direct_gain.all()
    drawn = generate(Scenario(site=network, relays=1, initial_pairs=200), seed)
    assert (drawn.source_relay_gain * drawn.relay_destination_gain).any()


def test_a_site_with_one_link_among_many_nodes_still_gives_every_pair_that_link():
    gains = np.zeros((300, 300))
    gains[17, 4] = 1e-9
    assert set(generate(Scenario(site=Site(gains=gains), relays=3), 0).direct_gain) == {1e-9}
