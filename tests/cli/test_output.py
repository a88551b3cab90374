"""What the commands print, and what becomes of output that nobody takes."""

import json
import os
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import pytest
import typer

from jtbf_cli.app import app
from jtbf_cli.submitted_command import pack_command
from jtbf_dist import open_run

SMALL = ["sweep", "--schemes", "zf,mrt", "--realizations", "8", "--no-ray", "--out", "run"]


@pytest.mark.slow
@pytest.mark.parametrize("grid", [["--gamma", "0:2:20"], ["--gamma", "0:1:40", "--nt", "4,8"]])
def test_one_screen_with_the_tables_numbers(jtbf, grid):
    result = jtbf("sweep", *grid, "--realizations", 8, "--no-ray", "--out", "run")
    lines = result.out.splitlines()
    assert len(lines + result.err.splitlines()) <= 50 and max(map(len, lines)) <= 80
    power = open_run("run").tables()["power"].to_pandas().query("gamma_db == 12 and nt == 4")
    row = next(line.split() for line in lines if line.split()[:1] == ["12"])
    assert row[-4:] == [f"{value:.1f}" for value in power.median_dbm]


@pytest.mark.slow
def test_quiet_json_and_full(jtbf):
    quiet = jtbf(*SMALL, "--quiet")
    assert (quiet.code, quiet.out, quiet.err) == (0, "", "")
    printed = json.loads(jtbf(*SMALL, "--json", "--quiet").out)
    assert printed["tables"]["power"] == open_run(printed["run"]).tables()["power"].to_pylist()
    full = jtbf(*SMALL, "--full", "--out", "run")
    assert "Total transmit power" in full.out and "--out is given 2 times" in full.err


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("--sinr", "--gamma"), ("--antennas", "--nt"), ("--shadowing-db", "--set shadowing_db=")],
)
def test_a_likely_wrong_flag_gets_the_right_one(jtbf, wrong, right):
    result = jtbf("sweep", wrong, 4)
    assert result.code == 2 and f"Use {right}" in result.err


def test_completion(jtbf, monkeypatch):
    monkeypatch.setenv("_JTBF_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "jtbf sweep --schemes zf,nr-n")
    monkeypatch.setenv("COMP_CWORD", "3")
    assert jtbf().out.split() == ["zf,nr-njtbf"]


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_closed_pipe_or_a_full_disk_costs_no_rows(tmp_path):
    command = [sys.executable, "-m", "jtbf_cli", *SMALL]
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run(command, stdout=writer, stderr=writer, cwd=tmp_path).returncode == 0
    os.close(writer)
    assert len(open_run(tmp_path / "run").rows()) == 2 * 8 * 3
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, cwd=tmp_path, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "Cannot write to stdout" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", ["sweep", "paper"])
def test_the_output_flags_pass_through_submit(name):
    root = typer.main.get_command(app).make_context("jtbf", ["submit"])
    flags = ["--full", "--json", "--quiet"]
    assert set(flags) <= set(astuple(pack_command([name, *flags], root))[0])
