"""Runs that earlier releases stored, under this release and under a made-up later one."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

from jtbf_dist import open_run
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping.request import make_request

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
OLD_COMMAND = "sweep --gamma 6,20 --schemes r-jtbf,nr-jtbf --seed 1 --no-ray --realizations"
# What the made-up later release adds. By file: a line that is there, and the line to put before it.
DECLARATIONS = {
    "settings/radio.py": (
        "    antenna_correlation: Real",
        '    wall_db: Real = setting(0.0, "Walls\' loss.", flag="--wall", unit="dB")\n',
    ),
    "store/columns.py": (
        '        Column("sinr_db",',
        '        Column("ue_power_w", lambda scored: scored.ue_mw / 1000),\n',
    ),
}


@pytest.fixture
def later_jtbf(tmp_path, monkeypatch):
    """Runs the command of a copy that has the two declarations added."""
    copy = shutil.copytree(ROOT / "jtbf_dist", tmp_path / "later" / "jtbf_dist")
    for file, (before, line) in DECLARATIONS.items():
        source = (copy / file).read_text(encoding="utf-8")
        assert source.count(before) == 1
        (copy / file).write_text(source.replace(before, line + before), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, [copy.parent, ROOT / "cli"]))
    }

    def run(arguments, code=0):
        command = [sys.executable, "-m", "jtbf_cli", *arguments.split()]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    return run


def read_everywhere(run):
    """Return a run's rows, after checking that pandas, polars and DuckDB see the same shape."""
    frames = [
        pd.read_parquet(f"{run}/results"),
        pl.read_parquet(f"{run}/results").to_pandas(),
        duckdb.sql(f"SELECT * FROM '{run}/results/*.parquet'").df(),
    ]
    assert len({(len(frame), *frame.columns) for frame in frames}) == 1
    return frames[0]


@pytest.mark.slow
def test_an_old_run_is_safe_from_a_new_setting_and_a_new_column(later_jtbf, jtbf):
    old = open_run(shutil.copytree(HERE / "format_1", "old")).rows()
    assert "Walls' loss, in dB." in later_jtbf("sweep --help")
    refusal = later_jtbf(f"{OLD_COMMAND} 15 --out old --wall 30", code=2)
    assert re.search(r"wall_db.*0\.0.*30\.0.*--add-axis", refusal)

    said = later_jtbf(f"{OLD_COMMAND} 15 --out old")
    assert "Computed 12 designs" in said and "damaged" not in said and "no ue_power_w" in said
    assert list(read_everywhere("old").columns) == old.column_names
    rows = open_run("old").rows()
    assert rows.filter([k < 12 for k in rows["realization"].to_pylist()]).equals(old)

    later_jtbf("merge old --add-axis wall --out wide")
    assert "wall_db" in later_jtbf(f"{OLD_COMMAND} 15 --out wide --wall 0,30")
    wide = read_everywhere("wide").query("status == 'ok'")
    assert (wide.ue_power_w.isna() == (wide.wall_db == 0)).all()
    assert (wide.ue_power_w == wide.ue_power_mw / 1000).sum() == (wide.wall_db == 30).sum() > 100
    assert "Upgrade jtbf" in jtbf("status", "wide").err

    here, there = (later_jtbf(f"sweep --schemes zf --dry-run {more}") for more in ("", "--wall 1"))
    folder = str(make_request(make_study(schemes="zf")).location)
    assert folder in here and folder not in there


