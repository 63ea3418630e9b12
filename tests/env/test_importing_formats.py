"""Tables in other formats than text give what the text gives, or are refused by name."""

import datetime
import gzip
import io
import json
import pickle
import struct
import subprocess
import sys
import zipfile
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

from escc_env import InputError, import_network
from escc_env.support import limits

POINTS = np.array([[0, 1.234], [300.5, 400], [-100, 50]])
NAMES = ["a", "bé", "c"]
LOSS = np.array([[0, 90, 70.5], [91, 0, np.nan], [70, 60, 0]])
NAMED = [["id", "x", "y"], *([name, *point] for name, point in zip(NAMES, POINTS.tolist()))]


class File(NamedTuple):
    suffix: str
    data: bytes


@pytest.fixture
def load(tmp_path):
    def load(**options):
        for kind, given in options.items():
            if isinstance(given, File):
                options[kind] = tmp_path / f"{kind}{given.suffix}"
                options[kind].write_bytes(given.data)
        return import_network(**options).network

    return load


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def text(rows):
    return File(".csv", "".join(",".join(map(str, row)) + "\n" for row in rows).encode())


def npy(array):
    return File(".npy", saved(np.save, array))


def npz(**arrays):
    return File(".npz", saved(np.savez_compressed, **arrays))


def mat(packed=False, **variables):
    return File(".mat", saved(scipy.io.savemat, variables, do_compression=packed))


def parquet(frame):
    return File(".parquet", saved(frame.to_parquet))


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return File(".XLSX", saved(book.save))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(workbook, old, new):
    with zipfile.ZipFile(io.BytesIO(workbook.data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet2.xml"
    assert old in members[sheet]
    return File(".xlsx", zipped(members | {sheet: members[sheet].replace(old, new)}))


def geojson(*geometries, **fields):
    features = [
        {"type": "Feature", "properties": {"name": name, "lat": 1, "x": 2}, "geometry": geometry}
        for name, geometry in zip(NAMES, geometries)
    ]
    document = {"type": "FeatureCollection", "features": features, **fields}
    return File(".geojson", json.dumps(document).encode())


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def crs(name):
    return {"type": "name", "properties": {"name": name}}


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return File(".npy", saved(np.lib.format.write_array_header_1_0, header) + bytes(64))


def holding(array, name):
    yield npz(**{name: np.asfortranarray(array), "seed": 3})
    yield mat(**{name: array, "note": "hall", "n": 3})
    yield mat(True, **{name: array})
    yield xlsx(**{name: [[], *([None, *row] for row in array.tolist())]})


def test_arrays_give_the_network_of_their_text(load):
    packed = File(".npy.gz", gzip.compress(npy(POINTS).data))
    for form in [npy(POINTS), packed, pandas.DataFrame(POINTS), *holding(POINTS, "p")]:
        assert load(nodes=form, decimal=",") == load(nodes=text(POINTS))


def test_a_matrix_is_told_by_its_variables_name(load):
    for form in holding(LOSS, "path_loss"):
        expected = np.nan_to_num(10 ** (-LOSS / 10)) * (1 - np.eye(3))
        np.testing.assert_allclose(load(gains=form).site.gains, expected)


def test_named_columns_give_the_network_of_their_text(load):
    x, y = POINTS.T
    frame = pandas.DataFrame(NAMED[1:], columns=NAMED[0])
    records = np.array([*map(tuple, NAMED[1:])], [("id", "U4"), ("x", "f8"), ("y", ">f8")])
    for form in [
        npy(records),
        frame,
        frame.set_index("id"),
        frame[::-1].convert_dtypes().assign(notes=[[1], {}, None]),
        frame.astype(str),
        parquet(frame),
        npz(id=NAMES, x=x, y=y),
        mat(id=np.array(NAMES, object), x=x, y=y[:, None]),
        xlsx(Sites=[["Survey 3"], *NAMED]),
        xlsx(Notes=[["by Kim"]], Sites=NAMED),
        xlsx(Other=[[1, 2]], Nodes=NAMED),
    ]:
        assert load(nodes=form) == load(nodes=text(NAMED))


def test_every_kind_of_table_may_be_a_dataframe_which_stays_as_it_was(load):
    day = pandas.Timestamp("2026-03-01 10:00", tz="Europe/Paris")
    moments = day + pandas.to_timedelta([0, 9, 0, 9], "s")
    walks = pandas.DataFrame({"node": [1, 1, 2, 2], "x": [0, 90.5, 300, 300], "y": 0}, moments)
    flows = pandas.DataFrame({"start": moments[:1], "stay": pandas.Timedelta("4.5s"), "src": 2})
    flows, before = flows.assign(dst=1.0, rate_kbps=250), walks.copy()
    network = load(movement=walks.rename_axis("time"), traffic=flows)
    assert (network.pair_names, network.departure_s, network.rate_mbps) == (("2 > 1",), 4.5, 0.25)
    assert network.at(4).destination_m[0, 0] == pytest.approx(4 / 9 * 90.5)
    assert walks.equals(before)
    links = pandas.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 1], "gain_db": [-10, -20, -30]})
    matrix = links.pivot(index="src", columns="dst", values="gain_db")
    for form in (links, matrix, matrix.rename_axis(None), matrix.rename(str).rename(columns=str)):
        gains = load(gains=form, gain_unit="db").site.gains
        np.testing.assert_allclose(gains, [[0, 0.1, 0], [0, 0, 0.01], [0.001, 0, 0]])
    with pytest.raises(InputError, match="gains: row 2: 'gain_db' is 'far'"):
        load(gains=links.assign(gain_db=[-1, "far", -2]))
    with pytest.raises(InputError, match="nodes: must be a path or a DataFrame"):
        load(nodes=POINTS)


