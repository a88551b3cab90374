"""Site lists in other languages and code pages, nested in JSON, on grids, and with sectors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import InputError
from jtbf_dist.network import site_choice
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.study.config import make_study

SAVED = Path(__file__).parents[1] / "samples/saved"
SITES = pd.read_csv(SAVED / "sites.csv")
GRID = pd.read_csv(SAVED / "grid.csv")
RECORDS = SITES.to_dict("records")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layout(content, **settings):
    """Return the BSs and cells of a file, or of the bytes, text or JSON to be saved as one."""
    if not isinstance(content, Path):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        content = Path("sites")
        content.write_bytes(text if isinstance(text, bytes) else text.encode())
    found = open_network(Scenario(sites=content, **settings)).map_data(0)
    return found["bs_xy_m"], found["cell_of_bs"]


@pytest.fixture(scope="module")
def nine():
    bs_xy_m, cell_of_bs = layout(SAVED / "sites.csv")
    assert np.bincount(cell_of_bs).tolist() == [3, 3, 3]
    return bs_xy_m, cell_of_bs


def headed(names, encoding="utf-8", **columns):
    table = SITES.assign(**columns)
    return table.to_csv(sep=";", decimal=",", index=False, header=names.split(";")).encode(encoding)


@pytest.mark.parametrize(
    "name",
    [
        *("spanish.csv", "polish_cp1250.csv", "russian_cp1251.csv", "chinese_gbk.csv"),
        *("collection.geojson", "sequence.geojsons", "wrapped.json"),
    ],
)
def test_the_samples_hold_the_nine_sites(nine, name):
    assert layout(SAVED / name) == nine


@pytest.mark.parametrize(
    ("names", "encodings"),
    [
        ("Breitengrad;Längengrad", "cp1252 cp850 mac-roman"),
        ("geogr. Breite (°);geogr. Länge (°)", "cp1252"),
        ("Lat, deg;Lon, deg", "ascii"),
        ("LATITUDINE;LONGITUDINE", "ascii"),
        ("SZEROKOSC_GEOGR;DLUGOSC_GEOGR", "ascii"),
        ("Szerokość;Długość", "iso8859-2 cp852 utf-16"),
        ("zeměpisná šířka;zeměpisná délka", "cp1250"),
        ("Широта, град;Долгота, град", "koi8-r cp866 cp1251"),
        ("Γεωγραφικό πλάτος;Γεωγραφικό μήκος", "cp1253"),
        ("ENLEM;BOYLAM", "cp1254"),
        ("خط العرض;خط الطول", "cp1256"),
        ("Vĩ độ;Kinh độ", "utf-8"),
        ("ละติจูด;ลองจิจูด", "cp874"),
        ("基站纬度;基站经度", "gbk"),
        ("緯度;經度", "big5"),
        ("緯度(度);経度(度)", "shift_jis euc-jp"),
        ("위도;경도", "euc-kr"),
    ],
)
@pytest.mark.slow
def test_the_words_for_latitude_and_longitude(nine, names, encodings):
    for encoding in ("utf-8", *encodings.split()):
        assert layout(headed(names, encoding)) == nine, encoding


def test_two_foreign_names_with_a_comma_between_are_no_column_of_points(nine):
    assert layout(SITES.to_csv(index=False, header=["широта", "долгота"])) == nine
    assert "lat from 'широта' and" in open_network(Scenario(sites="sites")).description


def test_a_width_and_a_length_do_not_displace_coordinates(nine):
    assert layout(headed("lat;lon;Breite;Länge", width=3, length=4)) == nine
    points = "".join(f"POINT ({it['lon']} {it['lat']});3;4\n" for it in RECORDS)
    assert layout("wkt;Breite;Länge\n" + points) == nine


def test_unknown_names_are_listed_and_can_be_picked(nine):
    with pytest.raises(
        InputError, match=r"columns 'koht', 'laius', 'pikkus'.*position_columns=lat"
    ):
        layout(SAVED / "unknown_names.csv")
    assert layout(SAVED / "unknown_names.csv", position_columns="lat=laius,lon=pikkus") == nine
    with pytest.raises(InputError, match="columns 'a', 'b'"):
        layout({"data": SITES.set_axis(["a", "b"], axis=1).to_dict("records")})


def test_names_and_values_in_settings_show_the_code_page(nine):
    assert layout(SAVED / "russian_cp1251.csv", position_columns="lat=широта,lon=долгота") == nine
    assert layout(headed("Ендік;Бойлық", "kz1048"), **KAZAKH, encoding="kz1048") == nine
    assert layout(headed("Север;Восток", "cp1251"), position_columns="lat=север,lon=восток") == nine
    assert layout(headed("lat;lon;op", "gbk", op="移动"), site_filter="op=移动") == nine


KAZAKH = {"position_columns": "lat=Ендік,lon=Бойлық"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "has the columns.*--encoding"),
        ({"encoding": "cp1251"}, "has the columns 'Север', 'Восток'"),
        ({"encoding": "ascii"}, "not all in ascii"),
        ({"encoding": "hex"}, "Unknown encoding 'hex'"),
    ],
)
def test_an_unclear_encoding_is_asked_for(settings, message):
    with pytest.raises(InputError, match=message):
        layout(headed("Север;Восток", "cp1251"), **settings)


def points(table, order=("lon", "lat")):
    return [{"type": "Point", "coordinates": xy} for xy in table[list(order)].to_numpy().tolist()]


def collection(shapes, crs=None):
    features = [{"type": "Feature", "geometry": it, "properties": {}} for it in shapes]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return {"type": "FeatureCollection", "features": features, **named}


def arcgis(xy, wkid):
    features = [{"attributes": {"id": 1}, "geometry": {"x": x, "y": y}} for x, y in xy.to_numpy()]
    return {"spatialReference": {"wkid": wkid}, "features": features}


POINTS = points(SITES)
AREA = {"type": "Polygon", "coordinates": [[[16, 48], [17, 48], [16, 49], [16, 48]]]}
NESTINGS = {
    "deep": {"ok": True, "data": {"links": [{"rel": "next"}], "page": {"items": RECORDS}}},
    "beside the query": {"lat": 48, "lon": 16, "centre": RECORDS[0], "sites": RECORDS},
    "in groups": [{"name": "a", "sites": RECORDS[:4]}, {"name": "b", "sites": RECORDS[4:]}],
    "inner records": {"hits": [{"id": 1, "_source": {"site": it}} for it in RECORDS]},
    "a plain geometry": {"results": [{"geometry": {"location": it}} for it in RECORDS]},
    "a point in each": {"items": [{"id": 1, "location": it} for it in POINTS]},
    "wrapped features": {"data": collection(POINTS), "border": collection([AREA])},
    "several collections": [collection(POINTS[:4]), collection(POINTS[4:])],
    "beside its bounds": {"bbox": [[48, 16], [49, 17]], "sites": RECORDS},
    "in pages": [RECORDS[:4], RECORDS[4:]],
    "bare points": POINTS,
    "one multipoint": {"type": "MultiPoint", "coordinates": [it["coordinates"] for it in POINTS]},
    "one feature": collection([{"type": "GeometryCollection", "geometries": POINTS}])["features"][
        0
    ],
    "indented documents": "".join(json.dumps(it, indent=1) for it in RECORDS),
    "ArcGIS": arcgis(SITES[["lon", "lat"]], 4326),
    "lists by column": {"count": 9, **SITES.to_dict("list")},
    "rows below names": [["lat", "lon"], *SITES.to_numpy().tolist()],
    **{it: SITES.to_json(orient=it) for it in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("nesting", NESTINGS)
def test_the_list_is_found_wherever_json_nests_it(nine, nesting):
    assert layout(NESTINGS[nesting]) == nine


def test_two_lists_or_bare_pairs_are_asked_about(nine):
    both = {"net": {"ues": RECORDS[:2], "bss": RECORDS}}
    with pytest.raises(InputError, match=r"'net.ues', 'net.bss'.*site_sheet=NAME"):
        layout(both)
    assert layout(both, site_sheet="net.bss") == nine
    with pytest.raises(InputError, match="latlon=point"):
        layout(SITES.to_json(orient="values"))
    assert layout(SITES.to_json(orient="values"), position_columns="latlon=point") == nine


def test_a_grid_in_metres_gives_its_x_and_y():
    expected = layout(SAVED / "grid.csv")
    assert layout(SAVED / "grid.geojson") == layout(arcgis(GRID, 27700)) == expected
    for crs in ("EPSG:32633", "urn:ogc:def:crs:EPSG:6.9:2154", "epsg:25832"):
        assert layout(collection(points(GRID, "xy"), crs)) == expected


def test_a_grid_of_unknown_unit_needs_it():
    in_feet = collection(points(GRID / 0.3048, "xy"), "EPSG:2222")
    with pytest.raises(InputError, match=r"EPSG:2222.*--position-unit"):
        layout(in_feet)
    assert layout(in_feet, position_unit="ft") == layout(SAVED / "grid.csv")


@pytest.mark.parametrize(
    "content",
    [
        collection(points(GRID, "xy"), "urn:ogc:def:crs:EPSG::3857"),
        arcgis(GRID, 102100),
        {"crs": "EPSG:3857", "sites": GRID.to_dict("records")},
    ],
)
def test_web_mercator_is_refused_whatever_the_unit(content):
    with pytest.raises(InputError, match="does not keep distances"):
        layout(content, position_unit="m")


def test_degrees_on_another_datum_are_no_grid():
    for crs, unit in (("EPSG:4230", None), ("EPSG:4230", "m"), ("EPSG:5340", None)):
        with pytest.raises(InputError, match="ogr2ogr"):
            layout(collection(POINTS, crs), position_unit=unit)


SECTORS = pd.read_csv(SAVED / "sectors.csv")
SECTORED = {
    "numbers": SECTORS,
    "letters": SECTORS.assign(**{"Cell ID": list("ABC") * 9}),
    "some masts with fewer": SECTORS.drop([1, 2, 5, 10, 11, 13, 14]),
    "numbers by band": SECTORS.assign(**{"Cell ID": [1, 2, 3] * 5 + [11, 12, 13] * 4}),
}


@pytest.mark.parametrize("form", SECTORED)
def test_sectors_are_not_cooperating_cells(nine, form):
    text = SECTORED[form].to_csv(index=False)
    with pytest.raises(InputError, match=r"same masts.*cell_column=none.*--accept radio-cells"):
        layout(text)
    assert layout(text, cell_column="none") == nine
    assert len(layout(text, accept="radio-cells")[0]) == len(SECTORED[form])


def test_sectors_that_stand_apart_on_a_roof_are_no_cells():
    rows = "".join(f"{500 * n},{12 * sector},{sector}\n" for n in range(4) for sector in (1, 2, 3))
    with pytest.raises(InputError, match="same masts"):
        layout("x,y,cell\n" + rows)
    indoors = "".join(f"{15 * n},{12 * cell},{cell}\n" for n in range(4) for cell in (1, 2, 3))
    assert len(layout("x,y,cell\n" + indoors)[1]) == 12


def test_a_countrys_sectors_are_named_before_its_size():
    rows = "".join(f"{500 * n + sector},0,{sector}\n" for n in range(600) for sector in (1, 2, 3))
    with pytest.raises(InputError, match="--accept radio-cells"):
        layout("x,y,cell\n" + rows, centre="0,0")


def test_cells_may_share_the_masts_at_their_edges():
    text = "x,y,cell\n0,0,a\n400,0,a\n400,0,b\n200,300,b\n200,300,c\n0,0,c\n"
    assert layout(text)[1] == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ues_per_cell": [1, 3]}, r"369 UEs; the limit is 256.*--centre"),
        ({"ue_positions": "sites.csv"}, "368 UEs; the limit is 256. Keep fewer rows"),
        ({"nt": [4, 64]}, "BSs × UEs × antennas is 2,896,896"),
        ({"nt": 8, "ue_antennas": 4}, "BSs × UEs × antennas is 1,448,448"),
    ],
)
def test_the_limits_are_checked_before_cells_are_formed(monkeypatch, settings, message):
    monkeypatch.setattr(site_choice, "form_cells", None)
    Path("sites.csv").write_text("x,y\n" + "".join(f"{100 * n},0\n" for n in range(368)))
    with pytest.raises(InputError, match=message):
        make_study(sites="sites.csv", schemes="mrt", **settings)
