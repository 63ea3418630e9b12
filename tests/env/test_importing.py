import unicodedata

import numpy as np
import pytest

from escc_env import ESCCEnv, InputError, import_network
from escc_solvers import make_policy
from helpers import damaged, play, saved_forms

NODES = """name,x,y,z
né-1,4.25,27.5,1.5
n2,4.25,27.5,2.75
n10,-300,0.5,0
n3,120.5,900,1
n4,640,-12.25,3
n5,77,431.5,2
"""
DEGREES = """SITE_ID,LATITUDE,LONGITUDE,NAME,POSTCODE,ELEVATION
1,-37.80,145.00,"Corner 5, North St",,
2,-37.81,145.00,Mast on 12 Hill Rd,3000,30
3,-37.80,145.01,Depot,,
"""
MATRIX = """  0.00 -50.50 -70.25 -61.00
-53.00   0.00 -60.00 -72.50
-70.00 -61.50   0.00 -55.00
-62.00    nan -56.00   0.00
"""
LINKS = """src,dst,rssi_dbm
a,b,-50.5
a,b,-60
b,a,-70
b,c,-65.25
c,d,-66
d,a,-71.5
"""
TRAFFIC = """start,duration_s,source,destination,rate_mbps
0.5,4.25,n2,n3,2.5
2,1.5,n3,n10,1
2,9,n10,n2,4.75
"""


@pytest.fixture
def load(tmp_path):
    def load(**options):
        for kind in options.keys() & {"nodes", "gains", "traffic"}:
            path, content = tmp_path / f"{kind}.txt", options[kind]
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            options[kind] = path
        if "gains" in options:
            options.setdefault("tx_power_dbm", 0)
        return import_network(**options).network

    return load


def retyped(text, has_header):
    """The same table as people lay it out."""
    rows = [line.replace(",", " ").split() for line in text.splitlines()]

    def write(rows, delimiter=","):
        return "".join(delimiter.join(row) + "\n" for row in rows)

    yield from (write(rows, delimiter) for delimiter in (",", ", ", ";", "\t", " ", "   ", "|"))
    yield from (write(rows, delimiter).replace(".", ",") for delimiter in (";", "\t", " "))
    yield write([[f'"{cell.replace(".", ",")}"' for cell in row] for row in rows])
    yield write(rows).replace("\n", "\n\n,,,\n")
    yield write([[*row, ""] for row in rows])
    yield "Survey of hall 3, first floor\n\n" + write(rows)
    yield "# exported 2024\n" + write(rows, " ").replace("-6", "\u22126")
    if has_header:
        yield write([[cell.upper() for cell in rows[0]], *rows[1:]])
        yield write([rows[0], *rows[:0:-1]])
        yield unicodedata.normalize("NFD", f"#{write(rows)}# the end\n")
        yield write([["remark", *rows[0][::-1]], *(["7", *row[::-1]] for row in rows[1:])])


@pytest.mark.parametrize(
    ("kind", "text"),
    [("nodes", NODES), ("gains", MATRIX), ("gains", LINKS), ("traffic", TRAFFIC)],
    ids=["nodes", "matrix", "links", "traffic"],
)
def test_files_as_people_save_them_give_the_same_network(kind, text, load):
    others = {"nodes": NODES} if kind == "traffic" else {}
    clean = load(**others, **{kind: text})
    for form in [*saved_forms(text), *retyped(text, text != MATRIX)]:
        assert load(**others, **{kind: form}) == clean, form


def test_nodes_are_read_in_three_dimensions_and_given_distinct_roles(load):
    network = load(nodes=NODES, pairs=2, relays=2, channels=3)
    assert network.site.names == ("n10", "né-1", "n2", "n5", "n3", "n4")
    assert network.site.positions_m[[2, 1]].tolist() == [[4.25, 27.5, 2.75], [4.25, 27.5, 1.5]]
    used = np.vstack([network.source_m, network.destination_m, network.relay_m])
    assert sorted(used.tolist()) == sorted(network.site.positions_m.tolist())
    assert network != load(nodes=NODES, pairs=2, relays=2, channels=3, seed=1)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("moteid x_location y_location\n1 0 1000\n2 500 0\n", {}),
        ("1 0 1000\n2 500 0\n", {}),
        ("0,1000\n500,0\n", {}),
        ("# The x and y are in km\n# id y_km x_km floor2\na 1 0 7\nb 0 .5 7\n", {}),
        ("id,x,y\n# first floor\na,0,1000\nb,500,0\n", {}),
        ("X (km);Y [km]\n0;1\n0,5;0\n", {}),
        ('x,y,z\n0.0,"1,000",\n500,0,\n', {}),
        ("u,v\n0,1\n.5,0\n", {"columns": {"x": "u", "y": "V"}, "position_unit": "km"}),
        ("9,1000,0\n9,0,500\n", {"columns": {"x": 3, "y": 2}}),
        ("x;y\n0;1.000\n500;0\n", {"decimal": ","}),
    ],
)
def test_columns_and_units_are_guessed_or_named(text, options, load):
    assert load(nodes=text, **options).site.positions_m.tolist() == [[0, 1000, 0], [500, 0, 0]]


