"""The modules that an own scheme imports are hashed, shipped and checked, however it finds them."""

import hashlib
import json
import pickle
import shutil
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError, open_run
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import Job

pytestmark = pytest.mark.slow
SWEEP = ["sweep", "--schemes", "work/mine.py:beams", "--no-ray", "--realizations"]
BEAMS = "def beams(p):\n    return own_gain.GAIN * p.h * p.serves[..., None]\n"
LIB = "os.path.join(os.path.dirname(__file__), '..', 'lib')"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def lib_on_path(tmp_path, monkeypatch):
    """Puts lib/ where PYTHONPATH or an editable install would."""
    monkeypatch.syspath_prepend(tmp_path / "lib")


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def source(study):
    return next(iter(study.schemes.values())).record.source


def gain(study):
    """Return the factor by which the scheme scales the channel, from a pickled job."""
    point, realizations = next(iter(study.grid.points())), range(2)
    problem = Problems.drawn(study, point.place, realizations).at(study.settings)
    with closing(pickle.loads(pickle.dumps(Job.of(study)))) as job:
        solution = job.design(point, problem, realizations).solution
    assert not solution.failures()
    return (solution.beams / problem.h)[problem.serves].real.mean()


def check_hashed_and_shipped(helper, scheme="work/mine.py:beams"):
    write(helper, "GAIN = 2")
    first = make_study(schemes=scheme)
    write(helper, "GAIN = 30")
    assert source(make_study(schemes=scheme)) != source(first)
    shutil.rmtree(Path(helper).parts[0])
    assert gain(first) == pytest.approx(2)


def test_modules_on_the_path_and_what_they_import(lib_on_path):
    write("work/mine.py", "import own_gain\n" + BEAMS)
    write("lib/own_gain/__init__.py", "from .inner import GAIN")
    check_hashed_and_shipped("lib/own_gain/inner.py")


@pytest.mark.parametrize(
    "text",
    [
        f"sys.path.insert(0, {LIB})\nimport own_gain\n{BEAMS}",
        f"sys.path += ['lib']\nown_gain = importlib.import_module('own_' + 'gain')\n{BEAMS}",
        f"sys.path.append({LIB})\n"
        + BEAMS.replace("    return", "    import own_gain\n    return"),
    ],
    ids=["inserted", "relative and by name", "imported in the call"],
)
def test_modules_on_a_path_that_the_scheme_adds(text):
    write("work/mine.py", "import importlib, os, sys\n" + text)
    check_hashed_and_shipped("lib/own_gain.py")


def test_an_editable_install_that_is_an_import_hook(tmp_path, monkeypatch):
    write(
        "site-packages/hook.py",
        "import sys, importlib.util as util\nclass Finder:\n"
        "    def find_spec(name, *_):\n        if name == 'own_gain':\n"
        f"            return util.spec_from_file_location(name, {str(tmp_path / 'lib/g.py')!r})\n"
        "sys.meta_path.append(Finder)",
    )
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    write("work/mine.py", "import hook, own_gain\n" + BEAMS)
    check_hashed_and_shipped("lib/g.py")


def test_a_notebook_function_whose_module_imports_from_another_folder(lib_on_path, monkeypatch):
    write("more/own_tools.py", "import own_gain\n" + BEAMS)
    monkeypatch.syspath_prepend("more")
    cell = {"__name__": "__main__"}
    exec("def f(p):\n    import own_tools\n    return own_tools.beams(p)", cell)
    check_hashed_and_shipped("lib/own_gain.py", cell["f"])


def test_a_relative_import_in_a_namespace_package():
    write("work/mine.py", "from space import own_gain\n" + BEAMS)
    write("work/space/own_gain.py", "from .inner import GAIN")
    check_hashed_and_shipped("work/space/inner.py")


def test_relative_imports_of_the_scheme_itself():
    write("my-work/schemes/mine.py", "from . import own_gain\n" + BEAMS)
    write("my-work/schemes/own_gain.py", "from ..common import GAIN")
    check_hashed_and_shipped("my-work/common.py", "my-work/schemes/mine.py:beams")


def test_a_module_that_only_a_call_reveals_is_warned_of(jtbf):
    write("lib/own_gain.py", "GAIN = 2")
    late = f"    sys.path.insert(0, {LIB}); import own_gain\n    return"
    write("work/mine.py", "import os, sys\n" + BEAMS.replace("    return", late))
    outcome = jtbf(*SWEEP, 2)
    assert outcome.code == 0 and "own_gain.py" in outcome.err and "at the top" in outcome.err


def test_a_file_that_is_read_for_exec_is_warned_of(jtbf):
    write("constants.py", "GAIN = 2")
    write("work/mine.py", "exec(open('constants.py').read())\n" + BEAMS.replace("own_gain.", ""))
    outcome = jtbf(*SWEEP, 1)
    assert outcome.code == 0 and "constants.py" in outcome.err and "at the top" in outcome.err


