"""Fixtures for the tests of run folders: a place on a disk or on mock S3, and made-up rows."""

import itertools

import pyarrow as pa
import pytest

from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.staging import RowsWithMetrics


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.slow)])
def location(request, tmp_path):
    on_s3 = request.param == "s3"
    return Location.parse(request.getfixturevalue("s3_uri") if on_s3 else tmp_path / "é run")


@pytest.fixture
def manifest():
    return Manifest(
        identity={"seed": 0},
        networks=[{"ue_count": 2, "max_bs_power_mw": 1, "gamma_offset_db": (0, 0)}],
    )


@pytest.fixture
def make_rows(manifest):
    """Rows of two UEs at some points, with the status `failed` at some realizations."""

    def make(points, realizations, failed=()):
        rows = [
            {"scheme": point.scheme, **point.at, "realization": k, "ue": ue}
            | {"status": "failed" if k in failed else "ok", "sinr_db": k + ue / 7}
            for point, k, ue in itertools.product(points, realizations, range(2))
        ]
        metrics = pa.table({"seconds": [row["sinr_db"] for row in rows[::2]]})
        return RowsWithMetrics(pa.Table.from_pylist(rows, manifest.row_format.schema), metrics)

    return make
