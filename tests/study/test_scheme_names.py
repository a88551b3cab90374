"""Labels and parameters, as they are typed and as the rows name them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtbf_dist import InputError, sweep
from jtbf_dist.beamforming.registry import SCHEMES, Parameter
from jtbf_dist.settings.scheme_entries import read_entries
from jtbf_dist.study.schemes import choose_schemes


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in (".", "Zoë's run (2)", "lr=0.1", "other"):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "mine.py").write_text(f"def f(p, **_): pass  # {folder == 'other'}")


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("zf, mine.py:f( b = 'x,y)', alpha=1e-1 )", ["zf", "mine.py:f(alpha=0.1,b='x,y)')"]),
        ("mine.py:f(a=[1,2],b=(3,4))", ["mine.py:f(a=1,b=(3, 4))", "mine.py:f(a=2,b=(3, 4))"]),
        ("mine.py:f(),mine.py:f", ["mine.py:f"]),
        ("Proposed=mine.py:f(alpha=0.1),Robust=r-jtbf", ["Proposed", "Robust"]),
        ("Ours=mine.py:f(a=[-1,None],b=2)", ["Ours(a=-1)", "Ours(a=None)"]),
        ("Ours (α=1)=mine.py:f(a=1), ZF (full)=zf", ["Ours (α=1)", "ZF (full)"]),
        ("Zoë's run (2)/mine.py:f(a=1),lr=0.1/mine.py:f", ["mine.py:f(a=1)", "mine.py:f"]),
        ({"提案": "mine.py:f", "Base": "nr-jtbf"}, ["提案", "Base"]),
    ],
)
def test_names(typed, names):
    chosen = choose_schemes(typed)
    assert list(chosen) == names
    again = choose_schemes([choice.as_entry(str) for choice in chosen.values()])
    assert {n: c.record for n, c in again.items()} == {n: c.record for n, c in chosen.items()}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("mine.py:f(a=open('made', 'w'))", "nothing is evaluated"),
        ("mine.py:f(a=1/3)", "a cannot be 1 / 3"),
        ("mine.py:f(mode=fast)", "text in quotes"),
        ("mine.py:f(a=[])", "a cannot be"),
        ("mine.py:f(a=1e999)", "finite"),
        ("mine.py:f(0.1)", "by name"),
        ("mine.py:f(a=1,a=2)", "each once"),
        ("mine.py:f(a=1,b=2", "Cannot read the parameters"),
        ("zf(alpha=1)", "zf takes no parameters"),
        ("r-jtbf=mine.py:f", "another scheme's name"),
        ("A=zf,A=mrt", "different schemes.* A"),
        ("mine.py:f,other/mine.py:f", "Two different schemes"),
        (f"mine.py:f(a={list(range(11))},b={list(range(10))})", "110 schemes"),
    ],
)
def test_refusals(typed, message):
    with pytest.raises(InputError, match=message):
        choose_schemes(typed)
    assert not Path("made").exists()


@given(st.lists(st.sampled_from([*"()[],='\": \\1a*", "m.py:f", "zf", "a="])).map("".join))
def test_any_text_gives_entries_or_a_message(text):
    with suppress(InputError):
        assert all(isinstance(entry.function, str) for entry in read_entries(text))


def test_a_built_in_scheme_takes_declared_parameters(monkeypatch):
    mrt = SCHEMES["mrt"]

    def design(problem, solver, share=1):
        return mrt.design(replace(problem, max_bs_power=share * problem.max_bs_power), solver)

    parameters = {"share": Parameter(lambda value: 0 < value <= 1, "above 0 and at most 1")}
    monkeypatch.setitem(SCHEMES, "mrt", replace(mrt, design=design, parameters=parameters))
    run = sweep(schemes="mrt(share=[1.0, 0.1])", max_power=20, realizations=2, no_ray=True)
    power = run.tables()["power"]
    assert power["scheme"].to_pylist() == ["mrt(share=0.1)", "mrt(share=1)"]
    np.testing.assert_allclose(power["median_dbm"], 10 * np.log10([90, 900]))
    with pytest.raises(InputError, match=r"share .*at most 1.*not 2"):
        choose_schemes("mrt(share=2)")
