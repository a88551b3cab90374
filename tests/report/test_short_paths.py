"""A report may be passed on: it names no folder of its author's, and loses no file."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from jtbf_dist import Run, sweep
from jtbf_dist.report.short_paths import without_folders


@pytest.mark.parametrize(
    ("flag", "value", "shown"),
    [
        ("--channels", "/me/bs0.npy,/me/bs1.npy", "bs0.npy,bs1.npy"),
        ("--channels", "/me/a/h.npy,/me/b/h.npy,/me/b/g.npy", "a/h.npy,b/h.npy,g.npy"),
        ("--set", 'channels=["/me/1,2/a.npy", "/me/b.npy"]', 'channels=["a.npy", "b.npy"]'),
        ("--sites", r"C:\Users\me\sites.csv", "sites.csv"),
        ("--schemes", "A=/Zoë's/m.py:f(w='/me/w.npy'),zf", "A=m.py:f(w='w.npy'),zf"),
        ("--schemes", "A=/me/old/m.py:f,B=/me/new/m.py:f", "A=old/m.py:f,B=new/m.py:f"),
        ("--schemes", "/me/m.py:f(mark='/'),/me/m.py:g", "m.py:f(mark='/'),m.py:g"),
        ("--variable", "/scene/h", "/scene/h"),
    ],
)
def test_a_command_keeps_every_file(flag, value, shown):
    command = shlex.join(["jtbf", "sweep", flag, value])
    assert shlex.split(without_folders(command))[2:] == [flag, shown]


def test_a_path_among_a_networks_parameters(made_up_rows, run_of, no_figures):
    networks = {
        f"m.py:f(file={path!r})": {"function": "m.py:f", "parameters": {"file": repr(path)}}
        for path in ("/home/me/a.csv", "/home/me/b.csv")
    }
    rows = made_up_rows(realizations=5, unsolved=0)
    rows.loc[rows.realization == 0, "status"] = "infeasible"
    axes = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}
    rows = pd.concat(rows.assign(network=name) for name in networks)
    folder = run_of(rows, axes=axes | {"network": "string"}, study={"own_networks": networks})
    page = Path(Run(folder).report(common=True))
    for path in page, page.with_name("power.tex"), page.with_name("figures.txt"):
        assert "home" not in path.read_text("utf-8")
    text = page.read_text("utf-8")
    assert "b.csv" in text and "4 of 5 per point" in text and "CDF of the sum rate" in text


@pytest.mark.slow
def test_a_path_among_a_schemes_parameters(tmp_path, no_figures):
    source = tmp_path / "m.py"
    source.write_text("def f(p, w): return p.h * p.serves[..., None] * (10 if 'new' in w else 1)")
    files = [str(tmp_path / name / "w.npy") for name in ("new", "old")]
    run = sweep(schemes=f"{source}:f(w={files})", realizations=3, out=tmp_path / "run", no_ray=True)
    run.report()
    for name in ("index.html", "power.tex"):
        assert str(tmp_path) not in (tmp_path / "run/report" / name).read_text("utf-8")
    latex = (tmp_path / "run/report/power.tex").read_text("utf-8")
    for name, row in zip(("new", "old"), run.tables()["power"].to_pylist(), strict=True):
        assert row["scheme"] == f"m.py:f(w={str(tmp_path / name / 'w.npy')!r})"
        mark = r"\dag{}" if row["above_limit_when_solved"] else ""
        assert f"m.py:f(w='{name}/w.npy'){mark} & {row['median_dbm']:.1f} " in latex
