"""`jtbf sweep --address` and `jtbf submit` against a real head, job server and worker nodes."""

import os
import platform
import re
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import ray
from ray.job_submission import JobSubmissionClient

from jtbf_dist.cluster.runtime import checks
from jtbf_dist.cluster.runtime.internals import PrivateName
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.sweeping import pools

JTBF = [sys.executable, "-m", "jtbf_cli"]
SMALL = ["--gamma", "0,6", "--realizations", "40"]

GATED_SCHEME = """
import sys, time
from pathlib import Path

from beside import matched_beams

GATE = Path({gate!r})

def design(problem):
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized() and ray.get_runtime_context().get_task_id():
        (GATE / ray.get_runtime_context().get_node_id()).touch()
        while not (GATE / "open").exists():
            time.sleep(0.05)
    return matched_beams(problem)
"""


@dataclass
class Gate:
    """An own scheme whose tasks name their node and then wait, so that no test races a sweep."""

    folder: Path
    scheme: str

    def nodes(self):
        return {path.name for path in self.folder.iterdir()}

    def open(self):
        (self.folder / "open").touch()


@pytest.fixture
def gate(tmp_path):
    folder, sources = tmp_path / "gate", tmp_path / "Zoë's schemes"
    folder.mkdir()
    sources.mkdir()
    (sources / "gated.py").write_text(GATED_SCHEME.format(gate=str(folder)))
    (sources / "beside.py").write_text(
        "def matched_beams(problem):\n    return problem.h * problem.serves[..., None]\n"
    )
    gate = Gate(folder, f"{sources / 'gated.py'}:design")
    yield gate
    gate.open()


@pytest.fixture
def local_rows(jtbf, stored_rows):
    def run(*options):
        outcome = jtbf("sweep", *options, "--no-ray", "--out", "local")
        assert outcome.code == 0, outcome.err
        return stored_rows("local")

    return run


@pytest.fixture
def refusal(jtbf):
    def run(*arguments):
        outcome = jtbf(*arguments)
        assert outcome.code == 2, outcome.err
        assert not ray.is_initialized()
        return outcome.err

    return run


def test_a_cluster_without_cpus_is_refused(cluster, refusal, monkeypatch):
    monkeypatch.setattr("jtbf_dist.cluster.runtime.checks._CPU_WAIT_S", 0)
    cluster.resize(0)
    assert "has no CPUs" in refusal("sweep", "--address", cluster.address)


def test_an_autoscaled_cluster_without_cpus_is_awaited(cluster):
    cluster.resize(0)
    launcher_file, said = cluster.home / "ray_bootstrap_config.yaml", []
    launcher_file.write_text("provider: {type: aws}")
    try:
        with ray_session(cluster.address, None, said.append):
            assert "autoscaler" in said[0]
    finally:
        launcher_file.write_text("{}")


@pytest.mark.parametrize(
    ("flag", "source"), [("", "FIXED_KUBERAY"), ("--no-monitor", "AUTOSCALER")]
)
def test_kuberays_autoscaler_is_known_by_the_heads_command(monkeypatch, flag, source):
    monkeypatch.setenv("RAY_NODE_TYPE_NAME", "headgroup")  # on every pod, autoscaled or not
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", f"ray start --head {flag} --num-cpus=0")
    assert checks._worker_source().name == source


def test_a_fixed_kuberay_without_workers_is_awaited_aloud_and_then_refused(
    cluster, refusal, monkeypatch
):
    monkeypatch.setattr(checks, "_POD_WAIT_S", 0.3)
    monkeypatch.setattr(
        "jtbf_dist.cluster.runtime.session.ONE_THREAD",  # reaches the task that asks the head
        {"RAY_NODE_TYPE_NAME": "headgroup", "KUBERAY_GEN_RAY_START_CMD": "ray start --head"},
    )
    cluster.resize(0)
    said = " ".join(refusal("sweep", "--address", cluster.address).split())
    assert said.index("Waiting up to") < said.index("has no CPUs") < said.rindex("replicas")


def test_a_sweep_that_waits_for_a_node_keeps_saying_so(cluster, jtbf, monkeypatch):
    reminders = []

    def add_a_worker_at_the_second_reminder(seconds):
        reminders.append(seconds)
        cluster.resize(1 if len(reminders) >= 2 else 0)
        return "a while"

    monkeypatch.setattr(checks, "check_cpus", lambda announce: None)  # as under an autoscaler
    monkeypatch.setattr(pools, "_RECOUNT_S", 0.1)
    monkeypatch.setattr(pools, "_REMINDER_GAPS_S", (0.2, 600))
    monkeypatch.setattr(pools, "format_duration", add_a_worker_at_the_second_reminder)
    cluster.resize(0)
    outcome = jtbf("sweep", "--schemes", "zf", "--realizations", 2, "--address", cluster.address)
    assert outcome.code == 0, outcome.err
    assert outcome.err.count("no CPUs for a while") >= 2
    assert reminders[1] >= 2 * reminders[0] - 1e-9


