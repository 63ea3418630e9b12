"""The options that a refusal advises are taken from its words, and must then work."""

import json
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from escc_env import InputError, Scenario, import_network, load_network

NODES = "id,x,y\na,0,0\nb,300,400\n"
WALKS = "time,node,x,y\n0,a,0,0\n9,a,90,0\n0,b,300,400\n9,b,300,400\n"
NS2 = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 300\n$node_(1) set Y_ 400\n"
LEG = '$ns_ at 1 "$node_(0) setdest 80 0 10"\n'
LINKS = "src,dst,gain\na,b,-60\nb,a,-60\n"
TRACE = '{"txpower": "high"}\nsrc,dst,channel,rssi\na,b,,-60\n'
GEO = '<!-- <fcd-output.geo value="true"/> -->'


def fcd(a, b, opening=""):
    cars = f'<vehicle id="a" x="{a[0]}" y="{a[1]}"/><vehicle id="b" x="{b[0]}" y="{b[1]}"/>'
    steps = "".join(f'<timestep time="{t}">{cars}</timestep>' for t in (0, 1))
    return f"{opening}<fcd-export>{steps}</fcd-export>"


def exported(*places):
    return "".join(
        f"$node_({n}) set X_ {x}\n$node_({n}) set Y_ {y}\n"
        + "".join(f'$ns_ at {t} "$node_({n}) setdest {x} {y} 0"\n' for t in (0, 1))
        for n, (x, y) in enumerate(places)
    )


def geojson(*points, **fields):
    return json.dumps({"type": "MultiPoint", "coordinates": points, **fields})


def apart(metres):
    return lambda network: math.dist(network.source_m[0], network.destination_m[0]), metres


def gain(decibels):
    return lambda network: 10 * math.log10(network.site.gains[0, 1].max()), decibels


def ends(seconds):
    return lambda network: network.horizon_s, seconds


def nodes(text, *rest):
    return {"nodes": text}, *rest


def gains(text, *rest):
    return {"gains": text}, *rest


def flows(text, *rest):
    return {"nodes": NODES, "traffic": text}, *rest


def moves(text, *rest):
    return {"movement": text}, *rest


