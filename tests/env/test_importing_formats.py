"""Tables in other formats than text give what the text gives, or are refused by name."""

import bz2
import datetime
import gzip
import io
import json
import pickle
import sqlite3
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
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


@pytest.fixture
def load(tmp_path):
    def load(**options):
        for kind in options.keys() & {"nodes", "gains", "traffic"}:
            (tmp_path / kind).write_bytes(options[kind])
            options[kind] = tmp_path / kind
        return import_network(**options).network

    return load


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def mat(**variables):
    return saved(scipy.io.savemat, variables)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(workbook, old, new):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet2.xml"
    assert old in members[sheet]
    return zipped(members | {sheet: members[sheet].replace(old, new)})


def geojson(*geometries, **fields):
    features = [
        {"type": "Feature", "properties": {"name": name, "lat": 1, "x": 2}, "geometry": geometry}
        for name, geometry in zip(NAMES, geometries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **fields}).encode()


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def crs(name):
    return {"type": "name", "properties": {"name": name}}


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


def holding(array, name):
    yield saved(np.savez, **{name: array})
    yield saved(np.savez_compressed, **{name: np.asfortranarray(array), "seed": 3})
    yield mat(**{name: array, "note": "hall", "n": 3})
    yield saved(scipy.io.savemat, {name: array}, do_compression=True)
    yield xlsx(**{name: [[], *([None, *row] for row in array.tolist())]})


def test_arrays_give_the_network_of_their_text(load):
    npy = saved(np.save, POINTS)
    for form in [npy, gzip.compress(npy), *holding(POINTS, "p")]:
        assert load(nodes=form, decimal=",") == load(nodes=text(POINTS))


def test_a_matrix_is_told_by_its_variables_name(load):
    for form in holding(LOSS, "path_loss"):
        expected = np.nan_to_num(10 ** (-LOSS / 10)) * (1 - np.eye(3))
        np.testing.assert_allclose(load(gains=form).site.gains, expected)


def test_named_columns_give_the_network_of_their_text(load):
    x, y = POINTS.T
    records = np.array([*map(tuple, NAMED[1:])], [("id", "U4"), ("x", "f8"), ("y", ">f8")])
    for form in [
        saved(np.save, records),
        saved(np.savez, id=NAMES, x=x, y=y),
        mat(id=np.array(NAMES, object), x=x, y=y[:, None]),
        xlsx(Sites=[["Survey 3"], *NAMED]),
        xlsx(Sites=[["id", "position"], *([name, f"({x}, {y})"] for name, x, y in NAMED[1:])]),
        xlsx(Notes=[["by Kim"]], Sites=NAMED),
        xlsx(Other=[[1, 2]], Nodes=NAMED),
    ]:
        assert load(nodes=form) == load(nodes=text(NAMED))


def test_one_of_several_tables_is_chosen_by_name(load):
    for form in (mat(a=LOSS, b=POINTS), xlsx(a=[[1, 2]], b=POINTS.tolist())):
        with pytest.raises(InputError, match="'a', 'b'; choose with --table nodes=NAME"):
            load(nodes=form)
        assert load(nodes=form, tables={"nodes": "B"}) == load(nodes=text(POINTS))
    form = saved(np.savez, x=POINTS[:, 0], y=POINTS[:, 1], other=np.array([{}, {}]))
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
        load(gains=book)
    book = edited(book, b"</f>", b"</f><v>-10</v>")
    assert load(gains=book).site.gains.tolist() == [[0, 0.1], [0.01, 0]]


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


def picture(kind):
    return saved(Image.new("RGB", (2, 2)).save, kind)


