"""Small files in each format and layout that a release imports, and the networks that it gives.

To pin a release, run this file with that release installed: python tests/pinning_imports.py FOLDER
"""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io

import escc_env

KINDS = ("nodes", "gains", "traffic", "movement")
POINTS = np.array([[0, 1.5], [300.5, 400], [-100, 50], [220, -80]])
LOSS = np.array([[0, 90, 70.5], [91, 0, np.nan], [70, 60, 0]])
PLACED = "".join(
    f"$node_({n}) set X_ {x}\n$node_({n}) set Y_ {y}\n$node_({n}) set Z_ 0.0\n"
    for n, (x, y) in enumerate([(10.0, 20.0), (300.0, 20.0)])
)


def _saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def _workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return _saved(book.save)


def _geojson(points, **fields):
    features = [
        {"type": "Feature", "id": f"g{n}", "geometry": {"type": "Point", "coordinates": point}}
        for n, point in enumerate(points)
    ]
    return json.dumps({"type": "FeatureCollection", **fields, "features": features}) + "\n"


def _fcd(steps, option=None):
    lines = [f'<!-- <{option} value="true"/> -->'] * bool(option) + ["<fcd-export>"]
    for time, movers in steps.items():
        lines.append(f'  <timestep time="{time}">')
        lines += [f'    <{tag} id="{name}" x="{x}" y="{y}"/>' for tag, name, x, y in movers]
        lines.append("  </timestep>")
    return "\n".join([*lines, "</fcd-export>\n"])


def _cars(t):
    return [("vehicle", "a", 10 * t, 0), ("vehicle", "b", 500, 200 + t)]


def _exported():
    lines = []
    for t in range(6):
        for n, (first, last) in enumerate([(0, 5), (2, 4)]):
            x, y = 10.0 * t, 200.0 * n
            if t == first:
                lines += [f"$node_({n}) set {axis}_ {v}" for axis, v in zip("XYZ", (x, y, 0))]
            if first <= t <= last:
                lines.append(f'$ns_ at {t}.0 "$node_({n}) setdest {x} {y} 10.00"')
    return "\n".join(lines) + "\n"