# The files, the options that are refused, the advice to follow, and what must then come out.
# "A=NAME>u" stands for advice that says "A=NAME", and a user who fills in "u".
CASES = [
    nodes("u,v\n0,0\n30,40\n", "", "--column x=NAME>u --column y=NAME>v", apart(50)),
    nodes(
        "u,v,w\n1,0,0\n2,30,40\n",
        "--column name=u",
        "--column x=NAME>2 --column y=NAME>3",
        apart(50),
    ),
    nodes("x,y,pos_x\n0,0,1\n30,40,1\n", "", "--column x=NAME>1", apart(50)),
    nodes("x,y,lat,lon\n0,0,1,1\n30,40,1,1\n", "", "--column x=NAME>x", apart(50)),
    nodes("x,y,z top\n0,0,0\n0,40,30\n", "", "--column z=NAME>3", apart(50)),
    nodes("x,y,z top\n0,0,0\n0,40,30\n", "", "--column z=", apart(40)),
    nodes("x (km),y\n0,0\n3,4\n", "", "--position-unit >km", apart(5000)),
    nodes("x,y\n20,0\n20.001,0\n", "", "--column longitude=1 --column latitude=2", apart(111.319)),
    nodes("x,y\n20,0\n20.05,0\n", "", "--position-unit m", apart(0.05)),
    nodes('x,y\n0,0\n"1,234",0\n', "", "--decimal .", apart(1234)),
    nodes("id,x,y\n7,0,0\n7,30,40\n", "", "--column name=", apart(50)),
    nodes("x,y,role\n0,0,hub\n30,40,\n", "", "--column role=", apart(50)),
    nodes("x,y,role\n0,0,source\n30,40,source\n", "", "--column role=", apart(50)),
    nodes("kind,x,y\nnode,0,0\nnode,30,40\nwall,9,9\n", "", "--rows nodes='node'", apart(50)),
    nodes(NODES, "--table nodes=a", "leave out --table", apart(500)),
    nodes(geojson([0, 0], [300, 400]), "", "--position-unit >m", apart(500)),
    nodes(geojson([0, 0], [3, 4], crs="EPSG:25832"), "", "--position-unit >m", apart(5)),
    gains("0,1e-6\n1e-6,0\n", "", "--gain-unit linear", gain(-60)),
    gains("0,60\n60,0\n", "", "--gain-unit loss", gain(-60)),
    gains("0,-60\n-60,0\n", "", "--gain-unit db", gain(-60)),
    gains("0,-50\n-50,0\n", "", "--tx-power-dbm >10", gain(-60)),
    gains("src,dst,p,rssi\na,b,10,-50\n", "", "--column tx_power=NAME>p", gain(-60)),
    gains("src,dst,gain\n1,1,-60\n1,2,-70\n", "", "--ends apart", gain(-60)),
    gains("src,dst,gain\n1,1,-60\n1,2,-70\n", "", "--ends same", gain(-70)),
    gains("src,dst,ch,gain\na,b,,-60\nb,a,1,-70\n", "", "--column channel=", gain(-60)),
    gains("0,-50\n0,0\n", "--tx-power-dbm 10", "--no-link 0", gain(-60)),
    gains("0,0\n-50,0\n", "--tx-power-dbm 10", "--gain-unit dbm", gain(-10)),
    gains(LINKS + "b,a,-999\n", "", "--no-link >-999", gain(-60)),
    gains(
        "u,v,w\na,b,-60\n",
        "--column gain=w",
        "--column source=NAME>u --column destination=NAME>v",
        gain(-60),
    ),
    gains(
        "0,1,-60\n1,2,-70\n2,0,-80\n",
        "--tx-power-dbm 0",
        "--column source=NAME>1 --column destination=NAME>2 --column rssi=NAME>3",
        gain(-60),
    ),
    gains("src,dst,k,gain\na,b,1,-60\n", "--by-channel", "--column channel=NAME>k", gain(-60)),
    gains(
        "src,dst,ch,gain\na,b,1,-60\n",
        "--channels 3",
        "leave out --channels",
        gain(-60),
    ),
    gains(TRACE, "", "--tx-power-dbm >5", gain(-65)),
    flows("when,end\n0,7\n", "", "--column arrival=NAME>when", ends(7)),
    flows("start,end of call\n2,7\n", "", "--column departure=NAME>2", ends(7)),
    flows("start,length\n2,7\n", "", "--column duration=NAME>2", ends(9)),
    flows("start,end,duration\n0,7,99\n", "", "--column duration=", ends(7)),
    flows("start,end,src,peer\n0,7,a,b\n", "", "--column destination=NAME>peer", ends(7)),
    flows("start,end,src\n0,7,a\n", "", "--column source=", ends(7)),
    flows("start,end\n1706745590000,1706745597000\n", "", "--time-unit >ms", ends(7)),
    flows("start,end\n45352.25,45352.5\n", "", "--time-unit days", ends(21_600)),
    flows(
        "start,end\n1/2/2026 0:00,2/2/2026 0:00\n",
        "",
        "--time-format >'%d/%m/%Y %H:%M'",
        ends(86_400),
    ),
    flows(
        "start,end,rate (MB/s)\n0,7,2\n", "", "--rate-unit >mbytes", (lambda n: n.rate_mbps[0], 16)
    ),
    moves(WALKS.replace("time", "when"), "", "--column time=NAME>when", ends(9)),
    moves(WALKS.replace("node", "cab"), "", "--column name=NAME>cab", apart(500)),
    moves("time,x,y,speed\n0,0,0,1\n9,60,80,1\n", "", "--column name=", apart(50)),
    moves(WALKS + "0,b,300,402.5\n0,b,300,397.5\n", "", "--same-place 3", apart(500)),
    moves(WALKS, "--max-gap 2", "--max-gap 9", ends(9)),
    moves(WALKS + "1e7,a,0,0\n1e7,b,9,9\n", "", "--interval >1e6", ends(1e7)),
    moves(WALKS + "1e7,a,0,0\n1e7,b,9,9\n", "", "--set horizon_s=SECONDS>5", ends(5)),
    moves(WALKS + "20,c,0,0\n29,c,0,0\n", "--relays 1 --seed 1", "--relays 0", apart(500)),
    moves(
        "t,id,x (m),y (m)\n0,a,0,0\n1,a,0,0\n5,b,0,0\n6,b,0,0\n", "", "--nodes >mast.csv", apart(50)
    ),
    moves(WALKS, "--ns2-commands legs", "leave out --ns2-commands", ends(9)),
    moves(NS2, "", "--set horizon_s=SECONDS>4", ends(4)),
    moves(NS2 + LEG, "--max-gap 2", "leave out --max-gap", ends(9)),
    moves(
        NS2 + exported((0, 0), (300, 400)) + LEG.replace("at 1", "at 2") + "$god_ set-dist 0 1 1",
        "--max-gap 2",
        "--ns2-commands records",
        ends(2),
    ),
    moves(
        NS2 + '$ns_ at 3 "$node_(0) set X_ 5"',
        "--ns2-commands records",
        "--ns2-commands legs",
        ends(3),
    ),
    moves(exported((20, 0), (20.05, 0)), "", "--position-unit m", apart(0.05)),
    moves(fcd((0, 0), (300, 400), GEO), "", "--position-unit m", apart(500)),
    moves(fcd((0, 0), (30, 40), GEO), "", "--position-unit m", apart(50)),
    moves(
        fcd((20, 0), (20.001, 0)), "", "--column longitude=x --column latitude=y", apart(111.319)
    ),
    # Advice for one file must leave the other alone.
    (
        {"movement": fcd((20, 0), (20.001, 0)), "nodes": "lat,lon,role\n0,20,relay\n"},
        "",
        "--column movement.longitude=x --column movement.latitude=y",
        apart(111.319),
    ),
    (
        {"movement": "t,x (m),y (m),v\n0,0,0,1\n9,0,0,1\n", "nodes": "id,x,y\nmast,30,40\n"},
        "",
        "--column movement.name=",
        (lambda network: "mast" in network.pair_names[0], True),
    ),
    (
        {"movement": NS2 + LEG, "nodes": "id,x,y,role\n1,9,9,relay\n"},
        "",
        "--column nodes.name=",
        apart(500),
    ),
    (
        {"movement": NS2 + LEG, "nodes": "u,y,role\n9,9,relay\n"},
        "",
        "--column nodes.x=NAME>u",
        apart(500),
    ),
    (
        {"gains": LINKS, "traffic": "start,end,src port\n0,7,80\n"},
        "",
        "--column traffic.source=",
        ends(7),
    ),
    (
        {
            "movement": "time,x,y\n1/2/2026 0:00,0,0\n2/2/2026 0:00,90,9\n",
            "traffic": "start,duration\n2026-02-01 00:01:00,7\n",
        },
        "",
        "--time-format >'%d/%m/%Y %H:%M'",
        ends(67),
    ),
]