REFUSED = {
    "feature 2: has a 'LineString'": geojson(point(1, 2), {"type": "LineString"}),
    "feature 2: has no geometry": geojson(point(1, 2), None),
    "feature 1: coordinates must be numbers": geojson(point("1", 2), point(1, 2)),
    "feature 2: .*from -90 to 90": geojson(point(1, 2), point(1, 95)),
    "Mercator": geojson(point(1, 2), point(3, 4), crs=crs("EPSG:3857")),
    "JSON, but not GeoJSON": b'[{"x": 1, "y": 2}]',
    "JSON Lines": b'{"x": 1}\n{"x": 2}\n',
    "XML": b'<?xml version="1.0"?>\n<a x="1" y="2"/>',
    "HTML": b"<table><tr><td>1</td></tr></table>",
    "ns-2": b"# setdest\n$node_(0) set X_ 72.3\n",
    "MATLAB 7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388) + b"\x89HDF\r\n\x1a\n",
    "MATLAB 4": saved(scipy.io.savemat, {"p": POINTS}, format="4"),
    "MATLAB struct": mat(s={"x": 1}),
    "sparse": mat(s=scipy.sparse.eye(3)),
    "complex": mat(h=POINTS * 1j),
    "HDF5": b"\x89HDF\r\n\x1a\n\0\0",
    "Parquet": b"PAR1\x15\x04PAR1",
    r"\.xls ": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    r"\.ods": zipped({"mimetype": "", "content.xml": ""}),
    "zipped shapefile": zipped({"a.shp": "", "a.dbf": ""}),
    "is a shapefile": struct.pack(">7i", 9994, 0, 0, 0, 0, 0, 50),
    "unpack it": zipped({"a.csv": "1,2\n3,4\n"}),
    "bzip2": bz2.compress(b"1,2\n3,4\n", 1),
    "Python pickle": pickle.dumps(POINTS),
    "pickle, which": pickle.dumps([[1, 2]], 0),
    "pickled objects": saved(np.save, np.array([{}, {}])),
    "PDF": b"%PDF-1.7\n",
    "PNG image": picture("PNG"),
    "JPEG image": picture("JPEG"),
    "TIFF image": picture("TIFF"),
    r"shape \(2, 2, 2\)": saved(np.save, np.zeros((2, 2, 2))),
    "limit of 16,000,000 values": claiming((10**9, 10**9)),
    "NumPy file that is damaged": claiming((4000, 4000)),
    "limit of 100,000 rows": saved(np.savez_compressed, p=np.zeros((200_000, 2), np.int8)),
    "past the limit": mat(p=POINTS).replace(struct.pack("<2i", 3, 2), struct.pack("<2i", 9**9, 2)),
    "MATLAB file that is damaged": mat(p=POINTS).replace(b"\x09\0\0\0\x30", b"\xf0\x70\0\0\x30"),
    "another method": zipped({"p.npy": saved(np.save, POINTS)}, zipfile.ZIP_BZIP2),
    "XML entities": edited(
        xlsx(s=NAMED), b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "">]><worksheet'
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_named(cause, load):
    with pytest.raises(InputError, match=f"nodes: .*{cause}"):
        load(nodes=REFUSED[cause])


def test_a_row_number_cannot_keep_the_reader_counting(load, monkeypatch):
    monkeypatch.setattr("escc_env.importing.formats.workbook._LAST_ROW", 100)
    with pytest.raises(InputError, match="rows past"):
        load(nodes=edited(xlsx(s=NAMED), b'<row r="4"', b'<row r="4000000000"'))


def test_a_database_is_named(load):
    database = sqlite3.connect(":memory:")
    database.execute("create table nodes (x, y)")
    with pytest.raises(InputError, match="SQLite"):
        load(nodes=database.serialize())
    database.close()


def test_a_small_file_cannot_unpack_past_the_limit(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**16)
    zeros = np.zeros((10_000, 2))
    padded = zlib.compress(mat(p=POINTS)[128:] + bytes(2**17))
    for form in [
        saved(np.savez_compressed, p=zeros),
        saved(scipy.io.savemat, {"p": zeros}, do_compression=True),
        mat()[:128] + struct.pack("<II", 15, len(padded)) + padded,
        edited(xlsx(s=NAMED), b"<sheetData>", b"<sheetData>" + b" " * 2**17),
    ]:
        assert len(form) < 2**16
        with pytest.raises(InputError, match="larger than the limit"):
            load(nodes=form)


@pytest.mark.parametrize("form", ["npy", "npz", "mat", "geojson"])
def test_damaged_files_give_a_network_or_our_error(form, load):
    data = {
        "npy": saved(np.save, POINTS),
        "npz": saved(np.savez, p=POINTS),
        "mat": mat(id=np.array(NAMES, object), x=POINTS[:, 0], y=POINTS[:, 1]),
        "geojson": geojson(point(10, 50), point(10, 50.005)),
    }[form]
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        broken = bytearray(data)
        broken[rng.integers(len(data))] = rng.choice([0, 1, 14, 57, 127, 255])
        try:
            assert load(nodes=bytes(broken)).site.n_nodes > 1
        except InputError:
            refused += 1
    assert 20 < refused < 200
