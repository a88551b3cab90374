import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.network.source import open_network
from jtbf_dist.status import Status
from jtbf_dist.study.config import make_study
from jtbf_dist.study.own_schemes.design import naming_realizations
from jtbf_dist.study.own_schemes.finding import resolve_schemes

EXAMPLE = Path(__file__).parents[3] / "examples" / "leakage.py"
MATCHED = "p.h * p.serves[..., None]"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def own(body, **settings):
    write("mine.py", f"import numpy as np\n\ndef beams(p):\n    {body}\n")
    return resolve_schemes(make_study(schemes="mine.py:beams", **settings))[0]


def problem(realizations=range(4)):
    network = open_network(make_study().scenario)
    h = network.batch(0, realizations).draw(4).h
    settings = {"max_bs_power": 250.0, "capped": False, "combining": "noncoherent"}
    return make_problem(h, network.serves, gamma_db=12, rho=0.1, error_std=0.1, **settings)


def test_a_scheme_travels_with_the_modules_beside_it():
    body = "    import pack\n    return pack.scale(tools.matched(p))"
    write("work/mine.py", "from plain import tools\ndef beams(p):\n" + body)
    write("work/plain/tools.py", f"def matched(p):\n    return {MATCHED}")
    write("work/pack/__init__.py", "from .inner import scale")
    write("work/pack/inner.py", "def scale(w):\n    return 2 * w")
    write("work/unrelated.py", "")
    study = make_study(schemes="zf,work/mine.py:beams")
    assert study.schemes == ("zf", "mine.py:beams")
    names = [path.name for path in study.input_files()]
    assert names == ["mine.py", "__init__.py", "inner.py", "tools.py"]

    shipped = pickle.dumps(resolve_schemes(study)[1])
    shutil.rmtree("work")
    solution = pickle.loads(shipped).design(problem(), "auto")
    np.testing.assert_array_equal(solution.beams, 2 * problem().h * problem().serves[..., None])


def test_an_edited_helper_changes_the_identity_and_the_beams():
    write("tools.py", "FACTOR = 1")
    body = f"from tools import FACTOR; return FACTOR * {MATCHED}"
    first, before = own(body), make_study(schemes="mine.py:beams")
    write("tools.py", "FACTOR = 3")
    assert make_study(schemes="mine.py:beams").identity() != before.identity()
    beams = [scheme.design(problem(), "auto").beams for scheme in (own(body), first)]
    np.testing.assert_array_equal(beams[0], 3 * beams[1])
    with pytest.raises(InputError, match=r"tools\.py has changed"):
        resolve_schemes(before)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("p.h[0]", r"shape \(3, 4\).*\(9, 3, 4\)"),
        ("{'w': 1}", "returned a dict"),
        ("(p.h, 1.0)", "returned a tuple"),
        (f"{MATCHED} * np.nan", "BS 0 to UE 0 is NaN"),
        ("p.h", "BS 0 has a beam for UE 1"),
        ("1 / 0", r"ZeroDivisionError.*\n  mine.py, line 4"),
        ("__import__('sys').exit(3)", "SystemExit"),
        ("p.H", "(?s)AttributeError.*has: h, serves"),
    ],
)
def test_a_fault_names_the_realization_that_shows_it(mistake, message):
    mark = problem(range(12, 13)).h[0, 0, 0, 0]
    scheme = own(f"return {mistake} if p.h[0, 0, 0] == {mark} else {MATCHED}")
    pattern = "(?s)mine.py:beams failed on realization 12 .*" + message.removeprefix("(?s)")
    with pytest.raises(InputError, match=pattern), naming_realizations(range(10, 14)):
        scheme.design(problem(range(10, 14)), "auto")


def test_the_power_cap_binds_own_schemes_too():
    with pytest.raises(InputError, match=r"realization 0 .* times its maximum power"):
        own("return 100 * np.ones(p.h.shape) * p.serves[..., None]", enforce_max_power=True)


@pytest.mark.parametrize(
    ("source", "entry", "message"),
    [
        ("def beams(p): pass", "mine.py", "FILE.py:FUNCTION"),
        ("def beams(p): pass", "mine.py:beam", "Did you mean 'beams'"),
        ("def beams(p): pass", "other.py:beams", "Cannot read"),
        ("def beams(p) pass", "mine.py:beams", "not valid Python.*line 1"),
        ("import absent_library", "mine.py:beams", "(?s)absent_library.*Install it"),
        ("def beams(h, gamma): pass", "mine.py:beams", "one argument"),
        ("", lambda p: None, "top-level function"),
    ],
)
def test_mistakes_that_show_before_any_work(source, entry, message):
    write("mine.py", source)
    with pytest.raises(InputError, match=message):
        resolve_schemes(make_study(schemes=entry))


def test_a_scheme_cannot_alter_the_problem_or_the_tables_and_may_give_up(capsys):
    given = problem()
    solution = own("p.h[:] = 0; p.gamma[:] = 0; print('hello')").design(given, "auto")
    assert given.h.all() and given.gamma.all()
    assert (solution.status == Status.NOT_FOUND).all() and np.isnan(solution.beams).all()
    assert capsys.readouterr().out == ""


def test_a_function_object_is_named_after_its_file():
    function = runpy.run_path(str(EXAMPLE))["low_leakage"]
    assert make_study(schemes=["zf", function]) == make_study(schemes=f"zf,{EXAMPLE}:low_leakage")
