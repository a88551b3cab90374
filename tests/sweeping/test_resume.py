"""Running into an existing run: resuming, extending, and what is refused."""

import json
import shutil
from pathlib import Path

import pytest

from jtbf_dist import InputError
from jtbf_dist.api import open_run, sweep
from jtbf_dist.sweeping import pools

pytestmark = pytest.mark.slow

BASE = {"gamma_db": [0, 10], "schemes": "nr-jtbf,zf", "realizations": 20, "no_ray": True}
FORMAT_1 = Path(__file__).parent.parent / "store" / "format_1"
OWN_SCHEME = "def beams(problem):\n    return {} * problem.h * problem.serves[..., None]\n"


@pytest.fixture
def computed(monkeypatch):
    """The (point, realization) pairs that tasks have been given."""
    designs, run_task = [], pools.run_task

    def counting(job, task):
        batch = task.draws.batch
        designs.extend((point, k) for point in batch.points for k in batch.realizations)
        return run_task(job, task)

    monkeypatch.setattr(pools, "run_task", counting)
    return designs


def files(folder):
    """Return each file's time of change and bytes, by its path."""
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in found}


def test_a_rerun_starts_no_ray_and_changes_no_file(tmp_path, monkeypatch):
    sweep(out=tmp_path, **BASE)
    before = files(tmp_path)
    monkeypatch.delattr("jtbf_dist.sweeping.dispatch.ray_session")
    sweep(out=tmp_path, **BASE | {"no_ray": False})
    sweep(out=tmp_path, **BASE | {"no_ray": False, "gamma_db": 10, "realizations": 3})
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("more", "new_designs"),
    [
        ({"realizations": 33}, 4 * 13),
        ({"gamma_db": [0, 5, 10]}, 2 * 20),
        ({"nt": [4, 8]}, 4 * 20),
        ({"schemes": "nr-jtbf,zf,mrt"}, 2 * 20),
        ({"rho": [0.1, 0.2], "realizations": 25}, 4 * 5 + 4 * 25),
    ],
)
def test_extending_computes_only_the_new_rows(tmp_path, computed, more, new_designs):
    sweep(out=tmp_path / "run", **BASE)
    old_parts = files(tmp_path / "run" / "results")
    computed.clear()
    extended = sweep(out=tmp_path / "run", **BASE | more)
    assert len(computed) == new_designs
    assert old_parts.items() <= files(tmp_path / "run" / "results").items()
    at_once = sweep(out=tmp_path / "at-once", **BASE | more)
    assert extended.rows().equals(at_once.rows())
    assert files(tmp_path / "run")[tmp_path / "run" / "run.json"][1] == (
        (tmp_path / "at-once" / "run.json").read_bytes()
    )


def test_a_grid_beside_the_first_adds_just_itself(tmp_path):
    sweep(out=tmp_path, **BASE)
    run = sweep(out=tmp_path, **BASE | {"gamma_db": 7, "schemes": "mrt", "realizations": 30})
    counts = run.status().select(["scheme", "stored", "missing"]).to_pylist()
    assert [tuple(row.values()) for row in sorted(counts, key=str)] == [
        ("mrt", 30, 0),
        ("nr-jtbf", 40, 0),
        ("zf", 40, 0),
    ]
    assert run.settings["gamma_db"] == [0, 7, 10]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"seed": 1}, "seed.* 0 .* 1 "),
        ({"shadowing_db": 6}, r"shadowing_db.* 8\.0 .* 6\.0 "),
        ({"cells": 7}, "cells.* 3 .* 7 "),
        ({"combining": "coherent"}, "combining.*coherent"),
        ({"enforce_max_power": True}, "enforce_max_power.*false.*true"),
    ],
)
def test_other_settings_are_refused_by_name(tmp_path, other, words):
    sweep(out=tmp_path, **BASE)
    before = files(tmp_path)
    with pytest.raises(InputError, match=f"{words}.*--out"):
        sweep(out=tmp_path, **BASE | other)
    assert files(tmp_path) == before


