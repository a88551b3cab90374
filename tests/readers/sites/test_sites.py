"""Site and UE files as people save them, and the cells that are made of them."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError

CLEAN = "site,x,y,cell\nA,-120.5,1340.25,1\nB,80,1500,1\nC,1250.75,-40,2\nD,1400,210.5,2\n"
POSITIONS = [[-120.5, 1340.25], [80, 1500], [1250.75, -40], [1400, 210.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LABELLED = "x,y,cell\n-120.5,1340.25,{}\n80,1500,{}\n1250.75,-40,{}\n1400,210.5,{}\n"


@pytest.fixture
def sites(network):
    def open_sites(content, **settings):
        Path("sites.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return network(sites="sites.csv", **settings)

    return open_sites


def csv_of(points, header="x,y"):
    return "\n".join([header, *(",".join(map(str, point)) for point in points)])


def groups(layout):
    cells = np.array(layout["cell_of_bs"])
    points = np.array(layout["bs_xy_m"])
    return {frozenset(map(tuple, points[cells == cell])) for cell in set(cells)}


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": LABELLED.format("Köln", "Köln", "Käln", "Käln").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("1340", "1.340").replace("1500", "1\u00a0500"),
    "quoted thousands": CLEAN.replace("1340.25", '"1,340.25"').replace("1500", '"1,500"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "upper case": CLEAN.upper(),
    "title that names the columns": "Sites, with x, y\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\nC", "\n\n,,,\n  \nC") + ",,,\n",
    "names in words": CLEAN.replace(
        "site,x,y,cell", "Site Name, Easting (m), Northing (m), Cell ID"
    ),
    "row of units": CLEAN.replace("\nA", "\n,[m],[m],\nA"),
    "units in cells": CLEAN.replace("80,1500", "80 m,1.5 km"),
    "kilometres": "x_km,y_km,cell\n-.1205,1.34025,1\n.08,1.5,1\n1.25075,-.04,2\n1.4,.2105,2\n",
    "numpy.savetxt": "# " + CLEAN.replace(",", " "),
    "typographic minus": CLEAN.replace("-", "−"),
    "labels spelt two ways": LABELLED.format("Café", "cafe\u0301 ", "2", "2.0"),
    "a repeated site": CLEAN + "A2,-120.5,1340.25,1\n",
    "cells out of order": "x,y,cell\n1250.75,-40,10\n-120.5,1340.25,9\n1400,210.5,10\n80,1500,9",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_files_as_people_save_them_give_the_clean_result(sites, form):
    layout = sites(SAME_TABLE[form]).map_data(0)
    assert layout["bs_xy_m"] == POSITIONS
    assert layout["cell_of_bs"] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("", {}, "is empty"),
        ("x,y\n", {}, "no rows"),
        ("0,0\n100,100\n", {}, "no header row"),
        (b"PK\x03\x04sheet", {}, "workbook"),
        (CLEAN.replace("80", "nan"), {}, "line 3: 'x' is 'nan'"),
        (CLEAN.replace("1500", ""), {}, "line 3: 'y' is ''"),
        (CLEAN.replace(".", ","), {}, "line 2: 6 fields under 4"),
        (CLEAN + CLEAN, {}, "line 6: 'x' is 'x'"),
        (CLEAN + "Total,2610.25,3010.75,6\n", {}, "totals"),
        (CLEAN.replace("B,", '"B,'), {}, "line 3: a quote is not closed"),
        ("x y z\n0 0 30\n100 30\n", {}, "line 3: 2 fields under 3"),
        ('x,y\n"1,250",0\n0,400\n', {}, "decimals or thousands"),
        (EUROPEAN.replace("210,5", "210.5"), {}, "line 2: 'x' is '-120,5'"),
        (LABELLED.format(1, "", 2, 2), {}, "line 3: 'cell' names no cell"),
        ("X,Y\n-6.26,53.35\n-6.25,53.34\n", {}, "position_columns=lon=X,lat=Y"),
        ("x,y,lat,lon\n0,0,50,8\n", {}, "several columns"),
        ("lat,lon\n120,30\n", {}, "within ±90"),
        ("lat,lon\n53.35,-6.26\n", {"centre": "-6.26,53.35"}, "Check the order"),
        (CLEAN, {"centre": 5}, "X,Y in metres"),
        (CLEAN, {"area_radius_m": 100}, "without --centre"),
        (CLEAN, {"cells": 3}, "the sites name 2"),
        (CLEAN, {"bs_per_cell": 2}, "cell_column=none"),
        (CLEAN, {"cell_column": "cel"}, "Did you mean 'cell'"),
        (CLEAN, {"cell_column": "none", "cells": 1, "bs_per_cell": 2}, "Pick an area"),
        (CLEAN, {"cell_column": "none", "centre": "0,0"}, "take 9 sites"),
        (CLEAN, {"site_filter": "site=E"}, "Choose from: A, B, C, D"),
        (csv_of((100 * i, 0) for i in range(600)), {}, "Pick an area"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_one_way_is_refused(sites, content, settings, message):
    with pytest.raises(InputError, match=message):
        sites(content, **settings)


def test_degrees_become_true_distances(sites):
    # At 45° on WGS 84 a degree is 111,132 m northwards and 78,847 m eastwards.
    text = "bs_lat,bs_long,cell\n45,179.995,0\n45.01,179.995,0\n45° N,179.995° W,0\n"
    positions = sites(text, centre=(45, 179.995)).map_data(0)["bs_xy_m"]
    np.testing.assert_allclose(positions, [[0, 0], [0, 1111.32], [788.47, 0]], atol=0.06)


def test_named_columns_and_a_filter(sites):
    text = "u,v,owner\n0,0,A\n5,5,b\n300,0,a\n"
    chosen = sites(text, position_columns="x=u,y=v", site_filter={"Owner": "a"})
    assert groups(chosen.map_data(0)) == {frozenset({(0, 0), (300, 0)})}


def test_an_area_is_the_nearest_sites_or_those_within_a_radius(sites):
    text = csv_of((100 * i, 0) for i in range(50))
    nearest = sites(text, centre="2010,0", cells=2, bs_per_cell=2).map_data(0)
    assert groups(nearest) == {frozenset({(1900, 0), (2000, 0)}), frozenset({(2100, 0), (2200, 0)})}
    within = sites(text, centre="2000,0", area_radius_m=350).map_data(0)
    assert sorted(x for x, _ in within["bs_xy_m"]) == list(range(1700, 2400, 100))
    assert sorted(np.bincount(within["cell_of_bs"])) == [2, 2, 3]
    assert sites(CLEAN, centre="1300,0", cells=1).map_data(0)["bs_xy_m"] == POSITIONS[2:]


@pytest.mark.parametrize("seed", range(4))
def test_formed_cells_are_the_most_compact_whatever_the_order_of_rows(sites, seed):
    points = np.random.default_rng(seed).integers(0, 2000, (6, 2))
    layout = sites(csv_of(points), cells=2).map_data(0)
    assert sites(csv_of(points[::-1]), cells=2).map_data(0) == layout

    def spread(cells):
        return sum(np.var(list(cell), axis=0).sum() for cell in cells)

    best = min(spread(np.reshape(order, (2, 3, 2))) for order in permutations(points))
    assert spread(groups(layout)) == pytest.approx(best)


def test_ues_are_uniform_over_the_ground_nearest_their_cell(sites):
    text = "x,y,cell\n0,0,a\n100,0,a\n300,0,b\n"
    ues = sites(text, min_distance_m=0.01)._layout.place_ues(0, range(20_000))
    axis = np.arange(-260, 260) + 0.5
    grid = (axis[:, None] + 1j * axis).ravel()
    ground = grid[(np.minimum(abs(grid), abs(grid - 100)) < 250) & (grid.real < 200)]
    assert ues[:, 0].real.max() < 200.001 and ues[:, 1].real.min() > 199.999
    assert ues[:, 0].mean() == pytest.approx(ground.mean(), abs=4)
    assert ues[:, 0].std() == pytest.approx(ground.std(), rel=0.01)


def test_fixed_ues_join_the_named_cell_or_the_nearest(sites, network):
    Path("near.csv").write_text("x,y\n1300,100\n0,1400\n1200,0\n")
    Path("named.csv").write_text("x,y,cell\n1300,100,1\n0,1400,2\n")
    near = sites(CLEAN, ue_positions="near.csv", shadowing_db=0)
    assert near.cell_of_ue.tolist() == [1, 0, 1]
    assert near.map_data(9)["ue_xy_m"] == [[1300, 100], [0, 1400], [1200, 0]]
    assert not np.diff(near.batch(0, range(3)).draw(1).link_std, axis=0).any()
    assert sites(CLEAN, ue_positions="named.csv").cell_of_ue.tolist() == [0, 1]
    assert network(ue_positions="near.csv").cell_of_ue.tolist() == [1, 2, 1]


def test_a_ue_file_among_hexagons_takes_the_settings_that_name_columns(network):
    Path("ues.csv").write_text("u,v,cell,zone\n480,30,0,2\n")
    named = {"ue_positions": "ues.csv", "position_columns": "x=u,y=v"}
    assert network(**named).map_data(0)["ue_xy_m"] == [[480, 30]]
    cells = [network(**named, cell_column=name).cell_of_ue[0] for name in (None, "none", "zone")]
    assert cells == [0, 1, 2]
    with pytest.raises(InputError, match="Did you mean 'zone'"):
        network(**named, cell_column="zones")


@pytest.mark.parametrize(
    ("ues", "message"),
    [
        ("x,y\n0,0\n81,1500\n", "line 3: this UE is 1 m from a BS"),
        ("lat,lon\n50,8\n", "are in metres"),
        ("x,y,cell\n0,0,7\n", "line 2: Unknown cell '7'"),
    ],
)
def test_bad_ue_files(sites, ues, message):
    Path("ues.csv").write_text(ues)
    with pytest.raises(InputError, match=message):
        sites(CLEAN, ue_positions="ues.csv")