def test_code_that_a_library_generates_is_not_warned_of(jtbf):
    generate = "time.sleep(0.05); Path('made.py').write_text(''); runpy.run_path('made.py')"
    write("work/mine.py", f"import runpy, time\nfrom pathlib import Path\ndef beams(p): {generate}")
    outcome = jtbf(*SWEEP, 1)
    assert outcome.code == 0 and "Warning" not in outcome.err


def test_a_module_that_has_appeared_since_the_rows_were_stored_is_warned_of(jtbf, lib_on_path):
    write("work/mine.py", "try: import own_gain\nexcept ImportError: pass\ndef beams(p): pass")
    assert "Warning" not in jtbf(*SWEEP, 1, "--out", "run").err
    write("lib/own_gain.py", "GAIN = 2")
    outcome = jtbf(*SWEEP, 2, "--out", "run")
    assert outcome.code == 0 and "no hash of" in outcome.err and "own_gain.py" in outcome.err


def test_copies_of_one_file_each_read_what_lies_beside_them(jtbf):
    for factor in (1, 10):
        write(f"v{factor}/gain.txt", str(factor))
        read = "int(Path(__file__).with_name('gain.txt').read_text())"
        write(
            f"v{factor}/m.py", f"from pathlib import Path\ndef f(p): return None, {{'g': {read}}}"
        )
    schemes = ["--schemes", "A=v1/m.py:f,B=v10/m.py:f"]
    assert jtbf("sweep", *schemes, "--realizations", 1, "--no-ray", "--out", "run").code == 0
    metrics = open_run("run").metrics().to_pandas()
    assert dict(zip(metrics.scheme, metrics.g, strict=True)) == {"A": 1, "B": 10}


WRAPPERS = """
import functools, jtbf_dist, net
def timed(function):
    return lambda p: function(p)
decorated = timed(net.beams)
def calling(p): return net.beams(p)
class Model:
    def __init__(self): self.inner = net.beams
    def __call__(self, p): return self.inner(p)
holding = Model()
bound = functools.partial(net.beams)
declared = jtbf_dist.scheme(batch=False)(calling)
"""


def test_a_wrapper_that_hides_a_batch_declaration_is_warned_of(jtbf):
    write("net.py", "import jtbf_dist\n@jtbf_dist.scheme(batch=True)\ndef beams(p): pass")
    write("m.py", WRAPPERS)
    names = ["decorated", "calling", "holding", "bound", "declared"]
    schemes = ",".join(f"m.py:{name}" for name in names)
    outcome = jtbf("sweep", "--schemes", schemes, "--realizations", 1, "--no-ray")
    assert [name for name in names if f"m.py:{name} uses beams" in outcome.err] == names[:3]
    assert outcome.code == 0 and "batch=True" in outcome.err


def test_a_merge_does_not_join_two_versions_along_a_parameter(jtbf):
    for run, value, version in (("a", 1, 1), ("b", 2, 1), ("edited", 3, 2)):
        write("m.py", f"def f(p, a): return None, {{'version': {version}}}")
        jtbf(
            "sweep", "--schemes", f"m.py:f(a={value})", "--realizations=1", "--no-ray", "--out", run
        )
    assert jtbf("merge", "a", "b", "--out", "both").code == 0
    refused = jtbf("merge", "a", "edited", "--out", "mixed")
    assert refused.code == 2 and "other code" in refused.err and "--redo-changed" in refused.err


def test_an_export_names_failures_and_refuses_a_run_without_its_files(jtbf):
    write("work/mine.py", "def beams(p): assert p.realization != 1")
    assert jtbf(*SWEEP, 2, "--out", "run").code == 0
    assert "failed on realization 1" in jtbf("export", "run", "--out", "data.npz").err
    assert "runs the code" not in jtbf("export", "run", "--out", "data.csv").err
    manifest = json.loads(Path("run/run.json").read_text())
    manifest["study"]["own_schemes"] = {}
    Path("run/run.json").write_text(json.dumps(manifest))
    refused = jtbf("export", "run", "--out", "data.npz")
    assert refused.code == 2 and "run.json is damaged" in refused.err


def test_a_declaration_counts_wherever_it_was_made(lib_on_path):
    write(
        "lib/own_net.py",
        "import jtbf_dist\n@jtbf_dist.scheme(batch=True)\n"
        "def beams(p):\n    return p.h.ndim * p.h * p.serves[..., None]",
    )
    write("work/mine.py", "from own_net import beams")
    assert gain(make_study(schemes="work/mine.py:beams")) == pytest.approx(4)


def test_a_declaration_counts_if_the_file_imports_only_in_the_current_folder():
    write("gain.txt", "1")
    write(
        "work/mine.py",
        "import jtbf_dist\nGAIN = float(open('gain.txt').read())\n@jtbf_dist.scheme(batch=True)\n"
        "def beams(p):\n    return GAIN * p.h.ndim * p.h * p.serves[..., None]",
    )
    assert gain(make_study(schemes="work/mine.py:beams")) == pytest.approx(4)