def test_only_importing_loads_its_libraries():
    code = "import sys, escc_experiments.cli; print({'pandas', 'clevercsv'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_parquet_says_what_to_install(load, monkeypatch):
    monkeypatch.setattr("escc_env.support.errors.find_spec", lambda module: None)
    with pytest.raises(ImportError, match=r'pip install ".\[parquet\]"'):
        load(nodes=File(".parquet", b""))


def test_one_of_several_tables_is_chosen_by_name(load):
    for form in (mat(a=LOSS, b=POINTS), xlsx(a=[[1, 2]], b=POINTS.tolist())):
        with pytest.raises(InputError, match="'a', 'b'; choose with --table nodes=NAME"):
            load(nodes=form)
        assert load(nodes=form, tables={"nodes": "B"}) == load(nodes=text(POINTS))
    form = npz(x=POINTS[:, 0], y=POINTS[:, 1], other=np.array([{}, {}]))
    assert load(nodes=form, tables={"nodes": "x,y"}) == load(nodes=text(POINTS))


def test_a_workbooks_dates_and_durations_are_times(load):
    day, span = datetime.datetime(2026, 3, 1), datetime.timedelta
    stamps = [["start", "duration"], [day, span(hours=25)], [day + span(seconds=90), span(0, 1.5)]]
    clocks = [
        ["date", "time", "duration"],
        [day, datetime.time(0, 0), 90_000],
        [day, datetime.time(0, 1, 30), 1.5],
    ]
    for flows in (stamps, clocks):
        book = xlsx(nodes=NAMED, traffic=flows)
        network = load(nodes=book, traffic=book)
        assert [*network.arrival_s, *network.departure_s] == [0, 90, 90_000, 91.5]


def test_a_formula_counts_by_its_stored_value_and_never_as_blank(load):
    book = xlsx(m=[[0, "=-5*2"], [-20, 0]])
    with pytest.raises(InputError, match="cell B1: its formula has no stored value"):
        load(gains=book, gain_unit="db")
    book = edited(book, b"</f>", b"</f><v>-10</v>")
    assert load(gains=book, gain_unit="db").site.gains.tolist() == [[0, 0.1], [0.01, 0]]


def test_a_workbooks_stated_size_is_not_believed(load):
    for size in (b"A1:B2", b"A1:XFD1048576"):
        assert load(nodes=edited(xlsx(s=NAMED), b"A1:C4", size)) == load(nodes=text(NAMED))