def test_a_changed_own_scheme_is_refused_once_it_has_rows(tmp_path):
    source, out = tmp_path / "mine.py", tmp_path / "run"
    own = BASE | {"schemes": f"{source}:beams"}
    source.write_text(OWN_SCHEME.format(1))
    sweep(out=out, **own)
    sweep(out=out, **BASE)
    source.write_text(OWN_SCHEME.format(2))
    with pytest.raises(InputError, match=r"mine\.py:beams.*changed.*--redo-changed"):
        sweep(out=out, **own)
    shutil.rmtree(out / "results")
    assert len(sweep(out=out, **own).rows()) == 2 * 20 * 3


def test_extending_with_another_version_says_so(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("jtbf_dist.sweeping.manifest_updates.__version__", "0.9")
        sweep(out=tmp_path, **BASE)
    assert "other versions" not in capsys.readouterr().err
    sweep(out=tmp_path, **BASE | {"realizations": 21})
    said = capsys.readouterr().err
    assert "other versions" in said and "jtbf 0.9" in said


def test_the_default_folder_follows_what_is_asked_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = Path(sweep(**BASE).path)
    assert first.parent == tmp_path / "runs"
    assert first.name.startswith("gamma-")
    assert sweep(**BASE | {"gamma_db": "0:10:10", "workers": 1}).path == str(first)
    others = [{"seed": 1}, {"realizations": 21}, {"gamma_db": [0, 9]}, {"precision": 5}]
    assert len({str(first), *(sweep(**BASE | other).path for other in others)}) == 5


def test_precision_stops_when_reached_and_a_rerun_stops_there_too(tmp_path, computed):
    asked = BASE | {"realizations": 50_000, "precision": (0.8, 2)}
    tables = sweep(out=tmp_path, **asked).tables()
    (count,) = set(tables["power"]["realizations"].to_pylist())
    assert 200 < count < 5000
    assert len(computed) == 4 * count
    for table, name, half_width in (
        ("power", "median_dbm", 0.8),
        ("satisfaction", "satisfied", 0.02),
    ):
        for row in tables[table].to_pylist():
            assert row[f"{name}_high"] - row[f"{name}_low"] <= 2 * half_width
    rows = open_run(tmp_path).rows()
    for part in sorted((tmp_path / "results").iterdir())[::2]:
        part.unlink()
    again = sweep(out=tmp_path, **asked)
    assert again.rows().equals(rows)
    assert set(again.status()["missing"].to_pylist()) == {0}


def test_precision_stops_at_the_ceiling(tmp_path, capsys):
    run = sweep(out=tmp_path, **BASE | {"realizations": 250, "precision": 0.001})
    assert set(run.tables()["power"]["realizations"].to_pylist()) == {250}
    assert "Precision not reached" in capsys.readouterr().err


def test_a_run_of_format_1_opens_whole_and_extends(tmp_path, computed):
    """The fixture stands for users' stored runs: never regenerate it."""
    out = shutil.copytree(FORMAT_1, tmp_path / "run")
    assert json.loads((out / "run.json").read_text())["format_version"] == 1
    run = open_run(out)
    old_rows = run.rows()
    assert len(old_rows) == 2 * 2 * 12 * 3
    assert run.status().select(["stored", "missing"]).to_pylist() == 2 * [
        {"stored": 24, "missing": 0}
    ]
    assert run.tables()["power"]["realizations"].to_pylist() == 4 * [12]

    # The same seed still gives the same channels, so old and new rows belong together.
    stored = old_rows.to_pandas().query(
        "scheme == 'nr-jtbf' and gamma_db == 6 and realization == 4"
    )
    replayed = run.replay(4, scheme="nr-jtbf", gamma_db=6)
    assert replayed.sinr_db == pytest.approx(stored.sinr_db.to_numpy(), abs=1e-4)

    more = {"gamma_db": [6, 20], "schemes": "r-jtbf,nr-jtbf", "realizations": 15, "seed": 1}
    extended = sweep(out=out, no_ray=True, **more).rows()
    assert {k for _, k in computed} == {12, 13, 14}
    assert extended.filter([k < 12 for k in extended["realization"].to_pylist()]).equals(old_rows)