FILES = {
    "nodes.csv": "id,x,y,z\na,0,0,2\nb,300,400,2\nc,100,50,10\nd,-80,120,1.5\n",
    "bare.txt": "# surveyed with a tape measure\n1 21.5 23\n2 240.5 20\n3 19.5 190\n",
    "european.csv": "Halle Süd\r\n\r\nName;X (km);Y (km)\r\nTür;0,1;0,25\r\nTor;0,4;0\r\n".encode(
        "cp1252"
    ),
    "unicode.tsv": "label\tx\ty\nPark\t0\t0\nPark\t90\t5\nÉcole\t40\t300\n".encode("utf-16"),
    "degrees.csv.gz": gzip.compress(b"site,lat,lon\nh,52.52,13.405\ng,52.523,13.41\n", mtime=0),
    "roles.txt": "id|x|y|role\nm|90|0|destination\nr|50|5|relay\nu|0|70|source\n",
    "points.csv": "WKT,name\nPOINT (10 50),a\nPOINT (10.002 50.005),b\n",
    "list.txt": "[(0, 1.5),\n (300, -40),\n (80, 95)]\n",
    "mixed.txt": "node 1 0 0\nnode 2 30 40\nlink 3 1 2\n",
    "degrees.geojson": _geojson([[10, 50, 300], [10, 50.005], [10.004, 50.001]]),
    "planar.geojson": _geojson(POINTS.tolist(), crs={"properties": {"name": "EPSG:25832"}}),
    "book.xlsx": _workbook(
        nodes=[["id", "x", "y"], ["a", 0, 1.5], ["b", 300, 40], ["c", 120, 90]],
        calls=[["start", "duration", "src", "dst"], [0, 12.5, "a", "b"], [3, 4, "b", "a"]],
    ),
    "points.npy": _saved(np.save, POINTS),
    "vectors.npz": _saved(np.savez, x=POINTS[:, 0], y=POINTS[:, 1]),
    "both.mat": _saved(scipy.io.savemat, {"nodes": POINTS, "path_loss": LOSS}),
    "links.csv": "src,dst,rssi\na,b,-71.5\na,b,-69\na,c,-55\nc,b,-58.5\nb,a,\n",
    "linear.csv": "from,to,gain\n1,2,1e-7\n2,1,2e-7\n",
    "powers.csv": "tx,rx,rx_power_mw\na,b,1e-6\nb,a,3e-6\n",
    "tossim.txt": "gain 0 1 -60\ngain 1 0 -70\nnoise 0 -101.25 4.00\n",
    "sweep.csv": "src,dst,channel,rssi\na,b,11,-71\na,b,26,-64\nb,a,11,-70\n",
    "matrix.txt": "0 -50.5 0\n-52 0 -61\n-70 -60 0\n",
    "named-matrix.csv": "path loss,b,a\na,90,inf\nb,inf,60\n",
    "flows.csv": "start,end,source,destination,rate_kbps\n0,5,a,b,2500\n1.5,,b,a,1200\n",
    "dated.csv": "date,time,stay (min)\n2026-03-01,23:59:50,1\n2026-03-02,00:00:05,0.5\n",
    "local.csv": "01/02/2026 10:00,7\n02/02/2026 10:00,9\n",
    "arrivals.csv": "timestamp\n1772359200000\n1772359202500\n",
    "walks.csv": "time,node,x,y\n0,a,0,0\n4,a,40,0\n1.5,b,500,0\n6,b,600,0\n2,r,200,9\n5,r,90,9\n",
    "gaps.csv": "t,id,x,y\n0,a,0,0\n1,a,9,0\n8,a,9,9\n9,a,0,9\n0,b,90,0\n1,b,90,5\n1,b,90,5\n",
    "gps.csv": "timestamp,user,lat,lon\n2026-03-01 10:00:00,u,52.52,13.4\n"
    "2026-03-01 10:00:04,u,52.521,13.4\n",
    "legs.tcl": PLACED + '$ns_ at 1.0 "$node_(0) setdest 70.0 100.0 20.0"\n'
    '# $ns_ at 6.0 "$node_(0) setdest 70.0 100.0 0.0"\n$ns_ at 3.0 "$node_(1) set X_ 400.0"\n',
    "setdest.tcl": PLACED + '$god_ set-dist 0 1 2\n$ns_ at 1.0 "$node_(0) setdest 90.0 20.0 8.0"\n'
    '$ns_ at 4.5 "$god_ set-dist 0 1 1"\n',
    "climb.tcl": PLACED + '$ns_ at 1 "$node_(0) setdest 60 20 10"\n'
    '$ns_ at 3 "$node_(0) set Z_ 30"\n',
    "exported.tcl": _exported(),
    "fcd.xml": _fcd(
        {
            f"{100 + t}.00": [*_cars(t)[: 1 + (t != 2)], ("person", "a", 250, 100 - t)]
            for t in range(5)
        }
    ),
    "geo.xml": _fcd(
        {
            f"00:00:0{t}": [("vehicle", "a", 13.4, 52.5 + t / 1024), ("vehicle", "b", 13.41, 52.5)]
            for t in range(3)
        },
        "fcd-output.geo",
    ),
    "skipped.xml": _fcd({t: _cars(t) for t in (0, 1, 2, 7, 8)}, "fcd-output.skip-empty"),
    "fcd.csv": "timestep_time;vehicle_id;vehicle_x;vehicle_y\n"
    + "".join(f"{t}.00;{name};{x};{y}\n" for t in range(3) for _, name, x, y in _cars(t)),
}
CASES = {
    "nodes-named": {"nodes": "nodes.csv", "seed": 3, "noise_w": 1e-9},
    "nodes-bare": {"nodes": "bare.txt", "position_unit": "ft"},
    "nodes-european": {"nodes": "european.csv"},
    "nodes-utf16": {"nodes": "unicode.tsv"},
    "nodes-degrees": {"nodes": "degrees.csv.gz"},
    "nodes-roles": {"nodes": "roles.txt", "pairs": 2},
    "nodes-points": {"nodes": "points.csv", "columns": {"longitude": 1, "latitude": 2}},
    "nodes-list": {"nodes": "list.txt"},
    "nodes-rows": {"nodes": "mixed.txt", "columns": {"x": 3, "y": 4}, "rows": {"nodes": "node"}},
    "nodes-geojson": {"nodes": "degrees.geojson"},
    "nodes-geojson-planar": {"nodes": "planar.geojson", "position_unit": "m"},
    "nodes-npy": {"nodes": "points.npy"},
    "nodes-npz": {"nodes": "vectors.npz"},
    "nodes-mat": {"nodes": "both.mat"},
    "gains-list": {"gains": "links.csv", "tx_power_dbm": 10},
    "gains-linear": {"gains": "linear.csv"},
    "gains-powers": {"gains": "powers.csv", "tx_power_dbm": 20},
    "gains-rows": {
        "gains": "tossim.txt",
        "columns": {"source": 2, "destination": 3, "gain": 4},
        "rows": {"gains": "gain"},
    },
    "gains-pooled": {"gains": "sweep.csv"},
    "gains-by-channel": {"gains": "sweep.csv", "by_channel": True},
    "gains-matrix": {"gains": "matrix.txt", "no_link": 0, "gain_unit": "db"},
    "gains-named-matrix": {"gains": "named-matrix.csv"},
    "gains-mat": {"gains": "both.mat", "tables": {"gains": "path_loss"}},
    "traffic-ends": {"gains": "links.csv", "traffic": "flows.csv"},
    "traffic-dated": {"nodes": "nodes.csv", "traffic": "dated.csv"},
    "traffic-format": {
        "nodes": "nodes.csv",
        "traffic": "local.csv",
        "columns": {"arrival": 1, "duration": 2},
        "time_format": "%d/%m/%Y %H:%M",
    },
    "traffic-arrivals": {"nodes": "nodes.csv", "traffic": "arrivals.csv", "time_unit": "ms"},
    "traffic-xlsx": {"nodes": "book.xlsx", "traffic": "book.xlsx", "tables": {"traffic": "calls"}},
    "movement-table": {"movement": "walks.csv", "traffic": "flows.csv", "interval_s": 2},
    "movement-gaps": {"movement": "gaps.csv", "nodes": "roles.txt", "max_gap_s": 5},
    "movement-lone": {"movement": "gps.csv"},
    "movement-degrees": {"movement": "gps.csv", "nodes": "degrees.csv.gz", "relays": 0},
    "ns2-legs": {"movement": "legs.tcl"},
    "ns2-setdest": {"movement": "setdest.tcl"},
    "ns2-climb": {"movement": "climb.tcl"},
    "ns2-exported": {"movement": "exported.tcl"},
    "sumo-xml": {"movement": "fcd.xml"},
    "sumo-geo": {"movement": "geo.xml"},
    "sumo-geo-unit": {"movement": "geo.xml", "nodes": "degrees.csv.gz", "position_unit": "m"},
    "sumo-skipped": {"movement": "skipped.xml"},
    "sumo-csv": {"movement": "fcd.csv"},
}


def imported(folder, options):
    paths = {kind: folder / "files" / options[kind] for kind in KINDS if kind in options}
    return escc_env.import_network(**options | paths).network


def pin(folder):
    for part in ("files", "networks"):
        (folder / part).mkdir(parents=True)
    for name, content in FILES.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / "files" / name).write_bytes(data)
    cases = {name: {"channels": 2} | options for name, options in CASES.items()}
    for name, options in cases.items():
        escc_env.save_network(imported(folder, options), folder / "networks" / f"{name}.json")
    lines = (f"  {json.dumps(name)}: {json.dumps(options)}" for name, options in cases.items())
    (folder / "options.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
