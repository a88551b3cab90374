"""Site files that Hypothesis writes: a sound one gives its sites, and none gives a traceback."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from mistyping import mistyped

from jtbf_dist import InputError

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
SAMPLES = (
    "site,x,y,cell\nA,-120.5,1340.25,1\nB,80,1500,1\nC,1250.75,-40,2\n",
    'Name;Easting (km);Northing (km)\n"A;1";0,5;1,25\nB;1;2\nC;-1;0,75\n',
    "lat\tlon\n53.35\t-6.26\n53.36 N\t6.25 W\n53.34\t-6.27\n",
    "# x y\n0 0\n400 30\n1e2 500\n",
)

# Two decimals, since three after a comma may be thousands. A grid of 100 m keeps sites apart.
hundredths = st.integers(0, 4999)
sites = st.lists(
    st.tuples(
        st.integers(-12, 12), st.integers(-12, 12), hundredths, hundredths, st.integers(0, 2)
    ),
    min_size=2,
    max_size=6,
    unique_by=lambda site: site[:2],
)


@given(
    sites=sites,
    order=st.permutations(["x", "y", "cell", "remark"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    remark=st.text("aé ,;|\"'", max_size=6),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Our sites"]),
    encoding=st.sampled_from(ENCODINGS),
)
def test_a_table_from_pythons_writer_comes_back(
    network, sites, order, marks, remark, quoting, line_end, title, encoding
):
    separator, decimal_mark = marks
    points = [[(10_000 * i + dx) / 100, (10_000 * j + dy) / 100] for i, j, dx, dy, _ in sites]
    labels = [site[-1] for site in sites]
    text = io.StringIO(newline="")
    text.write(title and title + line_end)
    writer = csv.DictWriter(
        text, order, delimiter=separator, quoting=quoting, lineterminator=line_end
    )
    writer.writeheader()
    for point, label in zip(points, labels, strict=True):
        x, y = (f"{metres:.2f}".replace(".", decimal_mark) for metres in point)
        writer.writerow({"x": x, "y": y, "cell": label, "remark": remark})
    Path("sites.csv").write_bytes(text.getvalue().encode(encoding))

    layout = network(sites="sites.csv").map_data(0)
    by_cell = np.argsort(labels, kind="stable")
    assert layout["bs_xy_m"] == [points[row] for row in by_cell]
    assert layout["cell_of_bs"] == np.unique(labels, return_inverse=True)[1][by_cell].tolist()


any_file = st.one_of(
    mistyped(st.sampled_from(SAMPLES)).map(str.encode),
    mistyped(st.sampled_from(SAMPLES)).map(lambda text: text.encode("utf-16")),
    st.binary(max_size=40),
)


@given(content=any_file)
def test_any_site_file_gives_sites_or_a_message(network, content):
    Path("sites.csv").write_bytes(content)
    with suppress(InputError):
        assert np.isfinite(network(sites="sites.csv").map_data(0)["bs_xy_m"]).all()


@given(content=any_file)
def test_any_ue_file_gives_ues_or_a_message(network, content):
    Path("ues.csv").write_bytes(content)
    with suppress(InputError):
        assert np.isfinite(network(ue_positions="ues.csv").map_data(0)["ue_xy_m"]).all()
