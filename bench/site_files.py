"""CPU time from a file of a million sites to its network, and to the refusal of too many."""

import gzip
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.common import show
from jtbf_dist import InputError
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario

ROWS = 10**6
# A header, and a row. `a` and `o` are the degrees, minutes and seconds of `lat` and `lon`.
FORMS = {
    "lat,lon": ("lat,lon\n", "{lat},{lon}\n"),
    "OpenCelliD, gzipped": ("", "LTE,1,1,10,{n},0,{lon},{lat},1000,5,1,1459692221,1459692221,0\n"),
    "Both in one column": ("id;geo_point_2d\n", "{n};{lat}, {lon}\n"),
    "Degrees, minutes and seconds": (
        "lat;lon\n",
        "{a[0]}°{a[1]}'{a[2]}\"N;{o[0]}°{o[1]}'{o[2]}\"E\n",
    ),
}


def _parts(degrees: float) -> tuple[int, int, float]:
    minutes, seconds = divmod(degrees * 3600, 60)
    return int(minutes // 60), int(minutes % 60), round(seconds, 1)


def run() -> None:
    points = np.random.default_rng(0).uniform((48, 8), (52, 12), (ROWS, 2)).round(6).tolist()
    for name, (header, row) in FORMS.items():
        rows = (
            row.format(n=n, lat=lat, lon=lon, a=_parts(lat), o=_parts(lon))
            for n, (lat, lon) in enumerate(points)
        )
        data = (header + "".join(rows)).encode()
        with TemporaryDirectory() as folder:
            file = Path(folder, "sites")
            file.write_bytes(gzip.compress(data, 1) if "gzip" in name else data)
            started_s = time.process_time()
            open_network(Scenario(sites=file, centre=(50, 10)))
            show(name, f"{time.process_time() - started_s:.1f} s")

    with TemporaryDirectory() as folder:
        file = Path(folder, "sites")
        np.savetxt(file, points[:368], header="lat lon")
        started_s = time.process_time()
        with suppress(InputError):
            open_network(Scenario(sites=file, ues_per_cell=3))
        show("Refusing 368 sites, for their 369 UEs", f"{time.process_time() - started_s:.2f} s")