def test_a_cluster_is_joined_without_any_of_rays_private_names(
    cluster, jtbf, hide_from_jtbf, local_rows, stored_rows
):
    options = ["--schemes", "zf", "--realizations", 4]
    expected = local_rows(*options)
    Path("jtbf_dist.py").write_text("raise ImportError('the current folder was on the path')")
    cluster.resize(1)
    # This process has had other tokens, unlike a new command, so it must still forget them.
    kept = {PrivateName.READ_CONFIG, PrivateName.TOKEN_LOADER, PrivateName.RESET_TOKEN}
    hide_from_jtbf(*set(PrivateName) - kept)
    outcome = jtbf("sweep", *options, "--address", cluster.address, "--out", "run")
    assert outcome.code == 0, outcome.err
    assert stored_rows("run").equals(expected)


def test_a_missing_or_wrong_token_is_named(cluster, refusal, monkeypatch, tmp_path):
    commands = [
        ["sweep", "--address", cluster.address],
        ["sweep", "--address", cluster.client_address],
        ["submit", "--address", cluster.url, "--attach", "any"],
    ]
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "not-the-right-one")
    for command in commands:
        message = refusal(*command)
        assert "refused this machine's token" in message
        assert "not-the-right-one" not in message
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    for command in commands:
        assert "There is no Ray token" in refusal(*command)


