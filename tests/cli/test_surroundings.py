"""What a command finds around it, and what it leaves when it cannot begin."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from jtbf_dist.system.scratch import likely_shortage

SWEEP = ["sweep", "--schemes", "zf", "--realizations", "3"]


@pytest.mark.slow
def test_a_folder_with_only_a_file_managers_own_files_is_new(jtbf):
    Path("run/@eaDir").mkdir(parents=True)
    for name in ("Thumbs.db", "Desktop.ini", ".DS_Store", "._run.json", "Icon\r", ".directory"):
        Path("run", name).touch()
    Path("run/thumbs.dbf").touch()
    assert "'thumbs.dbf'" in jtbf(*SWEEP, "--no-ray", "--out", "run").err
    Path("run/thumbs.dbf").unlink()
    assert jtbf(*SWEEP, "--no-ray", "--out", "run").code == 0
    assert Path("run/Thumbs.db").exists()


@pytest.mark.slow
def test_a_wrong_address_leaves_everything_as_it_was(jtbf, closed_port):
    wrong = ["--address", f"127.0.0.1:{closed_port}"]
    Path("empty").mkdir()
    for out in ([], ["--out", "new/run"], ["--out", "empty"]):
        assert jtbf(*SWEEP, *wrong, *out).code == 2
    assert list(Path().rglob("*")) == [Path("empty")]
    jtbf(*SWEEP, "--no-ray", "--out", "run")
    described = Path("run/run.json").read_bytes()
    assert jtbf(*SWEEP, *wrong, "--gamma", "3", "--out", "run").code == 2
    assert Path("run/run.json").read_bytes() == described


@pytest.mark.slow
def test_a_full_temporary_folder_is_named(jtbf, monkeypatch, tmp_path):
    def usage(folder):
        return SimpleNamespace(total=2**40, free=2**30 if "jtbf" in Path(folder).name else 0)

    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert "memory" in likely_shortage()
    monkeypatch.setattr(shutil, "disk_usage", usage)
    assert f"{tmp_path} is full" in likely_shortage()
    Path("mine.py").write_text("def f(problem): return None")
    for options in ([], ["--no-ray", "--schemes", "mine.py:f"]):
        outcome = jtbf(*SWEEP, *options)
        assert outcome.code == 1
        assert "is full" in outcome.err and "TMPDIR" in outcome.err
