"""Runs split by --first-realization and merged again, and seeds pooled into one sample."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jtbf_dist import InputError, merge, open_run, sweep
from jtbf_dist.store.grid import Grid, fewest_grids
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping.request import make_request

DROP = 4
BASE = {"schemes": "nr-jtbf,zf", "gamma_db": 24, "realizations_per_drop": DROP}
BASE |= {"enforce_max_power": True, "max_bs_power_dbm": 24}  # so that some designs are unsolved
FILE = {"channels": "h.npy", "serves": "0,1", "noise_power": 1, "schemes": "zf"}
COUNTS = {1: 10, 2: 12}  # by seed; the first ends inside a drop
OWN = """
def f(p):
    return p.h * p.serves[..., None], {"draw": p.rng.random(), "steps": p.rng.random(3)}
"""

pytestmark = pytest.mark.filterwarnings("ignore:.*(drop|realizations)")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda _: None)


def plain_run(out, **settings):
    return sweep(out=out, no_ray=True, progress=False, **settings)


def run_of(out, realizations, first=0, **settings):
    return plain_run(out, realizations=realizations, first_realization=first, **BASE | settings)


def manifest_of(run):
    return json.loads(Path(run.path, "run.json").read_text("utf-8"))


def assert_same(run, other):
    assert run.rows().equals(other.rows()) and run.tables() == other.tables()
    assert manifest_of(run) == manifest_of(other)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    return {seed: run_of(folder / str(seed), count, seed=seed) for seed, count in COUNTS.items()}


@pytest.fixture(scope="module")
def pooled(seeds, tmp_path_factory):
    return merge(seeds[2], seeds[1], pool=True, out=tmp_path_factory.mktemp("pooled"))


@pytest.fixture
def channel_file():
    rng = np.random.default_rng(0)
    np.save("h.npy", rng.normal(size=(6, 2, 2, 3)) + 1j * rng.normal(size=(6, 2, 2, 3)))
    return FILE | {"axes": "realization,bs,ue,antenna", "convention": "hHw"}


@pytest.mark.slow
def test_pieces_merge_into_the_one_run_and_extend_like_it(jtbf):
    ranges = [(5, 9), (0, 6), (14, 6)]  # they overlap, and cut drops
    pieces = [run_of(f"piece-{first}", count, first) for first, count in ranges]
    assert set(pieces[0].rows()["realization"].to_pylist()) == set(range(5, 14))
    assert pieces[0].status()["missing"].to_pylist() == [0, 0]
    merged = merge(*pieces, out="merged")
    assert_same(merged, run_of("whole", 20))
    assert merged.ue_rates() == open_run("whole").ue_rates()
    assert_same(run_of("merged", 24), run_of("whole", 24))
    # A piece's stored command resumes it, and another range extends it.
    command = shlex.split(manifest_of(pieces[0])["grids"][0]["command"])[1:]
    assert "Nothing is missing" in jtbf(*command, "--no-ray", "--out", "piece-5").err
    assert_same(run_of("piece-5", 24), merged)


@pytest.mark.slow
def test_a_piece_that_is_left_out_is_named_and_can_be_filled_in(jtbf):
    run_of("a", 4), run_of("c", 4, first=8)
    assert "realizations 4 to 7" in jtbf("merge", "a", "c", "--out", "both").err
    assert "realizations 4 to 7" in jtbf("status", "both").out
    both = open_run("both")
    assert both.tables()["power"]["realizations"].to_pylist() == [8, 8]
    with pytest.raises(InputError, match="0 to 3, 8 to 11, not 5"):
        both.replay(5)
    with pytest.raises(InputError, match="gaps"):
        both.arrays()
    assert_same(run_of("both", 4, first=4), run_of("whole", 12))


def test_a_merge_names_its_realizations_and_a_missing_first_piece(jtbf):
    for first in (4, 8):
        sweep(schemes="mrt", first_realization=first, realizations=4, out=f"p{first}", no_ray=True)
    said = jtbf("merge", "p4", "p8", "--out", "late").err
    assert "realizations 4 to 11" in said and "skip realizations 0 to 3" in said


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 4)), min_size=1, max_size=6))
def test_joined_grids_ask_for_each_realization_once(pieces):
    def grid(first, count):
        command = f"jtbf sweep --realizations {count} --first-realization {first}"
        extent = {"first_realization": first, "realizations": count}
        return Grid(schemes=["zf"], axes={"nt": [4]}, command=command, **extent)

    joined = fewest_grids([grid(*piece) for piece in pieces])
    numbers = {k for first, count in pieces for k in range(first, first + count)}
    assert sorted(k for one in joined for k in one.numbers) == sorted(numbers)
    assert len(joined) == len([k for k in numbers if k - 1 not in numbers])
    assert all(one == grid(one.first_realization, one.realizations) for one in joined)


def test_only_a_pieces_own_failures_are_retried():
    grid = Grid(schemes=["zf"], axes={"nt": [4]}, first_realization=2, realizations=2)
    rows = {"scheme": ["zf"] * 5, "nt": [4] * 5, "realization": range(5), "status": ["failed"] * 5}
    assert list(failed_on(grid)(pa.table(rows))) == [False, False, True, True, False]


def test_each_piece_has_its_own_default_folder():
    studies = [make_study(first_realization=first) for first in (None, 0, 1000, 2000)]
    folders = [str(make_request(study).location) for study in studies]
    assert folders[0] == folders[1] and len(set(folders)) == 3


@pytest.mark.slow
def test_a_piece_replays_and_exports_its_own_realizations(jtbf):
    piece, whole = run_of("piece", 4, first=8), run_of("whole", 12)
    for name in ("h", "true_h", "beams"):
        np.testing.assert_array_equal(piece.arrays()[name], whole.arrays()[name][8:])
    np.testing.assert_array_equal(piece.replay(9).true_h, whole.replay(9).true_h)
    with pytest.raises(InputError, match="8 to 11, not 0"):
        piece.replay(0)
    assert jtbf("export", "piece", "--scheme", "zf", "--out", "piece.npz").code == 0
    read_back = plain_run("again", channels="piece.npz", schemes="zf").rows().to_pandas()
    stored = piece.rows().to_pandas().query("scheme == 'zf'")
    np.testing.assert_allclose(read_back.sinr_db, stored.sinr_db, atol=1e-9)
    run_of("cut", 4, first=2)
    assert "inside a drop" in jtbf("export", "cut", "--out", "cut.npz").err


@pytest.mark.slow
def test_precision_and_common_realizations_far_from_zero():
    first, settings = 10**9 - 1000, {"realizations_per_drop": 1, "gamma_db": 16}
    run_of("far", 3, **settings)  # rows that must not count towards the precision
    run = run_of("far", 1000, first, precision=50, **settings)
    rows = run.rows().to_pandas().query("ue == 0")
    assert sorted(set(rows.realization)) == [0, 1, 2, *range(first, first + 200)]
    common = (rows.status == "ok").groupby(rows.realization).all().sum()
    assert 0 < common < 203
    assert run.tables(common=True)["power"]["realizations"].to_pylist() == [common] * 2


@pytest.mark.slow
def test_a_scheme_for_whole_drops_is_split_between_drops():
    settings = {"schemes": "conjugate"}
    with pytest.raises(InputError, match="--first-realization a multiple of 4"):
        run_of("cut", 4, first=2, **settings)
    pieces = [run_of(f"from-{first}", 4, first, **settings) for first in (0, 4)]
    assert_same(merge(*pieces, out="merged"), run_of("whole", 8, **settings))


@pytest.mark.slow
def test_a_channel_file_is_split_but_not_pooled(channel_file):
    head = plain_run("head", realizations=2, **channel_file)
    rest = plain_run("rest", first_realization=2, **channel_file)
    assert_same(merge(head, rest, out="merged"), plain_run("whole", **channel_file))
    for extent in ({"first_realization": 6}, {"first_realization": 4, "realizations": 3}):
        with pytest.raises(InputError, match="file has 0 to 5"):
            plain_run("beyond", **extent, **channel_file)
    with pytest.raises(InputError, match="same for every seed"):
        merge("whole", plain_run("other", seed=1, **channel_file), pool=True, out="pooled")
    assert not Path("pooled").exists()


@pytest.mark.slow
@pytest.mark.parametrize("drops", [1, 2])
def test_gains_are_pooled_only_if_they_never_vary(drops):
    np.save("h.npy", np.random.default_rng(0).uniform(1, 2, (drops, 2, 2)))
    settings = FILE | {"gains": "linear", "axes": "realization,bs,ue", "realizations": 2}
    run = plain_run("seeds", seed=[1, 2], **settings)
    if drops == 1:
        assert merge(run, pool=True, out="pooled").status()["stored"].to_pylist() == [4]
    else:
        with pytest.raises(InputError, match="same for every seed"):
            merge(run, pool=True, out="pooled")


@pytest.mark.slow
def test_an_own_network_that_ignores_the_seed_is_not_pooled():
    code = "import numpy as np\ndef f(draw): return {'h': np.full((1, 1, 1, 4), 1j + draw.drop)}"
    Path("data.py").write_text(code)
    run = plain_run("seeds", network="data.py:f", seed=[1, 2], schemes="mrt", realizations=2)
    with pytest.raises(InputError, match="count them twice"):
        merge(run, pool=True, out="pooled")


@pytest.mark.slow
def test_a_pool_is_one_sample_of_whole_drops(seeds, pooled):
    frames = [run.rows().to_pandas().assign(seed=seed) for seed, run in seeds.items()]
    rows = pd.concat(frames).sort_values(["scheme", "seed"], kind="stable", ignore_index=True)
    rows["realization"] += np.where(rows.seed == 2, 12, 0)  # 10, up to a whole drop
    pd.testing.assert_frame_equal(pooled.rows().to_pandas(), rows.drop(columns="seed"))
    assert pooled.status().select(["wanted", "missing"]).to_pylist() == 2 * [
        {"wanted": 22, "missing": 0}
    ]

    designs = rows.query("ue == 0").assign(dbm=lambda d: 10 * np.log10(d.total_power_mw))
    power = pooled.tables()["power"].to_pandas().set_index("scheme")
    assert list(power.realizations) == [22, 22] and list(power.drops) == [6, 6]
    mean_dbm = 10 * np.log10(designs.groupby("scheme").total_power_mw.mean())
    assert dict(power.mean_dbm) == pytest.approx(dict(mean_dbm))

    dbm = designs.pivot(index="realization", columns="scheme", values="dbm")
    pairs = (dbm["zf"] - dbm["nr-jtbf"]).dropna()
    (compared,) = pooled.compare("nr-jtbf", "power_dbm").to_pylist()
    assert compared["paired_realizations"] == len(pairs) < 22
    assert compared["difference"] == pytest.approx(pairs.mean())
    assert pooled.tables(common=True)["power"]["realizations"].to_pylist() == [len(pairs)] * 2
    # The interval's shorter side is Student's, over the drops of both seeds.
    residuals = (pairs - pairs.mean()).groupby(pairs.index // DROP).sum() / len(pairs)
    count = len(residuals)
    half = stats.t.ppf(0.975, count - 1) * np.sqrt((residuals**2).sum() * count / (count - 1))
    sides = [abs(compared[f"difference_{end}"] - pairs.mean()) for end in ("low", "high")]
    assert min(sides) == pytest.approx(half)

    rates = pd.concat(run.ue_rates().to_pandas() for run in seeds.values())
    found = pooled.ue_rates().to_pandas()
    assert sorted(set(found["drop"])) == [0, 1, 3, 4, 5]
    assert list(found.uatf_rate_bps_hz) == list(
        rates.sort_values("scheme", kind="stable").uatf_rate_bps_hz
    )


@pytest.mark.slow
def test_seeds_that_each_hold_their_positions_for_good_are_one_drop_each():
    seeds = run_of("seeds", 3, seed="1:6", schemes="zf", realizations_per_drop=10**9)
    pooled = merge(seeds, pool=True, out="pooled")
    assert pooled.tables()["power"]["drops"].to_pylist() == [6]
    assert pooled.ue_rates()["uatf_rate_bps_hz"] == seeds.ue_rates()["uatf_rate_bps_hz"]
    assert pooled.tables(common=True)["power"]["realizations"].to_pylist() == [18]


@pytest.mark.slow
def test_no_realization_counts_twice_however_seeds_are_pooled(seeds, pooled):
    axis = run_of("axis", 6, seed=[1, 2])
    assert_same(merge(seeds[2], seeds[1], seeds[2], axis, pool=True, out="repeated"), pooled)
    assert_same(merge(pooled, seeds[1], pool=True, out="again"), pooled)
    assert_same(merge(seeds[1], seeds[1], pool=True, out="one"), seeds[1])
    # Seed 1 grows and seed 0 joins, so that all numbers move.
    more = [run_of("more", 8, first=8, seed=1), run_of("zero", 2, seed=0)]
    grown = merge(pooled, *more, pool=True, out="grown")
    direct = merge(seeds[2], run_of("16", 16, seed=1), "zero", pool=True, out="direct")
    assert grown.rows().equals(direct.rows()) and grown.tables() == direct.tables()
    assert manifest_of(grown)["pool"] == {"0": 0, "1": 4, "2": 20}
    assert grown.status()["wanted"].to_pylist() == [30, 30]


@pytest.mark.slow
def test_schemes_pair_only_within_a_seed(jtbf):
    run_of("a", 4, seed=1, schemes="zf"), run_of("b", 4, seed=2, schemes="mrt")
    assert "same seeds" in jtbf("merge", "a", "b", "--pool", "--out", "both").err
    assert open_run("both").compare("zf", "satisfied")["paired_realizations"].to_pylist() == [0]
    with pytest.raises(InputError, match="differ in seed"):
        open_run("both").plot(open_run("a"), common=True)
    open_run("both").drop("zf")
    with pytest.raises(InputError, match="Choose from 2"):
        open_run("both").arrays(seed=1)
    assert merge("both", pool=True, out="only-b").rows().equals(open_run("b").rows())
    assert open_run("only-b").status()["missing"].to_pylist() == [0]


@pytest.mark.slow
def test_a_pool_replays_and_exports_the_right_seed(seeds, pooled, jtbf):
    expected = seeds[2].replay(3, scheme="zf")
    for replayed in (pooled.replay(15, scheme="zf"), pooled.replay(3, scheme="zf", seed=2)):
        assert replayed.realization == 15
        np.testing.assert_array_equal(replayed.true_h, expected.true_h)
    now, stored = jtbf("replay", pooled.path, "--realization", 15).out.splitlines()[1:3]
    assert now.split()[1:] == stored.split()[1:]
    with pytest.raises(InputError, match="0 to 9, 12 to 23, not 10"):
        pooled.replay(10)
    np.testing.assert_array_equal(pooled.arrays(seed=2)["true_h"], seeds[2].arrays()["true_h"])
    with pytest.raises(InputError, match="--seed"):
        pooled.arrays()


@pytest.mark.slow
def test_a_pool_keeps_metrics_and_loses_a_dropped_scheme():
    Path("mine.py").write_text(OWN)
    seeds = run_of("seeds", 4, seed=[1, 2], schemes="zf,mine.py:f", enforce_max_power=False)
    pooled = merge(seeds, pool=True, out="pooled")
    columns = ["scheme", "seconds", "draw", "steps"]
    assert pooled.metrics().select(columns) == seeds.metrics().select(columns)
    assert (
        pooled.replay(6, scheme="mine.py:f").metrics["draw"] == seeds.metrics()["draw"][6].as_py()
    )
    pooled.drop("mine.py:f")
    assert pooled.status()["wanted"].to_pylist() == [8]
    commands = [grid["command"] for grid in manifest_of(pooled)["grids"]]
    for seed, command in enumerate(commands, 1):
        assert f"--schemes zf --realizations 4 --seed {seed} " in command


@pytest.mark.slow
def test_what_cannot_be_done_to_a_pool_is_refused_with_the_remedy(seeds, pooled, jtbf):
    with pytest.raises(InputError, match="--pool --out"):
        run_of(pooled.path, 30, seed=1)
    with pytest.raises(InputError, match="with --pool"):
        merge(pooled, seeds[1], out="new")
    with pytest.raises(InputError, match="--add-axis seed"):
        merge(*seeds.values(), pool=True, add_axis="seed", out="new")
    in_step = run_of("in-step", 1, seed=[1, 2], nt=[4, 6], together="seed,nt")
    with pytest.raises(InputError, match="together"):
        merge(in_step, pool=True, out="new")
    assert not Path("new").exists()
    unfinished = shutil.copytree(seeds[2].path, "unfinished")
    shutil.rmtree("unfinished/results")
    assert (
        "lack 24 designs" in jtbf("merge", seeds[1].path, unfinished, "--pool", "--out", "new").err
    )
    assert "pool them again" in jtbf("status", "new").out


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rzf", "wmmse", "max-min"])
def test_rate_schemes_rows_are_compared_without_csi_error(scheme):
    sound = plain_run("sound", schemes=scheme, csi_error=0, realizations=2)
    (part,) = Path(shutil.copytree("sound", "other"), "results").iterdir()
    table = pq.read_table(part)
    for out, shift_db in (("rounded", 1e-4), ("wrong", 0.1)):
        rows = table.to_pandas()
        rows[["sinr_db", "design_sinr_db"]] += shift_db
        pq.write_table(pa.Table.from_pandas(rows, table.schema), part)
        if out == "rounded":
            assert merge(sound, "other", out=out).rows().equals(sound.rows())
        else:
            with pytest.raises(InputError, match=r"contradict.*sinr_db"):
                merge(sound, "other", out=out)