def test_geojson_is_longitude_then_latitude(load):
    form = geojson(point(10, 50, 300), point(10, 50.005), crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84"))
    site = load(nodes=form).site
    assert site.names == ("a", "bé")
    # At 50 degrees a degree of latitude is 111.229 km.
    assert site.positions_m[1] - site.positions_m[0] == pytest.approx([0, 556.1, 0], abs=0.1)


def test_projected_geojson_needs_its_unit(load):
    form = geojson({"type": "MultiPoint", "coordinates": POINTS.tolist()}, crs=crs("EPSG:25832"))
    with pytest.raises(InputError, match="--position-unit"):
        load(nodes=form)
    assert load(nodes=form, position_unit="m").site.positions_m[:, :2].tolist() == sorted(
        POINTS.tolist()
    )


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


ENTITY = b'<!DOCTYPE w [<!ENTITY a "7">]><worksheet'
REFUSED = {
    "feature 2: is 'LineString'": geojson(point(1, 2), {"type": "LineString"}),
    "feature 2: is None": geojson(point(1, 2), None),
    "feature 2: is no latitude": geojson(point(1, 2), point(1, 95)),
    "Mercator": geojson(point(1, 2), point(3, 4), crs=crs("EPSG:3857")),
    "cannot be read as .json": File(".json", b'[{"x": 1, "y": 2}]'),
    "no rows of numbers": File(".xml", b'<?xml version="1.0"?>\n<a x="1" y="2"/>'),
    "v7.3": File(".mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388)),
    "'s' .*no real table": mat(s={"x": 1}),
    "complex": mat(h=POINTS * 1j),
    "is not text, but .*spreadsheet": File("", xlsx(s=NAMED).data),
    "is not text, but image/png": File(".png", saved(Image.new("RGB", (2, 2)).save, "PNG")),
    "is not text|binary": File(".pkl", pickle.dumps(Trap())),
    "pickle": File(".npy", pickle.dumps(Trap())),
    "allow_pickle": npy(np.array([Trap(), Trap()])),
    "Object arrays": npz(p=np.array([Trap(), Trap()])),
    r"shape \(2, 2, 2\)": npy(np.zeros((2, 2, 2))),
    "cannot be read as .npy": claiming((10**9, 10**9)),
    "limit of 100,000 rows": npz(p=np.zeros((200_000, 2), np.int8)),
    "more than the limit of 100,000": parquet(pandas.DataFrame({"x": np.zeros(200_000)})),
    "limit of 16,000,000 values": File(
        ".mat", mat(p=POINTS).data.replace(struct.pack("<2i", 3, 2), struct.pack("<2i", 9**9, 2))
    ),
    "cannot be read as .mat": File(
        ".mat", mat(p=POINTS).data.replace(b"\x09\0\0\0\x30", b"\xf0\x70\0\0\x30")
    ),
    "cannot be read as .xlsx": edited(xlsx(s=NAMED), b"<worksheet", ENTITY),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_named(cause, load):
    with pytest.raises(InputError, match=f"nodes.*: .*({cause})"):
        load(nodes=REFUSED[cause])


def test_a_row_far_down_a_sheet_is_not_lost_in_silence(load):
    with pytest.raises(InputError, match="limit of 100,000 rows"):
        load(nodes=edited(xlsx(s=NAMED), b'<row r="4"', b'<row r="200000"'))


def test_a_small_file_cannot_unpack_past_the_limit(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**16)
    zeros = np.zeros((10_000, 2))
    for form in [
        npz(p=zeros),
        edited(xlsx(s=NAMED), b"<sheetData>", b"<sheetData>" + b" " * 2**17),
    ]:
        assert len(form.data) < 2**16
        with pytest.raises(InputError, match="larger than the limit"):
            load(nodes=form)


@pytest.mark.parametrize("form", ["npy", "npz", "geojson"])
def test_damaged_files_give_a_network_or_our_error(form, load):
    suffix, data = {
        "npy": npy(POINTS),
        "npz": npz(p=POINTS),
        "geojson": geojson(point(10, 50), point(10, 50.005)),
    }[form]
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        broken = bytearray(data)
        broken[rng.integers(len(data))] = rng.choice([0, 1, 14, 57, 127, 255])
        try:
            assert load(nodes=File(suffix, bytes(broken))).site.n_nodes > 1
        except InputError:
            refused += 1
    assert 20 < refused < 200