def test_a_mismatch_or_a_wrong_port_is_named(cluster, refusal, monkeypatch):
    sweep = ["sweep", "--address"]
    assert "jtbf submit --address" in refusal(*sweep, cluster.url)
    assert "does not answer as Ray" in refusal(*sweep, cluster.url.removeprefix("http://"))
    assert "does not answer as Ray" in refusal(*sweep, f"ray://{cluster.address}")
    assert "Ray job server" in refusal("submit", "--address", cluster.address, "--attach", "any")
    for here, message in [
        (("2.0.0", platform.python_version()), rf"Ray {ray.__version__} .* Ray 2\.0\.0 .*submit"),
        ((ray.__version__, "3.9.1"), rf"Python {platform.python_version()},.* Python 3\.9\.1"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr("ray._private.utils.compute_version_info", lambda here=here: here)
            assert re.search(message, refusal(*sweep, cluster.address))


def test_a_machine_that_only_shares_the_nodes_disk_is_not_a_node(cluster, refusal):
    cluster.resize(0)
    sockets = Path(cluster.environment["RAY_TMPDIR"], "ray/session_latest/sockets")
    (sockets / "raylet").rename(sockets / "hidden")
    try:
        (sockets / "raylet").touch()
        assert "not a node" in refusal("sweep", "--address", cluster.address)
    finally:
        (sockets / "hidden").replace(sockets / "raylet")


def test_rows_are_the_same_when_a_node_dies_and_another_joins(
    cluster, gate, local_rows, stored_rows, wait_until
):
    options = [*SMALL, "--schemes", f"{gate.scheme},r-jtbf,zf"]
    expected = local_rows(*options)
    cluster.resize(1)
    command = [*JTBF, "sweep", *options, "--address", cluster.address, "--out", "shared"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sweep:

        def every_node_has_a_task():
            assert sweep.poll() is None, sweep.stderr.read()
            return gate.nodes() >= set(cluster.workers.values())

        try:
            wait_until(every_node_has_a_task)
            # All nodes have one address, so an older Ray may attach the driver to any that it
            # finds. The one that dies must therefore join later.
            joined = cluster.add_worker()
            wait_until(every_node_has_a_task)
            cluster.kill_worker(joined)
            cluster.add_worker()
            wait_until(every_node_has_a_task)
            assert len(gate.nodes()) == 3
        finally:
            gate.open()
        log = sweep.stderr.read()

    assert sweep.returncode == 0, log
    assert "was lost" in log
    assert stored_rows("shared").equals(expected)


def test_workers_get_the_drivers_code_and_one_thread(cluster):
    def describe_worker():
        import jtbf_dist

        return jtbf_dist.__file__, os.environ["OPENBLAS_NUM_THREADS"]

    cluster.resize(2)
    with ray_session(cluster.address, None):
        path, threads = ray.get(ray.remote(describe_worker).remote())
    assert path.startswith(cluster.environment["RAY_TMPDIR"])
    assert threads == "1"


@pytest.mark.skipif(" " in sys.executable, reason="Ray cannot start a job from such a Python")
class TestSubmit:
    def test_a_job_outlives_its_client_and_writes_to_s3(
        self, cluster, gate, jtbf, local_rows, stored_rows, s3_uri, wait_until
    ):
        sites = "venv/sites.csv"  # in a folder that Ray leaves out of an upload by default
        Path(sites).parent.mkdir()
        Path(sites).write_text("x,y\n0,0\n300,0\n0,400\n350,420\n")
        Path("study.toml").write_text(f'sites = "{sites}"\ncells = 2\nbs_per_cell = 2\nseed = 5\n')
        options = [*SMALL, "--config", "study.toml", "--schemes", f"{gate.scheme},nr-jtbf"]
        expected = local_rows(*options)
        cluster.resize(2)
        submit = ["submit", "--address", cluster.url]
        command = [*JTBF, *submit, "--", "sweep", *options, "--out", s3_uri]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
            job_id = client.stderr.readline().removeprefix("Job ").partition(".")[0]
            for name in ("study.toml", sites, "Zoë's schemes/beside.py"):
                Path(name).unlink()  # the job has its own copies
            wait_until(lambda: gate.nodes() or client.poll() is not None)
            client.send_signal(signal.SIGINT)
            assert "The job goes on" in client.stderr.read()
        assert client.returncode == 130

        gate.open()
        attached = jtbf(*submit, "--attach", job_id)
        assert attached.code == 0, attached.out
        assert attached.out.count("Computed 160 designs") == 1
        assert "gated.py:design" in attached.out.partition("Computed")[2]  # the tables
        for secret in (os.environ["RAY_AUTH_TOKEN"], os.environ["AWS_SECRET_ACCESS_KEY"]):
            assert secret not in attached.out
        assert stored_rows(s3_uri).equals(expected)

    def test_a_detached_job_can_be_stopped_and_its_folder_stays(
        self, cluster, gate, jtbf, refusal, wait_until
    ):
        cluster.resize(2)
        submit = ["submit", "--address", cluster.url]
        sweep = ["sweep", *SMALL, "--schemes", gate.scheme, "--out", "runs/mine"]
        started = jtbf(*submit, "--detach", "--", *sweep)
        job_id = started.out.strip()
        assert started.code == 0
        assert "goes away with the cluster" in started.err
        token = {"Authorization": f"Bearer {os.environ['RAY_AUTH_TOKEN']}"}
        jobs = JobSubmissionClient(cluster.url, headers=token)
        wait_until(lambda: gate.nodes() or jobs.get_job_status(job_id).is_terminal())

        stopped = jtbf(*submit, "--stop", job_id)
        assert stopped.code == 0
        assert "Finished work is kept" in stopped.out
        assert (cluster.home / "runs/mine/run.json").is_file()
        assert jtbf(*submit, "--attach", job_id).code == 130
        assert f"Did you mean '{job_id}'?" in refusal(*submit, "--attach", job_id[:-1])

    def test_a_scheme_s_helper_from_the_path_goes_along_and_no_folder_stays(
        self, cluster, jtbf, monkeypatch, tmp_path, wait_until
    ):
        Path("Zoë's lib").mkdir()
        Path("Zoë's lib/own_place.py").write_text("import sys\nSCRATCH = sys.argv[1]")
        monkeypatch.syspath_prepend(tmp_path / "Zoë's lib")
        seen = str(tmp_path / "seen")
        Path("mine.py").write_text(
            f"import own_place\ndef f(p):\n    with open({seen!r}, 'a') as file:\n"
            "        print(own_place.SCRATCH, file=file)"
        )
        cluster.resize(2)
        sweep = ["sweep", "--schemes", "mine.py:f", "--realizations", 4, "--out", "helped"]
        outcome = jtbf("submit", "--address", cluster.url, "--", *sweep)
        assert outcome.code == 0 and "Computed 4 designs" in outcome.out, outcome.out
        folders = set(map(Path, Path("seen").read_text().splitlines()))
        assert len(folders) > 1 and all(f.name.startswith("jtbf-scheme-") for f in folders)
        wait_until(lambda: not any(map(Path.exists, folders)))

    def test_the_exit_code_is_the_jobs(self, cluster, jtbf):
        (cluster.home / "occupied").mkdir()
        (cluster.home / "occupied/notes.txt").touch()
        outcome = jtbf("submit", "--address", cluster.url, "--", "sweep", "--out", "occupied")
        assert outcome.code == 2
        assert "Error: " in outcome.out
