"""Site lists in the forms that registers and portals publish them in."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from jtbf_dist import InputError
from jtbf_dist.readers.tables import table_file
from jtbf_dist.system import input_file

pytestmark = pytest.mark.slow

TRUTH = np.loadtxt(Path(__file__).parents[1] / "samples/dms_truth.csv", delimiter=",", skiprows=1)
CENTRE = (40, -75)


def assert_same_cells(network, expected, atol_m=3.0):
    """Seconds to one decimal are within 2 m."""
    found, wanted = network.map_data(0), expected.map_data(0)
    assert np.bincount(found["cell_of_bs"]).tolist() == [3, 3, 3]
    gap_m = np.linalg.norm(np.array(found["bs_xy_m"])[:, None] - wanted["bs_xy_m"], axis=-1)
    assert sorted(gap_m.argmin(axis=1)) == list(range(9)) and gap_m.min(axis=1).max() < atol_m
    partners = np.array(wanted["cell_of_bs"])[gap_m.argmin(axis=1)]
    assert len(set(zip(found["cell_of_bs"], partners, strict=True))) == 3


@pytest.fixture
def truth(network, samples):
    return lambda centre=CENTRE: network(sites=samples / "dms_truth.csv", centre=centre)


@pytest.fixture
def sites(network):
    def save_and_open(content, **settings):
        Path("sites").write_bytes(content if isinstance(content, bytes) else content.encode())
        return network(sites="sites", **{"centre": CENTRE} | settings)

    return save_and_open


@pytest.mark.parametrize(
    ("name", "centre", "named"),
    [
        ("dms_split.csv", None, "'lat_degrees' + 'lat_minutes' + 'lat_seconds' + 'lat_direction'"),
        ("dms_split.csv", CENTRE, "'long_direction'"),
        ("opencellid.csv", CENTRE, "'cell' is a radio cell's id"),
        ("opencellid_reused_id.csv", (40.001, -74.999), "9 of the 11 distinct sites"),
        ("dms_text.csv", None, "lat from 'lat' and lon from 'lon'"),
        ("one_column.csv", None, "'geo_point_2d'"),
        ("point_column.csv", None, "'geo_point_2d'"),
        ("opencellid_headerless.csv", None, "formed by distance"),
        ("opencellid.csv.gz", None, "formed by distance"),
        ("sites.geojson", None, "the map's points"),
        ("sites.kml", None, "the map's points"),
    ],
)
def test_the_samples_hold_the_nine_sites(network, samples, truth, name, centre, named):
    found = network(sites=samples / name, centre=centre)
    assert_same_cells(found, truth(centre), atol_m=5)
    assert named in found.description


def test_degrees_with_no_hemisphere_are_north_and_east(network, samples):
    found = network(sites=samples / "dms_split_one_degree.csv", centre=(40.5, 74.5))
    np.savetxt("moved.csv", np.abs(TRUTH + 0.5), header="lat lon")
    assert_same_cells(found, network(sites="moved.csv", centre=(40.5, 74.5)))
    assert "'LonDeg' has no hemisphere" in found.description and "as east" in found.description


def test_feet(network, samples):
    found = network(sites=samples / "feet.csv", position_unit="ft")
    np.testing.assert_allclose(np.ptp(found.map_data(0)["bs_xy_m"], axis=0), [617, 746], atol=1)
    assert "x from 'X' in ft" in found.description
    assert "x from 'X' in m" in network(sites=samples / "feet.csv").description
    one = {"cells": 1, "bs_per_cell": 1, "centre": (1301100, 401000), "position_unit": "ft"}
    nearest_m = network(sites=samples / "feet.csv", **one).map_data(0)["bs_xy_m"]
    np.testing.assert_allclose(nearest_m, [[1301037.2 * 0.3048, 401017.5 * 0.3048]], atol=0.001)


def parts(value):
    minutes, seconds = divmod(round(abs(value) * 3600, 3), 60)
    return int(minutes // 60), int(minutes % 60), round(seconds, 3), minutes % 60 + seconds / 60


def rows_of(template, points=TRUTH):
    """A line for each site. `a` and `o` are the parts of its latitude and longitude."""
    return "".join(
        template.format(lat=lat, lon=lon, a=parts(lat), o=parts(lon), n=n) + "\n"
        for n, (lat, lon) in enumerate(points.tolist())
    )


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def geojson(features=(), **members):
    points = [{"type": "Point", "coordinates": [lon, lat, 30]} for lat, lon in TRUTH.tolist()]
    listed = [{"geometry": it, "properties": {"x": 1, "y": 2}} for it in [*points, *features]]
    return json.dumps({"type": "FeatureCollection", "features": listed, **members})


CSV = "lat,lon\n" + rows_of("{lat},{lon}")
SPLIT = rows_of("{a[0]},{a[1]},{a[2]},N,{o[0]},{o[1]},{o[2]},W")
SHEET = [["Sites in 2024"], [], [None, "Latitude", "Longitude"], *([None, *p] for p in TRUTH)]
KML = (
    '<?xml version="1.0" encoding="ISO-8859-1"?><kml xmlns="http://www.opengis.net/kml/2.2">'
    "<Folder><name>Köln</name>"
    + rows_of(
        "<Placemark><ExtendedData><Data name='band'><value>900</value></Data></ExtendedData>"
        "<Point><coordinates> {lon}, {lat} </coordinates></Point></Placemark>"
    )
    + "</Folder><Placemark><LineString><coordinates>0,0 1,1</coordinates></LineString>"
    "</Placemark></kml>"
).encode("latin-1")
FORMS = {
    "glued names": "LATD,LATM,LATS,LATNS,LOND,LONM,LONS,LONEW\n" + SPLIT,
    "abbreviations": "DG_LAT,MN_LAT,SC_LAT,CD_NS_LAT,DG_LON,MN_LON,SC_LON,CD_EW_LON\n" + SPLIT,
    "symbols": "Lat°,Lat′,Lat″,NS,Lon (°),Lon ('),Lon (\"),EW\n" + SPLIT,
    "bare parts": "Latitude,min,sec,h,Longitude,min,sec,h\n" + SPLIT,
    "two header rows": "Latitude,,,,Longitude\nDeg,Min,Sec,N/S,Deg,Min,Sec,E/W\n" + SPLIT,
    "parts by kind": "lat_deg,lon_deg,lat_min,lon_min\n" + rows_of("{a[0]},-{o[0]},{a[3]},{o[3]}"),
    "total seconds": "lat_deg,lat_min,lat_sec,lat_total_sec,lon_deg,lon_min,lon_sec\n"
    + rows_of("{a[0]},{a[1]},{a[2]},144000,-{o[0]},{o[1]},{o[2]}"),
    "decimals and hemispheres": "N/S,E/W,lat,lon\n"
    + rows_of("North,w,{lat},{lon}").replace("-", ""),
    "hemisphere in the name": CSV.replace("lon", "Longitude (W)").replace("-", ""),
    "bounds beside decimals": "lat,lon,lat_min,lon_min\n" + rows_of("{lat},{lon},39,-76"),
    "radians": "lat_rad,lon_rad\n" + rows_of("{lat},{lon}", np.radians(TRUTH)),
    "primes": "lat;lon\n" + rows_of("N {a[0]}º {a[1]}′ {a[2]}″;W {o[0]}º {o[1]}′ {o[2]}″"),
    "code page": ("lat;lon\n" + rows_of("{a[0]}°{a[3]}'N;{o[0]}°{o[3]}'W")).encode("cp1252"),
    "letters": "lat,lon\n" + rows_of("{a[0]}d{a[1]}m{a[2]}s,{o[0]}d{o[1]}m{o[2]}sW"),
    "colons": "lat;lon\n" + rows_of("{a[0]}:{a[1]}:{a[2]};-{o[0]}:{o[1]}:{o[2]}").replace(".", ","),
    "dashes": "lat,lon\n" + rows_of("{a[0]}-{a[1]}-{a[2]}-N,{o[0]}-{o[1]}-{o[2]} West"),
    "packed": "lat,lon\n" + rows_of("{a[0]}{a[1]:02}{a[2]:06.3f}N,{o[0]:03}{o[1]:02}{o[2]:06.3f}W"),
    "infix": "lat,lon\n" + rows_of("{a[0]}N{a[1]:02}{a[2]:06.3f},{o[0]}W{o[1]:02}'{o[2]:06.3f}\""),
    "wkt": "id,the_geom\n" + rows_of("{n},POINT ({lon} {lat})"),
    "order in the name": "id;LonLat\n" + rows_of("{n};{lon} {lat}").replace(".", ","),
    "order by the centre": "id,Location\n" + rows_of('{n},"{n} Main St\n({lat}, {lon})"'),
    "a pair of angles": "GPS\n" + rows_of("{a[0]}°{a[3]}'N {o[0]}°{o[3]}'W"),
    "a shape too": "Geo Point;Geo Shape\n"
    + rows_of('{lat}, {lon};{{"coordinates": [{lon}, {lat}], "type": "Point"}}'),
    "radio ids": "MCC,MNC,TAC,Cell ID,lat,lon\n" + rows_of("1,1,7,{n},{lat},{lon}"),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(geojson().encode()),
    "zip": zipped({"a/s.csv": CSV, "README.txt": "Sites", "__MACOSX/a/._s.csv": CSV}),
    "kmz": zipped({"doc.kml": KML, "icon.png": b"\x89PNG"}),
    "xlsx": workbook({"Notes": [["made up"]], "Sites": SHEET}),
    "xlsx of text": workbook({"A": [line.split(",") for line in CSV.split()]}),
    "zipped xlsx": zipped({"sites.xlsx": workbook({"Sites": SHEET})}),
    "geojson": geojson(crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
    "a feature on each line": "\n".join(map(json.dumps, json.loads(geojson())["features"])),
    "json records": json.dumps([{"lat": lat, "lng": lon} for lat, lon in TRUTH.tolist()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_nine_sites(sites, truth, form):
    assert_same_cells(sites(FORMS[form]), truth(), atol_m=0.05)


@pytest.mark.parametrize(
    ("content", "settings", "said"),
    [
        (
            "G,Mi,Se,H,G2,Mi2,Se2,H2\n" + SPLIT,
            {"position_columns": "lat=G+Mi+Se+H,lon=G2+Mi2+Se2+H2"},
            "'G' + 'Mi' + 'Se' + 'H'",
        ),
        ("id;p\n" + rows_of("{n};{lon},{lat}"), {"position_columns": "lonlat=p"}, "from 'p'"),
        (workbook({"A": SHEET[:5], "B": SHEET}), {"site_sheet": "B"}, "9 of the 9"),
        ("40,-75\n" + CSV, {}, "above the header are left out: 1."),
        (CSV + "# 40,-75\n", {}, "remarks, for starting with '# ': 1."),
        (FORMS["xlsx"], {}, "'Sites' was read, and not 'Notes'"),
        (FORMS["bounds beside decimals"], {}, "Not read: 'lat_min'"),
        (KML, {"site_filter": "folder=köln,band=900"}, "no point: 1 of the 10 placemarks"),
        (geojson([None, {"type": "Polygon"}]), {}, "no point: 2 of the 11 features"),
        (CSV + "40,\nNA,NA\n", {"accept": "missing-positions"}, "no position: 2 of 11"),
    ],
    ids=range(10),
)
def test_the_opening_line_says_what_was_read_and_what_was_not(
    sites, truth, content, settings, said
):
    found = sites(content, **settings)
    assert_same_cells(found, truth(), atol_m=0.05)
    assert said in found.description


def test_south_of_the_equator_by_less_than_a_degree(sites):
    text = "lat_deg,lat_min,lon_deg,lon_min\n-0,0.3,10,0\n0,0.3,10,0\n0,-0.6,10,0\n"
    north_m = [y for _, y in sites(text, centre=(0, 10), area_radius_m=2000).map_data(0)["bs_xy_m"]]
    np.testing.assert_allclose(sorted(north_m), np.array([-0.6, -0.3, 0.3]) * 1842.9, atol=0.1)


def test_a_column_of_sector_names_is_no_hemisphere(sites):
    text = "lat,lon,sector\n" + rows_of("{lat},{lon},E")
    assert "'sector'" not in sites(text).description
    text = "lat,lon,side\n51.5,0.001,E\n51.5,0.001,W\n51.501,0.002,W\n"
    assert "Not read: 'side'" in sites(text, centre=None).description
    named = sites(text, centre=None, position_columns="lat=lat,lon=lon+side")
    assert "3 of the 3" in named.description and "208 × 111 m" in named.description


def test_a_label_of_very_many_digits(sites):
    assert sites(NAMED.format("40.002,-75," + 5000 * "9")).map_data(0)["cell_of_bs"] == [0, 0, 1]


NAMED = "lat,lon,cell\n40,-75,1\n40.001,-75,1\n{}\n"
DOUBTS = {
    "wide-cells": (NAMED.format("40.5,-75,1"), "Cell 1 of sites spans 56 km.*cell_column=none"),
    "whole-degrees": ("lat,lon,cell\n40,-75,1\n41,-75,2\n", "whole degrees.*DEGREES\\+MINUTES"),
    "radio-cells": ("lat,lon,cell_id\n40.1,-75,1\n40.1,-75,2\n", "radio cells.*cell_column=none"),
    "missing-positions": (NAMED.format(",-75,1"), "line 4: 'lat' is ''"),
}


@pytest.mark.parametrize("kind", DOUBTS)
def test_a_doubtful_reading_is_refused_until_it_is_accepted(sites, kind):
    text, message = DOUBTS[kind]
    with pytest.raises(InputError, match=f"{message}.*--accept {kind}") as refusal:
        sites(text)
    assert str(refusal.value).partition(". ")[0] in sites(text, accept=kind).description


def test_cells_of_one_bs_are_pointed_out(sites):
    text = "lat,lon,cell\n" + rows_of("{lat},{lon},{n}")
    assert "no BSs transmit jointly" in sites(text).description
    radio = FORMS["radio ids"]
    assert "3 cells, 3 BSs" in sites(radio, cell_column="Cell ID").description


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("lat,lon\n40,-75\n40.3,-75\n40,-75.3\n", {"centre": None}, "spans 42 km.*--centre"),
        ("id;coordinates\n" + rows_of("{n};{lat},{lon}"), {"centre": None}, "latlon=coordinates"),
        ("id,wkt\n1,POINT (486000 4427000)\n", {}, "line 2: 'wkt'.*xy=wkt"),
        (FORMS["glued names"].replace(",N,", ",X,", 1), {}, "line 2: 'LATNS' is 'X'"),
        (FORMS["glued names"].replace(",59,", ",79,", 1), {}, "line 2: 'LATM' is '79'"),
        (FORMS["glued names"].replace("\n39", "\n-39", 1), {}, "degrees are negative"),
        (FORMS["glued names"].replace("\n39", "\n39.5", 1), {}, "given twice"),
        ('lat;lon\n39°48.9"N;75W\n', {}, "line 2: 'lat'"),
        ("lat,min,z,h,lon,min,z,h\n" + SPLIT, {}, "whole minutes"),
        ("a,b\n40,75\n", {"position_columns": "lat=a+a,lon=b+b"}, "one column twice"),
        (zipped({"s.csv": CSV, "about": "lat,lon\nare,in,degrees"}), {}, "site_sheet=NAME"),
        (FORMS["zip"][:40] + FORMS["zip"][52:], {}, "damaged"),
        ("lat,lon\n40.1,75.1-\n", {}, "line 2: 'lon'"),
        (
            "LTE,1,1,1,1,0,?!,40,1,1,1,0,0,0\nLTE,1,1,1,2,0,-75.1,40,1,1,1,0,0,0",
            {},
            "line 1: 'lon'",
        ),
        ("lat;lon\n75°0'W;39°59'N\n", {}, "line 2: 'lat'"),
        ("X,Y\n" + rows_of("{lon},{lat}") + "-120,35\n", {"centre": "-75,40"}, "lon=X,lat=Y"),
        (CSV, {"position_unit": "ft"}, "is in degrees"),
        ("x_km,y_km\n0,0\n", {"position_unit": "ft"}, "states another"),
        (CSV, {"site_sheet": "A"}, "no sheets"),
        (workbook({"A": SHEET, "B": SHEET}), {}, "'A', 'B'.*site_sheet=NAME"),
        (workbook({"A": [*SHEET, [None, 40, "?!"]]}), {}, "sheet 'A', row 13: 'Longitude'"),
        (workbook({"A": [*SHEET, [None] * 800 + [1]]}), {}, "as far out as column ADU"),
        (geojson(crs={"properties": {"name": "EPSG:3857"}}), {}, "ogr2ogr"),
        (geojson()[:-9], {}, "not valid JSON"),
        (KML[:-9], {}, "not valid XML"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', {}, "entities"),
        (gzip.compress(CSV.encode())[:-9], {}, "cut short"),
        (zipped({"s.shp": b"\x00\x00\x27\x0a"}), {}, "shapefile"),
    ],
    ids=range(28),
)
def test_refusals_name_the_cause(sites, content, settings, message):
    with pytest.raises(InputError, match=message):
        sites(content, **settings)


@pytest.mark.parametrize(
    "packed",
    [
        gzip.compress(CSV.encode() * 200),
        zipped(dict.fromkeys("ab", CSV * 60)),
        workbook({"A": SHEET * 50}),
    ],
    ids=["gz", "zip", "xlsx"],
)
def test_the_size_limit_holds_for_what_an_archive_unpacks_to(sites, monkeypatch, packed):
    monkeypatch.setattr(input_file, "MAX_TEXT_BYTES", 20_000)
    with pytest.raises(InputError, match="unpacks to over"):
        sites(packed)


def test_scenarios_that_share_a_file_parse_it_once(sites, network, monkeypatch):
    parsed, parse = [], table_file.read_text_table
    monkeypatch.setattr(table_file, "read_text_table", lambda *a: parsed.append(a) or parse(*a))
    sites(CSV)
    for cells in (1, 2):
        network(sites="sites", centre=CENTRE, cells=cells, ue_radius_m=100 * cells)
    assert len(parsed) == 1


def test_sites_and_ues_in_one_workbook(sites, truth):
    book = workbook({"BSs": SHEET, "UEs": [["lat", "lon"], [40, -75.001], [40.002, -75]]})
    found = sites(book, site_sheet="BSs", ue_positions="sites", ue_sheet="UEs")
    assert_same_cells(found, truth(), atol_m=0.05)
    np.testing.assert_allclose(found.map_data(0)["ue_xy_m"], [[-85.4, 0], [0, 222.1]], atol=0.1)