def test_an_oversized_table_is_refused_before_it_is_parsed(load):
    with pytest.raises(InputError, match="limit of 100,000 rows"):
        load(nodes="x,y\n" + "1,2\n" * 200_000)
    with pytest.raises(InputError, match="limit of 16,000,000 values"):
        load(gains="1 " * 17_000_000)


def test_stated_roles_are_kept(load):
    network = load(nodes="id,x,y,role\na,0,0,destination\nb,10,10,Relay\nc,20,20,source\n")
    assert (network.pair_names, network.relay_names) == (("c > a",), ("b",))


@pytest.mark.parametrize(
    "text", [DEGREES, DEGREES.replace("145.00", "179.995").replace("145.01", "-179.995")]
)
def test_degrees_become_metres(text, load):
    site = load(nodes=text).site
    first, south, east = site.positions_m[np.argsort(site.names)]
    # At 37.8 degrees a degree of latitude is 110.99 km, and one of longitude 88.07 km.
    assert south - first == pytest.approx([0, -1109.9, 0], abs=0.3)
    assert east - first == pytest.approx([880.7, 0, 0], abs=0.3)


def test_a_matrix_is_asymmetric_with_rows_transmitting(load):
    gains = load(gains=MATRIX, tx_power_dbm=10).site.gains
    assert (gains[0, 1], gains[1, 0]) == pytest.approx((10**-6.05, 10**-6.3))
    assert gains[3, 1] == gains[2, 2] == 0


@pytest.mark.parametrize("names", ["abc", "123"])
@pytest.mark.parametrize("corner", [",", "tx,"])
def test_a_labelled_matrix_is_aligned_by_name(corner, names, load):
    a, b, c = names
    site = load(gains=f"{corner}{c},{a},{b}\n{b},-10,-20,0\n{a},-30,,-40\n{c},0,-50,\n").site
    assert site.names == tuple(names)
    assert site.gains == pytest.approx(np.array([[0, 1e-4, 1e-3], [1e-2, 0, 1e-1], [1e-5, 0, 0]]))


def test_repeated_measurements_are_averaged_in_linear_units(load):
    network = load(gains=LINKS, pairs=20, relays=0)
    assert network.site.gains[0].tolist() == pytest.approx([0, (10**-5.05 + 1e-6) / 2, 0, 0])
    assert network.direct_gain.all()


