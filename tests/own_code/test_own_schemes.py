"""One own scheme at a time: what is shipped, what it is given, and what it may return."""

import pickle
import runpy
import shutil
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.status import Status
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.workload import Workload

pytestmark = pytest.mark.slow
EXAMPLE = Path(__file__).parents[2] / "examples" / "leakage.py"
MATCHED = "p.h * p.serves[..., None]"
REALIZATIONS = range(10, 14)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def own(body, declaration="", **settings):
    """Return a study of a scheme with this body, whose argument is `p`."""
    decorator = f"import jtbf_dist\n@jtbf_dist.scheme({declaration})" if declaration else ""
    write("mine.py", f"import numpy as np\n{decorator}\ndef beams(p):\n    {body}\n")
    return make_study(schemes="mine.py:beams", **settings)


def design(study, realizations=REALIZATIONS, on_worker=True):
    """Return the problem, and the last scheme's solution and metrics. A worker's job is pickled."""
    point = list(study.grid.points())[-1]
    problem = Problems.drawn(study, point.place, realizations).at(study.settings)
    job = pickle.loads(pickle.dumps(Job.of(study))) if on_worker else Job.of(study)
    with closing(job):
        designed = job.design(point, problem, realizations)
    return problem, designed.solution, designed.metrics


def matched(problem):
    return problem.h * problem.serves[..., None]


def source(study):
    return list(study.schemes.values())[-1].record.source


def test_a_scheme_travels_with_the_modules_beside_it():
    body = "    import pack\n    return pack.scale(tools.matched(p))"
    write("work/mine.py", "from plain import tools\ndef beams(p):\n" + body)
    write("work/plain/tools.py", f"def matched(p):\n    return {MATCHED}")
    write("work/pack/__init__.py", "from .inner import scale")
    write("work/pack/inner.py", "def scale(w):\n    return 2 * w")
    write("work/unrelated.py", "")
    study = make_study(schemes="zf,work/mine.py:beams")
    assert list(study.schemes) == ["zf", "mine.py:beams"]
    names = [path.name for path in study.input_files()]
    assert names == ["mine.py", "__init__.py", "inner.py", "tools.py"]
    shutil.rmtree("work")
    problem, solution, _ = design(study)
    np.testing.assert_array_equal(solution.beams, 2 * matched(problem))


def test_an_edited_helper_changes_the_source_and_the_beams():
    write("tools.py", "FACTOR = 1")
    body = f"from tools import FACTOR; return FACTOR * {MATCHED}"
    before = own(body)
    write("tools.py", "FACTOR = 3")
    assert source(own(body)) != source(before)
    np.testing.assert_array_equal(design(own(body))[1].beams, 3 * design(before)[1].beams)


@pytest.mark.parametrize("path", ["'data/w.npy'", "__file__.replace('mine.py', 'data/w.npy')"])
def test_declared_data_is_hashed_and_shipped(path):
    Path("data").mkdir()
    np.save("data/w.npy", 2.0)
    study = own(f"return np.load({path}) * {MATCHED}", "files='data'")
    np.save("data/w.npy", 3.0)
    assert source(make_study(schemes="mine.py:beams")) != source(study)
    shutil.rmtree("data")
    problem, solution, _ = design(study)
    np.testing.assert_array_equal(solution.beams, 2 * matched(problem))


def test_reading_undeclared_data_is_warned_of():
    np.save("w.npy", 2.0)
    for declaration, expected in (("", [True]), ("files=['w.npy']", [])):
        said = []
        with closing(Workload(own(f"return np.load('w.npy') * {MATCHED}", declaration))) as work:
            work.try_own_schemes(said.append)
        assert ["files=['w.npy']" in line for line in said] == expected


MISTAKES = {
    "p.h[0]": "shape (3, 4)",
    "{'w': 1}": "returned a dict",
    "(p.h, 1.0)": "returned a tuple",
    f"{MATCHED} * np.nan": "BS 0 to UE 0 is NaN",
    "p.h": "BS 0 has a beam for UE 1",
    "1 / 0": "ZeroDivisionError: division by zero\n  mine.py, line 10: if k == 10: return 1 / 0",
    "__import__('sys').exit(3)": "SystemExit",
    "__import__('os')._exit(3)": "exit code 3",
    "p.H": "has: h, serves",
    "'optimal'": "'optimal'",
    "(None, {'nt': 1})": "cannot be called 'nt'",
    "(None, {'steps': [[1], [2]]})": "'steps'",
}


def test_a_mistake_fails_its_own_realization_and_says_why():
    lines = [f"if k == {2 * n}: return {mistake}" for n, mistake in enumerate(MISTAKES)]
    body = "\n    ".join(["k = p.realization", *lines, f"return {MATCHED}"])
    _, solution, _ = design(own(body), range(2 * len(MISTAKES)))
    assert solution.status.tolist() == [Status.FAILED, Status.OK] * len(MISTAKES)
    for n, message in enumerate(MISTAKES.values()):
        assert message in solution.cause[2 * n].text
        assert "ignores" not in solution.cause[2 * n].text