@pytest.mark.parametrize(
    ("settings", "folder"),
    json.loads((HERE / "default_folders.json").read_text()),
)
def test_commands_of_release_1_keep_their_folders(settings, folder, tmp_path, monkeypatch):
    """default_folders.json is what release 1.0.0 answered: never regenerate it."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_bytes(b"import tools\ndef f(p): pass\n")
    Path("tools.py").write_bytes(b"import mine\n")
    Path("sites.csv").write_bytes(b"x,y\n0,0\n300,0\n0,300\n")
    precision = settings.pop("precision", None)
    assert str(make_request(make_study(**settings), precision=precision).location) == folder


def test_a_repeated_command_leaves_a_run_of_format_1_in_format_1(jtbf):
    shutil.copytree(HERE / "format_1", "old")
    assert "Nothing is missing" in jtbf(*f"{OLD_COMMAND} 12 --out old".split()).err
    assert Path("old/run.json").read_bytes() == (HERE / "format_1" / "run.json").read_bytes()


def test_a_run_with_a_later_releases_setting_is_not_extended(jtbf):
    manifest = Path(shutil.copytree(HERE / "format_1", "old"), "run.json")
    manifest.write_text(manifest.read_text().replace('"identity": {', '"identity": {"wall_db": 3,'))
    refusal = jtbf(*f"{OLD_COMMAND} 15 --out old".split()).err
    assert "wall_db" in refusal and "Upgrade" in refusal


def test_a_later_releases_scheme_is_not_replayed(jtbf):
    manifest = Path(shutil.copytree(HERE / "format_2", "old"), "run.json")
    manifest.write_text(manifest.read_text().replace('"function": "nr-jtbf"', '"function": "new"'))
    refusal = jtbf("replay", "old", "--scheme", "Base").err
    assert "later release" in refusal and "Upgrade" in refusal


def test_a_run_of_format_2_opens_whole_and_extends(jtbf):
    """The fixture stands for users' stored runs: never regenerate it."""
    run = open_run(shutil.copytree(HERE / "format_2", "old"))
    old = run.rows()
    assert len(old) == 4 * 2 * 2 * (1 + 3) and run.metrics()["seconds"].null_count == 0
    tables = {name: table.to_pandas() for name, table in run.tables().items()}
    assert tables["power"].rician_k_db.fillna(0).tolist() == [0, 6] * 8
    assert tables["rate"].dropna(subset="achieved_gamma_db").scheme.tolist() == ["max-min"] * 4
    efficiency = tables["efficiency"]
    watts = 10 ** (tables["power"].mean_dbm / 10 - 3) + 0.5 * 3 * efficiency.cells
    assert list(efficiency.ratio_of_means_bps_hz_per_w * watts) == pytest.approx(
        list(efficiency.mean_rate_bps_hz)
    )
    stored = old.to_pandas().query("cells == 3 and rician_k_db == 6 and realization == 1")
    for scheme in ("Base", "rzf(alpha=0.5)"):
        replayed = run.replay(1, scheme=scheme, cells=3, rician_k_db=6)
        expected = stored.sinr_db[stored.scheme == scheme].to_numpy()
        assert replayed.sinr_db == pytest.approx(expected, abs=1e-4)

    command = shlex.split(json.loads(Path("old/run.json").read_text())["grids"][0]["command"])[1:]
    command[command.index("--realizations") + 1] = 3
    assert "Computed 16 designs" in jtbf(*command, "--no-ray", "--out", "old").err
    rows = run.rows()
    assert rows.filter([k < 2 for k in rows["realization"].to_pylist()]).equals(old)


def test_rows_of_an_earlier_revision_of_a_scheme_are_not_mixed_in_unnoticed(jtbf):
    sweep = ("sweep", "--schemes", "zf,r-jtbf-tight", "--no-ray", "--realizations")
    for run in ("old", "new"):
        assert "earlier release" not in jtbf(*sweep, 1, "--out", run).err
    manifest = Path("old/run.json")
    manifest.write_text(manifest.read_text("utf-8").replace('"revision": 3', '"revision": 2'))
    advice = "jtbf drop old --scheme r-jtbf-tight"
    for runs in (("old", "new"), ("new", "old")):
        refused = jtbf("merge", *runs, "--out", "both")
        assert refused.code == 2 and advice in refused.err
    assert advice in jtbf(*sweep, 2, "--out", "old", "--dry-run").err
    for command in (["replay"], ["export", "--out", "beams.npz"]):
        assert "other beams" in jtbf(*command, "old", "--scheme", "r-jtbf-tight").err
        assert "other beams" not in jtbf(*command, "old", "--scheme", "zf").err
    for count in (2, 3):
        extended = jtbf(*sweep, count, "--out", "old")
        assert extended.code == 0 and advice in extended.err
    jtbf("drop", "old", "--scheme", "r-jtbf-tight")
    assert "earlier release" not in jtbf(*sweep, 3, "--out", "old").err
    assert jtbf("merge", "old", "new", "--out", "both").code == 0