def followed(advice, refusal, options):
    """The options of a user who does as the refusal says."""
    if advice.startswith("leave out"):
        assert advice in refusal
        return re.sub(rf"{advice.split()[-1]}( [^-]\S*)?", "", options)
    for option in re.split(r" (?=--)", advice):
        assert option.partition(">")[0].strip() in refusal
    return f"{options} {re.sub('[A-Z]*>', '', advice)}"


@pytest.mark.parametrize(
    ("files", "options", "advice", "outcome"), CASES, ids=[c[2] for c in CASES]
)
def test_following_a_refusals_advice_gives_the_right_network(files, options, advice, outcome, escc):
    Path("mast.csv").write_text("x,y\n30,40\n")
    command = ["import", "--out", "a.json"]
    for kind, text in files.items():
        name = kind + ".geojson" * ("MultiPoint" in text)
        Path(name).write_text(text)
        command += f"--{kind}", name
    code, _, refusal = escc(*command, *shlex.split(options))
    assert code == 2
    code, _, err = escc(*command, *shlex.split(followed(advice, refusal, options)))
    assert code == 0, err
    measure, expected = outcome
    assert measure(load_network("a.json")) == pytest.approx(expected, rel=1e-5)


def test_an_array_without_a_name_is_not_offered_by_name(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2))
    with pytest.raises(InputError, match="leave out --table"):
        import_network(nodes=tmp_path / "a.npy", tables={"nodes": "x"})


def test_nodes_that_never_meet_are_not_blamed_on_the_relays(tmp_path):
    rows = "".join(f"{10 * n + t},n{n},0,0\n" for n in range(6) for t in (0, 5))
    (tmp_path / "trips").write_text("time,node,x (m),y (m)\n" + rows)
    with pytest.raises(InputError, match=r"^no two nodes .* at the same time"):
        import_network(movement=tmp_path / "trips", relays=2)


def test_a_site_is_not_promised_for_movement(tmp_path):
    (tmp_path / "walks").write_text(WALKS)
    with pytest.raises(InputError, match="none with --movement"):
        Scenario(site=import_network(movement=tmp_path / "walks").network)
