"""Made-up rows, with every status present, and run folders that hold them."""

from itertools import count, product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.parts import encode, part_name
from jtbf_dist.store.schema import POINT, SCHEMA

UES = 3


@pytest.fixture(scope="session")
def made_up_rows():
    def make(
        schemes=("r-jtbf", "nr-jtbf"),
        gamma_db=(12.0,),
        rho=(0.1,),
        nt=(4,),
        csi_error=(0.1,),
        realizations=60,
        unsolved=0.2,
        seed=0,
    ):
        rng = np.random.default_rng(seed)
        shadowing_db = rng.normal(0, 6, realizations)
        frames = []
        for point in product(schemes, gamma_db, rho, nt, csi_error):
            rank, gamma = schemes.index(point[0]), point[1]
            odds = [1 - unsolved] + [unsolved / 4] * 4
            status = np.repeat(rng.choice(STATUS_NAMES, realizations, p=odds), UES)
            power_db = 8 + gamma - 4 * rank + shadowing_db + rng.normal(0, 1, realizations)
            power_mw = np.repeat(10 ** (power_db / 10), UES)
            measured = pd.DataFrame(
                {
                    "sinr_db": gamma + 2 - rank + rng.normal(0, 3, len(status)),
                    "design_sinr_db": gamma,
                    "outage": rng.beta(1, 4, len(status)),
                    "ue_power_mw": power_mw / UES,
                    "serving_bs_count": 1.0,
                    "total_power_mw": power_mw,
                    "max_bs_power_mw": 0.7 * power_mw,
                    "power_bound_mw": power_mw,
                }
            )
            measured[status != "ok"] = np.nan
            ue = np.tile(np.arange(UES), realizations)
            frames.append(
                measured.assign(
                    **dict(zip(POINT, point, strict=True)),
                    realization=np.repeat(np.arange(realizations), UES),
                    ue=ue,
                    cell=ue,
                    status=status,
                    used_fallback=np.repeat(rng.random(realizations) < 0.1, UES),
                )
            )
        return pd.concat(frames, ignore_index=True)

    return make


@pytest.fixture(scope="session")
def run_of(tmp_path_factory):
    """Stores rows, their realizations shuffled over `parts` files, and returns the folder."""
    seeds = count()

    def store(rows, parts=1, at=None, **settings):
        defaults = {"ue_count": UES, "max_bs_power_mw": 251.0, "gamma_offset_db": (0.0,) * UES}
        manifest = Manifest(**defaults | settings)
        folder = RunFolder.create(at or tmp_path_factory.mktemp("run"), manifest)
        whole = np.random.default_rng(next(seeds)).permutation(
            np.arange(len(rows)).reshape(-1, UES)
        )
        for chosen in np.array_split(whole, parts) if len(rows) else ():
            table = pa.Table.from_pandas(rows.iloc[chosen.ravel()], SCHEMA, preserve_index=False)
            data = encode(table, manifest.fingerprint)
            folder.write_file(part_name(data), data)
        return folder

    return store
