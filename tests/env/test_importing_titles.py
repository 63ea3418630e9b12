"""Tables under titles in another notation, such as the line of JSON in a k7 trace."""

import gzip
import json

import numpy as np
import pytest

from escc_env import InputError, import_network

K7 = """datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-15 10:00:00,0,1,11,-60,1.0,100
2020-01-15 10:00:00,0,1,12,-70,0.9,100
2020-01-15 10:00:01,1,0,11,-80,0.5,100
2020-01-15 10:00:01,1,,11,-40,0.5,100
"""
LINKS = "src,dst,rssi\na,b,-60\nb,a,-70\n"
NODES = "id,x,y\na,0,0\nb,30,40\n"


@pytest.fixture
def read(tmp_path):
    def read(**options):
        for kind in options.keys() & {"nodes", "gains", "traffic"}:
            (tmp_path / kind).write_bytes(gzip.compress(options[kind].encode()))
            options[kind] = tmp_path / kind
        return import_network(**{"tx_power_dbm": 0} | options)

    return read


def k7(**fields):
    return json.dumps({"location": "lab", "node_count": 2, "channels": [11, 12]} | fields) + "\n"


def test_a_k7_trace_gives_its_links_pooled_or_by_channel(read):
    network, notes = read(gains=k7() + K7, columns={"channel": ""})
    np.testing.assert_allclose(network.site.gains, [[0, 5.5e-7], [1e-8, 0]])
    assert "skipped 1 rows without a destination" in notes
    assert not [note for note in notes if "but the rows name" in note]
    gains = read(gains=k7() + K7 + "2020-01-15 10:00:02,1,0,,,0.0,\n").network.site.gains
    np.testing.assert_allclose(gains, [[[0, 0], [1e-6, 1e-7]], [[1e-8, 0], [0, 0]]])


def test_the_transmit_power_is_the_users_or_else_the_traces(read):
    trace = k7(txpower=10) + K7
    assert read(gains=trace, tx_power_dbm=None).network.site.gains[1, 0, 0] == pytest.approx(
        1e-9, abs=0
    )
    gains = read(gains=trace, tx_power_dbm=0).network.site.gains
    assert gains[1, 0, 0] == pytest.approx(1e-8, abs=0)


def test_nodes_that_the_rows_lack_are_reported(read):
    notes = read(gains=k7(node_count=5) + K7).notes
    assert "the JSON counts 5 nodes, but the rows name 2" in notes


def test_a_fault_below_the_json_keeps_its_line(read):
    with pytest.raises(InputError, match="line 7: has 8 cells"):
        read(gains=k7() + K7 + "a,b,c,d,e,f,g,h\n")


def test_channels_that_a_trace_leaves_blank_are_no_channels(read):
    trace = k7() + K7.replace(",11,", ",,").replace(",12,", ",,")
    assert not read(gains=trace).network.by_channel


@pytest.mark.parametrize(
    "title",
    [
        '{"site": "lab"}',
        '{\n "site": "lab",\n "floor": 3\n}',
        '{"site": "lab"}\n{"floor": "top"}',
        '# notes\n{"site": lab}',
        "---\ntitle: lab\n---",
        "<!-- the lab -->",
    ],
)
def test_titles_may_be_in_any_notation(title, read):
    files = {"nodes": NODES, "traffic": "start,end\n2,9\n"}
    network = read(**{kind: f"{title}\n{text}" for kind, text in files.items()}).network
    assert (network.site.positions_m[1, 1], network.departure_s.tolist()) == (40, [9])
    for table in (LINKS, "0;-60\n-70;0\n"):
        gains = read(gains=f"{title}\n{table}").network.site.gains
        np.testing.assert_allclose(gains, [[0, 1e-6], [1e-7, 0]])


@pytest.mark.parametrize("headers", ["received_power,rssi", "rx_power_mw,rssi", "path_gain,gain"])
def test_the_plainer_of_two_headers_has_the_role(headers, read):
    gains = read(gains=f"src,dst,{headers}\na,b,-9,-60\n").network.site.gains
    np.testing.assert_allclose(gains, [[0, 1e-6], [0, 0]])
    flows = "start,call_duration,duration\n0,4,5\n"
    assert read(nodes=NODES, traffic=flows).network.departure_s.tolist() == [5]