def test_a_cap_is_scaled_back_to_from_just_above_and_fails_a_design_from_further():
    load = "{10: 0.9, 11: 1.0009, 12: 1.0011, 13: 1}[p.realization]"
    body = f"return np.sqrt({load} * p.max_bs_power[0] / 4) * np.ones(4) * p.serves[..., None]"
    problem, solution, _ = design(own(body, enforce_max_power=True))
    loads = (abs(solution.beams) ** 2).sum(axis=(2, 3)).max(axis=1) / problem.max_bs_power[0]
    np.testing.assert_allclose(loads, [0.9, 1, np.nan, 1], rtol=1e-12)
    assert np.nanmax(loads) <= 1 and "1.0011 times its maximum" in solution.cause[2].text


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        ("def beams(p): pass", "mine.py", "FILE.py:FUNCTION"),
        ("def beams(p): pass", "mine.py:beam", "Did you mean 'beams'"),
        ("def beams(p): pass", "other.py:beams", "Cannot read"),
        ("def beams(p) pass", "mine.py:beams", "not valid Python.*line 1"),
        ("import absent_library", "mine.py:beams", "(?s)absent_library.*Install it"),
        ("def beams(h, gamma): pass", "mine.py:beams", "one argument"),
        ("def beams(p): pass", "mine.py:beams(alpha=1)", "unexpected keyword argument 'alpha'"),
        ("def beams(p): 1 / 0", "mine.py:beams", "realization 0 .*γ = 12 dB"),
        (
            "from jtbf_dist import scheme\nf = scheme(ignores='nt')(id)",
            "mine.py:f",
            "cannot ignore",
        ),
        ("from jtbf_dist import scheme\nf = scheme(files='w.npy')(id)", "mine.py:f", "not there"),
        ("", partial(print, file=(n for n in "")), "cannot be sent to the workers"),
    ],
)
def test_mistakes_that_show_before_any_work(text, entry, message):
    write("mine.py", text)
    with (
        pytest.raises(InputError, match=message),
        closing(Workload(make_study(schemes=entry))) as workload,
    ):
        workload.try_own_schemes(print)


@pytest.mark.parametrize("debugging", ["", "; 0 and breakpoint()"])
def test_a_scheme_cannot_alter_the_problem_or_the_tables_and_may_give_up(capfd, debugging):
    study = own(f"p.h[:] = 0; p.gamma[:] = 0; print('hello'){debugging}")
    problem, solution, _ = design(study, on_worker=False)
    assert problem.h.all() and problem.gamma.all()
    assert (solution.status == Status.NOT_FOUND).all() and np.isnan(solution.beams).all()
    assert capfd.readouterr() == ("", "hello\n" * 4 if debugging else "")


def test_the_generator_follows_the_seed_and_the_realization_alone():
    body = "return None, {'draw': p.rng.random(), 'number': p.realization}"
    whole, part = design(own(body))[2], design(own(body, gamma=3, nt=2), range(12, 14))[2]
    assert whole["number"].tolist() == [10, 11, 12, 13]
    assert whole["draw"][2:].tolist() == part["draw"].tolist()
    assert len({*whole["draw"], *design(own(body, seed=1))[2]["draw"]}) == 8
    batch = "return None, {'draw': [rng.random() for rng in p.rng], 'size': len(p.h)}"
    batched = design(own(batch, "batch=True"))[2]
    assert batched["draw"].tolist() == whole["draw"].tolist() and set(batched["size"]) == {4}


@pytest.mark.parametrize("fault", ["1 / 0", "__import__('os').abort()"])
def test_a_batch_fails_only_where_it_must(fault):
    beams = f"np.where((p.realization == 13)[:, None, None, None], np.nan, {MATCHED})"
    study = own(f"return {fault} if 11 in p.realization else {beams}", "batch=True")
    problem, solution, _ = design(study)
    assert solution.status.tolist() == [Status.OK, Status.FAILED, Status.OK, Status.NOT_FOUND]
    np.testing.assert_array_equal(solution.beams[::2], matched(problem)[::2])
    assert "mine.py, line 5" in solution.cause[1].text


@pytest.mark.parametrize(
    ("declaration", "outcomes"),
    [
        ("", f"[{MATCHED}, 'infeasible', None, 'infeasible'][p.realization - 10]"),
        ("batch=True", f"[({MATCHED})[0], 'infeasible', None, 'infeasible']"),
    ],
)
def test_a_scheme_may_say_infeasible(declaration, outcomes):
    _, solution, metrics = design(own(f"return {outcomes}, {{'k': p.realization}}", declaration))
    expected = [Status.OK, Status.INFEASIBLE, Status.NOT_FOUND, Status.INFEASIBLE]
    assert solution.status.tolist() == expected and metrics["k"].tolist() == [*REALIZATIONS]


def test_a_whole_batch_may_be_infeasible():
    _, solution, _ = design(own("return 'infeasible'", "batch=True"))
    assert (solution.status == Status.INFEASIBLE).all()


def test_what_a_scheme_says_it_ignores_it_cannot_use():
    _, solution, _ = design(own(f"return p.gamma[0] * {MATCHED}", "ignores='gamma'"))
    assert "ignores gamma_db" in solution.cause[0].text and "NaN" in solution.cause[0].text


def test_a_function_object_is_named_after_its_file():
    function = runpy.run_path(str(EXAMPLE))["low_leakage"]
    assert make_study(schemes=["zf", function]) == make_study(schemes=f"zf,{EXAMPLE}:low_leakage")
    bound = partial(function, margin_db=np.float64(0.5))
    assert make_study(schemes=bound) == make_study(schemes=f"{EXAMPLE}:low_leakage(margin_db=.5)")