def test_a_declaration_that_was_missed_is_refused():
    write("work/mine.py", "import jtbf_dist\nopen('later')\nf = jtbf_dist.scheme(batch=True)(id)")
    study = make_study(schemes="work/mine.py:f")
    write("later", "")
    with pytest.raises(InputError, match="@scheme"):
        gain(study)


def as_release_1_1_stored_it(run):
    """That release's hash of work/mine.py covered this one file."""
    manifest = json.loads(Path(run, "run.json").read_text())
    for name, record in manifest["schemes"].items():
        record["source"] = f"sha256:{sha256('work/mine.py')}"
        del manifest["study"]["own_schemes"][name][1:]
    Path(run, "run.json").write_text(json.dumps(manifest))


def test_an_earlier_release_s_run_goes_on_and_then_notices_its_helper(jtbf, lib_on_path):
    write("lib/own_gain.py", "GAIN = 2")
    Path("work").mkdir()
    Path("work/mine.py").write_bytes(f"import own_gain\n{BEAMS}".replace("(p)", "(p, a)").encode())
    sweep = ["sweep", "--no-ray", "--realizations", 2, "--schemes"]
    assert jtbf(*sweep, "work/mine.py:beams(a=[1,2])").code == 0
    (run,) = Path("runs").iterdir()
    assert run.name == "point-4cad61161d"  # as release 1.1.0 named it
    as_release_1_1_stored_it(run)

    exported = jtbf("export", run, "--out", "data.npz", "--no-ray")
    assert exported.code == 0 and "no hash of" in exported.err and "own_gain.py" in exported.err
    assert "Nothing is missing" in jtbf(*sweep, "work/mine.py:beams(a=1)", "--out", run).err
    write("lib/own_gain.py", "GAIN = 30")
    refused = jtbf(*sweep, "work/mine.py:beams(a=1)", "--out", run)
    assert refused.code == 2 and "(a=2)" in refused.err and "--redo-changed" in refused.err


def test_an_earlier_release_s_run_merges_with_one_version_of_its_helper(jtbf, lib_on_path):
    write("work/mine.py", "import own_gain\n" + BEAMS)
    for run, gamma_db, factor in (("old", 0, 2), ("new", 1, 2), ("edited", 2, 30)):
        write("lib/own_gain.py", f"GAIN = {factor}")
        assert jtbf(*SWEEP, 2, "--gamma", gamma_db, "--out", run).code == 0
    as_release_1_1_stored_it("old")
    assert jtbf("merge", "old", "new", "--out", "both").code == 0
    refused = jtbf("merge", "old", "new", "edited", "--out", "all")
    assert refused.code == 2 and "other code" in refused.err


@pytest.fixture
def run_that_leaves_a_trace(jtbf, tmp_path, lib_on_path):
    """Returns the file that importing the scheme or its helper makes."""
    trace = tmp_path / "trace"
    touch = f"open({str(trace)!r}, 'a').write(__name__)\n"
    write("lib/own_gain.py", touch + "GAIN = 2")
    write("work/weights.txt", "1")
    declaration = "import jtbf_dist, own_gain\n@jtbf_dist.scheme(files='weights.txt')\n"
    write("work/mine.py", touch + declaration + BEAMS)
    assert jtbf(*SWEEP, 2, "--out", "run").code == 0
    trace.unlink()
    return trace


def test_a_stored_run_s_code_is_checked_before_it_runs(jtbf, run_that_leaves_a_trace):
    for file in map(Path, ["work/mine.py", "lib/own_gain.py", "work/weights.txt"]):
        original = file.read_bytes()
        file.write_bytes(original + b"\n# edited")
        for command in (["export", "run", "--out", "data.npz"], ["replay", "run"]):
            refused = jtbf(*command)
            assert refused.code == 2 and f"{file.name} has changed" in refused.err
        with pytest.raises(InputError, match="has changed"):
            open_run("run").arrays()
        assert not run_that_leaves_a_trace.exists()
        file.write_bytes(original)
    exported = jtbf("export", "run", "--out", "data.npz", "--no-ray")
    assert "runs the code" in exported.err and str(Path("work/mine.py").absolute()) in exported.err
    data = np.load("data.npz")
    np.testing.assert_array_equal(data["beams"], 2 * data["h"] * data["serves"][..., None])


def test_another_helper_of_the_same_name_is_never_run(jtbf, run_that_leaves_a_trace, monkeypatch):
    write("other/own_gain.py", Path("lib/own_gain.py").read_text() + "0")
    monkeypatch.setattr(sys, "path", [str(Path("other").absolute()), *sys.path])
    refused = jtbf("replay", "run")
    assert refused.code == 2 and "PYTHONPATH" in refused.err
    assert "own_gain" not in run_that_leaves_a_trace.read_text()
