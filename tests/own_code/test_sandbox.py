"""The process in which an own scheme runs: when there is one, and that nothing outlives it."""

import os
import signal
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from jtbf_dist import open_run
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import Job

pytestmark = pytest.mark.slow
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and process groups")
SWEEP = ["sweep", "--schemes", "mine.py:beams", "--no-ray", "--out", "run"]
REPORT_PID = "def beams(p):\n    import os\n    return None, {'pid': os.getpid()}\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def design(scheme, count=1, **settings):
    study = make_study(schemes=scheme, **settings)
    point = next(iter(study.grid.points()))
    problem = Problems.drawn(study, point.place, range(count)).at(study.settings)
    with closing(Job.of(study)) as job:
        return job.design(point, problem, range(count))


def in_file(text):
    Path("mine.py").write_text(text)
    return "mine.py:beams"


def in_cell(text):
    Path("script.py").write_text(text)
    names = {"__name__": "__main__"}
    exec(compile(text, str(Path("script.py").absolute()), "exec"), names)
    return names["beams"]


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("make", "text", "is_sandboxed"),
    [
        (in_file, '"""Unlike ray.get(x).\n\nNo breakpoint() either."""\nA = "ray.put(1)"', True),
        (in_file, "def trace(rays):\n    return [ray.conj() for ray in rays]", True),
        (in_file, "class Loss:\n    def breakpoint(self): pass\nLoss().breakpoint()", True),
        (in_file, "if __name__ == '__main__':\n    import ray\n    ray.init()", True),
        (in_cell, "def elsewhere():\n    import ray\n    ray.init(); breakpoint()", True),
        (in_file, "def f(x):\n    import ray\n    return '#', ray.get(x)", False),
        (in_file, "def f(x):\n    from ray import get as fetch\n    return fetch(x)", False),
        (in_file, "def f():\n    import ray as r\n    @r.remote\n    def g(): pass", False),
        (in_file, "def f(sys):\n    ray = sys.modules.get('ray')\n    ray.nodes()", False),
        (in_file, "def f():\n    import pdb\n    pdb.set_trace()", False),
    ],
)
def test_only_a_real_call_of_ray_or_a_debugger_turns_the_sandbox_off(make, text, is_sandboxed):
    (pid,) = design(make(f"{text}\n{REPORT_PID}")).metrics["pid"]
    assert (pid != os.getpid()) == is_sandboxed


@pytest.mark.parametrize("call", ["breakpoint()", "import ray; ray.get(p)"])
def test_a_notebook_function_that_calls_them_runs_in_this_process(call):
    text = REPORT_PID.replace("    import os", f"    import os\n    if p is None: {call}")
    assert design(in_cell(text)).metrics["pid"] == os.getpid()


POOL = """
import multiprocessing, os
def square(x):
    return x * x
def beams(p):
    with multiprocessing.get_context({method!r}).Pool(1) as pool:
        return None, {{"square": pool.apply_async(square, [7]).get(60)}}
"""


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (in_file, "spawn"),
        (in_cell, "spawn"),
        pytest.param(in_file, "forkserver", marks=posix_only),
    ],
)
def test_a_pool_can_run_the_scheme_s_functions(make, method):
    assert design(make(POOL.format(method=method))).metrics["square"] == 49


STARTS_A_POOL = """
import concurrent.futures, multiprocessing, os, time
def beams(p):
    global pool
    pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    worker = pool.submit(os.getpid).result()
    pool.submit(time.sleep, 600)
    with open("pids", "a") as file:
        print(os.getpid(), worker, file=file)
    {then}
"""


def noted_pids():
    return list(map(int, Path("pids").read_text().split())) if Path("pids").exists() else []


@posix_only
@pytest.mark.parametrize(
    ("then", "cause"), [("time.sleep(600)", "time limit"), ("os.abort()", "SIGABRT")]
)
def test_a_pool_ends_with_the_scheme_that_started_it(then, cause, wait_until):
    designed = design(in_file(STARTS_A_POOL.format(then=then)), time_limit_s=2)
    assert cause in designed.solution.cause[0].text and noted_pids()
    wait_until(lambda: not any(map(is_running, noted_pids())))


@posix_only
@pytest.mark.parametrize("killed", ["owner", "owner and child", "everything"])
def test_nothing_stays_behind_after_a_kill(killed, tmp_path, wait_until):
    """When its job ends, Ray kills a worker and its direct children."""
    in_file(STARTS_A_POOL.format(then="time.sleep(600)"))
    (temporary := tmp_path / "tmp").mkdir()
    command = [sys.executable, "-m", "jtbf_cli", *SWEEP]
    options = {"env": os.environ | {"TMPDIR": str(temporary)}, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **options) as owner:
        wait_until(noted_pids)
        (folder,) = temporary.glob("jtbf-scheme-*")
        victims = [owner.pid]
        if killed == "owner and child":
            victims += [child.pid for child in psutil.Process(owner.pid).children()]
        elif killed == "everything":  # the child, its pool and the cleanup process name the folder
            processes = psutil.process_iter(["cmdline"])
            victims[:0] = [p.pid for p in processes if str(folder) in (p.info["cmdline"] or ())]
            owner.send_signal(signal.SIGSTOP)
        for pid in victims:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, noted_pids())), 60)
    if killed == "everything":
        assert folder.exists()
        in_file("def beams(p): raise ValueError")
        assert subprocess.run([*command, "--realizations", "1"], **options).returncode == 2
    wait_until(lambda: not any(temporary.iterdir()), 60)


@posix_only
def test_a_signal_ends_a_scheme_that_hangs_in_a_sweep_without_ray(wait_until):
    in_file(STARTS_A_POOL.format(then="time.sleep(600 * p.realization)"))
    with subprocess.Popen([sys.executable, "-m", "jtbf_cli", *SWEEP]) as sweep:
        try:
            wait_until(lambda: len(noted_pids()) == 6)  # the trial, then realizations 0 and 1
            sweep.terminate()
            assert sweep.wait(60) == 130
        finally:
            sweep.kill()
    wait_until(lambda: not any(map(is_running, noted_pids())), 60)


@pytest.mark.parametrize(("failing", "code"), [(4, 0), (5, 2)])
def test_only_a_scheme_that_fails_on_each_of_the_first_five_is_refused(jtbf, failing, code):
    in_file(f"def beams(p):\n    assert p.realization >= {failing}\n    return 'infeasible'")
    outcome = jtbf(*SWEEP, "--realizations", 12)
    assert outcome.code == code and "mine.py, line 2" in outcome.err
    if code:
        assert "first 5" in outcome.err and not Path("run").exists()
    else:
        statuses = open_run("run").rows().to_pandas().query("ue == 0").status
        assert statuses.tolist() == ["failed"] * 4 + ["infeasible"] * 8
