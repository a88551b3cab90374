"""`jtbf sweep`: what it prints where, its dry run, and its answers to bad input."""

import errno
import io
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from rich.console import Console

from jtbf_cli.progress_bar import BarProgress
from jtbf_dist import __version__
from jtbf_dist.sweeping.progress import Tally

SMALL = ["sweep", "--gamma", "-10:10:10", "--realizations", "12", "--no-ray"]
HEAVY = {
    "ray",
    "numba",
    "cvxpy",
    "scipy",
    "duckdb",
    "h5py",
    "matplotlib",
    "pandas",
    "pyarrow.compute",
}


def test_tables_go_to_stdout_and_the_rest_to_stderr(jtbf):
    first = jtbf(*SMALL)
    assert first.code == 0
    assert "nr-njtbf" in first.out.lower()
    assert max(map(len, first.out.splitlines())) <= 80
    assert "100%" in first.err
    assert "Computed 144 designs" in first.err
    assert "\x1b" not in first.err + first.out
    (run,) = Path("runs").iterdir()
    assert {path.name for path in run.glob("tables/*")} == {
        f"{name}.{suffix}"
        for name in ("cdf", "power", "satisfaction", "efficiency", "rate")
        for suffix in ("csv", "parquet")
    }
    again = jtbf(*SMALL)
    assert again.out == first.out
    assert "Nothing is missing" in again.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--rho", "1"], "--rho"),
        (["--workers", "0"], "--workers must be"),
        (["--workers", "2"], "takes no --workers"),
        (["--address", "127.0.0.1:1"], "takes no --address"),
        (["--precision", "-1"], "precision must be"),
        (["--out", ""], "folder or a URI"),
        (["--out", "."], "not a run"),
        (["--out", "thesis.tex"], "is a file"),
        (["--out", "thesis.tex/run"], "is a file"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(jtbf, tmp_path, flags, words):
    (tmp_path / "thesis.tex").touch()
    result = jtbf(*SMALL, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_read_only_folder_is_explained(jtbf, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "mkdir", refuse)
    result = jtbf(*SMALL, "--out", "run")
    assert result.code == 1
    assert "write to run" in result.err and "Read-only" in result.err


def test_a_dry_run_counts_what_is_missing_and_writes_nothing(jtbf, tmp_path):
    grid = ["sweep", "--gamma", "0:2:20", "--schemes", "nr-jtbf,zf", "--no-ray", "--out", "run"]
    new = jtbf(*grid, "--realizations", "500", "--dry-run")
    assert not any(tmp_path.iterdir())
    facts = {line[:14].strip(): line[14:] for line in new.out.splitlines()}
    assert facts["gamma_db"] == "0:2:20"
    assert facts["missing"] == "11,000 of 11,000 designs, 33,000 rows"
    assert "on one core" in facts["time"]

    jtbf(*grid, "--realizations", "500")
    _, size, unit = facts["disk"].split()
    written = sum(path.stat().st_size for path in tmp_path.glob("run/results/*"))
    assert 0.5 < float(size) * {"kB": 1e3, "MB": 1e6}[unit] / written < 2
    assert "2,200 of 13,200 designs" in jtbf(*grid, "--realizations", "600", "--dry-run").out


def test_the_bar_shows_rate_time_left_and_counts():
    screen = io.StringIO()
    progress = BarProgress(Console(file=screen, force_terminal=True, width=80, highlight=False))
    progress.update(Tally(statuses=Counter(ok=2400, infeasible=100), busy_s=10), 10_000)
    progress.pause()
    for words in ("25%", "250 designs/s, 30 s left", "2,400 ok, 100 infeasible"):
        assert words in screen.getvalue()


def test_version(jtbf):
    assert jtbf("--version").out == f"jtbf {__version__}\n"


@pytest.mark.parametrize("arguments", [["--help"], ["sweep", "--workers", "0"], ["status", "no"]])
def test_help_and_input_errors_import_nothing_heavy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "jtbf_cli", *arguments]
    ascii_pipe = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=ascii_pipe)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == (0 if "--help" in arguments else 2)
    assert "typer" in imported
    assert not imported & HEAVY
