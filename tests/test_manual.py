"""The tutorial runs, and the Python reference is what the docstrings give."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

from jtbf_dist import open_run

DOCS = Path(__file__).parents[1] / "docs"
SMALLER = {"200": "3", "100": "2", "5000": "3", "4000": "200"}  # realizations


def test_the_reference_is_current():
    made = runpy.run_path(str(DOCS / "make_api.py"))["page"]()
    assert (DOCS / "reference/api.md").read_text("utf-8") == made, "run: python docs/make_api.py"


@pytest.mark.slow
def test_the_tutorial_at_a_small_size(jtbf):
    page = (DOCS / "guide/tutorial.md").read_text("utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    outcomes, scheme = [], Path("mine.py")
    file_names = iter(["study.toml", "mine.py", "port.py"])
    for kind, text in blocks:
        if kind in ("toml", "python"):
            Path(next(file_names)).write_text(text)
        elif kind == "diff":
            old, new = (line[1:] for line in text.splitlines())
            scheme.write_text(scheme.read_text().replace(old, new))
        elif kind == "sh":
            for line in text.replace("\\\n", "").splitlines():
                words = [SMALLER.get(word, word) for word in shlex.split(line)[1:]]
                no_ray = words[0] == "sweep" and "--no-ray" not in words
                outcomes.append(jtbf(*words, *["--no-ray"] * no_ray))
    bug, *others = outcomes
    assert bug.code == 2 and "NaN or infinite" in " ".join(bug.err.split())
    assert [outcome.code for outcome in others] == [0] * 9
    rates = open_run("runs/paper").tables()["rate"].to_pandas()
    assert len(rates) == 16 and set(rates.realizations) == {3} and not rates.failed_share.any()
    ours = rates.query("scheme == 'Ours'").sum_rate_bps_hz
    assert list(pd.read_csv("sum-rate.csv").Ours) == pytest.approx(list(ours))
    assert f"\n12 & {ours.iloc[0]:.2f} [" in Path("sum-rate.tex").read_text()
    assert Path("sum-rate.pdf").exists() and Path("runs/paper/report/index.html").exists()
    ported = open_run("runs/port").ue_rates().to_pandas()
    worst = ported.groupby(["network", "drop", "scheme"]).uatf_rate_bps_hz.min().unstack()
    assert len(worst) == 4 and (worst.conjugate < worst.ZF).all()