def test_traffic_gives_times_ends_and_rates(load):
    network = load(nodes=NODES, traffic=TRAFFIC)
    assert network.pair_names == ("n2 > n3", "n3 > n10", "n10 > n2")
    assert network.arrival_s.tolist() == [0.5, 2, 2]
    assert network.departure_s.tolist() == [4.75, 3.5, 11]
    assert (network.rate_mbps.tolist(), network.horizon_s) == ([2.5, 1, 4.75], 11)
    assert not {"n2", "n3", "n10"} & set(network.relay_names)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "arrival,departure\n2024-01-31T23:59:50Z,2024-02-01T01:00:00+01:00\n2024-02-01T00:00:00Z,2024-02-01T00:01:30Z\n",
            {},
        ),
        ("Start Time;Duration\n31.01.2024 23:59:50;0:00:10\n01.02.2024 00:00;0:01:30\n", {}),
        ("start,stay\n1/31/2024 11:59:50 PM,10\n2/1/2024 12:00:00 AM,90\n", {}),
        ("start,stay\n31 Jan 2024 23:59:50,10\n1 Feb 2024 00:00:00,90\n", {}),
        ("date,time,stay\n2024-01-31,23:59:50,10\n2024-02-01,00:00:00,90\n", {}),
        ("t,duration_s\n1706745590000,10\n1706745600000,90\n", {"time_unit": "ms"}),
        ("start_s,len_ms\n0,10000\n10,90000\n", {"columns": {"duration": 2}}),
        ("timestamp,end\n1706745590,1706745600\n1706745600,1706745690\n", {}),
        ("arrival_ms,duration (min)\n0,0.16666666666666666\n10000,1.5\n", {}),
        (
            "a,b\n0,10000\n10000,100000\n5,5\n",
            {"columns": {"arrival": "a", "departure": "b"}, "time_unit": "ms"},
        ),
        ("start,stay\n20240131-235950,10\n20240201-000000,90\n", {"time_format": "%Y%m%d-%H%M%S"}),
    ],
    ids=range(11),
)
def test_times_are_read_in_many_notations(text, options, load):
    network = load(nodes=NODES, traffic=text, **options)
    assert [*network.arrival_s, *network.departure_s] == pytest.approx([0, 10, 10, 100])


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("nodes", "x,y\n1,2\n3,\n", "line 3: 'y' is '': must be a number"),
        ("nodes", "x,y\n1,2\n3,4,5\n", "line 3: has 3 cells"),
        ("nodes", "id x y\n1 2 3\n3 4\n", "line 3: has 2 cells"),
        ("nodes", 'x,y\n1,2\n"1,234",4\n', "line 3: .*decimal or thousands"),
        ("nodes", "x;y\n1,5;2\n2.25;4\n", "line 3: 'x' is '2.25'"),
        ("nodes", "id,x,y\na,1,2\nA,30,4\n", "line 3: 'id' is 'A': each node needs a name"),
        ("nodes", "id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4: .*summary row"),
        ("nodes", "x,y\n1,2\n#DIV/0!,4\n5,6\n", "line 3: .*or a comment"),
        ("traffic", "start,end\n45352.41,45352.42\n", "line 2: .*spreadsheet's date"),
        ("nodes", "id,x,y\n#A1,0,0\nb,1,0\nc,0,1\n", "line 2: .*or a comment"),
        ("nodes", "#A1,0,0\nb,1,0\nc,0,1\n", "line 1: .*or a comment"),
        ("nodes", "id,x (km),y\na,0,0\nb,1,1\n", "line 1: .*states a unit and 'y' does not"),
        ("nodes", "x,y,role\n0,0,sink\n10,1,relay\n", "line 2: 'role' is 'sink'"),
        ("gains", ",r1,r2\nt1,-50,-60\nt2,-61,-70\n", "line 1: .*not the rows'"),
        ("traffic", "start_ms,end\n1000,3000\n", "line 1: .*--time-unit"),
        ("traffic", "time,stay\n23:59:50,5\n00:00:10,5\n", "line 3: .*midnight"),
        ("nodes", "5.5,1,2\n7.5,3,4\n", "cannot tell which columns"),
        ("nodes", "east,north\n5,1\n7,3\n", "cannot tell which columns"),
        ("nodes", "x,y,pos_x\n5,1,1\n7,3,2\n", "line 1: .*could both be x"),
        ("nodes", "x,y,lat,lon\n5,1,1,1\n7,3,1,1\n", "has both"),
        ("nodes", "lat,lon\n145,-37\n145,-38\n", "line 2: 'lat' is '145'"),
        ("nodes", "lat,lon\n50,8\n0,0\n50,8.1\n", "line 3: .*within 500 km"),
        ("nodes", 'x,y,note\n1,2,"open\n3,4,a\n5,6,b\n', "line 2: .*quote"),
        ("nodes", b"PK\x03\x04....", "is not text"),
        ("gains", "0 -50 -60\n-50 0\n-60 -50 0\n", "line 2: has 2 values"),
        ("gains", "0 -50\n0 0\n", "line 2: '0': .*--no-link"),
        ("gains", "tx,rx,rssi\na,b,70\n", "line 2: .*must lose 0 to 400 dB"),
        ("traffic", "start,end\n5,4\n", "line 2: 'end' is '4': must end after"),
        ("traffic", "start,end,duration\n0,40,9\n", "line 2: .*disagrees"),
        ("traffic", "start,src,dst\n0,n2,n77\n", "line 2: 'dst' is 'n77': no node"),
        ("traffic", "start\n01/02/2024 10:00\n02/02/2024 10:00\n", "line 3: .*either way round"),
        ("traffic", "start\n1706745590000\n", "line 2: .*--time-unit"),
        ("traffic", "start\n2024-01-01T00:00Z\n2024-01-01T00:01\n", "time zone"),
        ("traffic", "start,length_of_stay\n0,4\n", "line 1: .*'length_of_stay'"),
        ("traffic", "start,end,rate\n0,4,250\n", "line 1: 'rate' states no unit; give --rate-unit"),
        ("traffic", "start\n13/01/2024 10:00\n01/14/2024 10:00\n", "give --time-format"),
        ("traffic", "start,end,rate (MB/s)\n0,4,2\n", "line 1: .*bytes"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_file_line_and_cause(kind, text, cause, load):
    with pytest.raises(InputError, match=f"{kind}.txt: .*{cause}"):
        load(**{"nodes": NODES} if kind == "traffic" else {}, **{kind: text})


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("nodes", NODES),
        ("nodes", DEGREES),
        ("gains", MATRIX),
        ("gains", LINKS),
        ("traffic", TRAFFIC),
    ],
    ids=range(5),
)
def test_damaged_tables_give_a_working_network_or_our_error(kind, text, load):
    rng, played = np.random.default_rng(0), 0
    for _ in range(120):
        try:
            network = load(
                **{"nodes": NODES} if kind == "traffic" else {},
                **{kind: damaged(text.encode(), rng)},
            )
        except InputError:
            continue
        env, played = ESCCEnv(network), played + 1
        assert 0 <= play(env, make_policy("grc", env)) < np.inf
    assert played > 5
