"""What `jtbf cluster config` writes for each provider, read by Ray's own parsers."""

import json
import os
import platform
import re
import runpy
import shlex
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

import jtbf_cli
import jtbf_dist
from jtbf_dist.cluster.launch.this_code import Versions

ROOT = Path(__file__).parents[3]
BIN = Path(sys.executable).parent
FOLDER = Path("jtbf-cluster")
CLOUD = ["--bucket", "lab-results", "--ssh-cidr", "198.51.100.9/24", "--workers", "7"]
AWS = ["aws", *CLOUD, "--region", "us-east-2", "--instance-type", "c5.2xlarge"]
GCP = ["gcp", *CLOUD, "--region", "us-east1", "--project", "lab-42x"]
KUBERNETES = ["kubernetes", "--bucket", "gs://lab-results", "--image", "example.org/jtbf:3"]


@pytest.fixture
def config(jtbf):
    def run(*arguments):
        outcome = jtbf("cluster", "config", *arguments)
        assert outcome.code == 0, outcome.err
        return outcome

    return run


def load(name):
    return yaml.safe_load((FOLDER / name).read_text())


def test_the_examples_are_the_generators_output():
    examples = runpy.run_path(str(ROOT / "cluster/make_examples.py"))["example_files"]()
    stale = [path.name for path, text in examples.items() if path.read_text() != text]
    assert len(examples) == 10
    assert not stale, "run python cluster/make_examples.py"


def test_scripts_pass_shellcheck():
    scripts = ["slurm.sbatch", "gcp-access.sh", "node/install.sh"]
    subprocess.run([BIN / "shellcheck", *scripts], cwd=ROOT / "cluster", check=True)


@pytest.mark.parametrize("arguments", [AWS, GCP], ids=["aws", "gcp"])
@pytest.mark.usefixtures("launcher_with_tokens")
def test_launcher_file_passes_rays_schema_and_overrides_its_defaults(config, arguments):
    from ray.scripts.scripts import start

    config(*arguments)
    launcher = prepare_config(load(f"{arguments[0]}.yaml"))  # merges Ray's defaults in
    validate_config(launcher)

    nodes = launcher["available_node_types"]
    assert launcher["auth_mode"] == "token"
    assert launcher["provider"]["cache_stopped_nodes"] is False
    assert launcher["idle_timeout_minutes"] == 5
    assert nodes["head"]["resources"] == {"CPU": 0}
    assert (nodes["worker"]["min_workers"], nodes["worker"]["max_workers"]) == (0, 7)
    assert "spot" in json.dumps(nodes["worker"]).lower()
    assert "spot" not in json.dumps(nodes["head"]).lower()
    assert not re.search(r"0\.0\.0\.0|ray-wheels|pip install", json.dumps(launcher))
    assert all((FOLDER / source).is_dir() for source in launcher["file_mounts"].values())
    # Parsed by Ray's own command, but not run.
    head, worker = (
        start.make_context("start", shlex.split(launcher[key][-1].partition("ray start")[2])).params
        for key in ("head_start_ray_commands", "worker_start_ray_commands")
    )
    assert (head["num_cpus"], head["dashboard_host"]) == (0, "127.0.0.1")
    assert worker["address"] == f"$RAY_HEAD_IP:{head['port']}"


@pytest.mark.usefixtures("launcher_with_tokens")
def test_gcp_file_uses_what_its_access_script_makes(config, tmp_path):
    config(*GCP, "--instance-type", "c3-standard-22-lssd", "--name", "lab")
    gcloud = tmp_path / "gcloud"
    gcloud.write_text('#!/bin/sh\necho "$CLOUDSDK_CORE_PROJECT $*"\n')
    gcloud.chmod(0o755)
    calls = subprocess.check_output(
        ["bash", FOLDER / "gcp-access.sh", "create"],
        env={"PATH": f"{tmp_path}:{os.defpath}"},
        text=True,
    )

    launcher = load("gcp.yaml")
    worker = launcher["available_node_types"]["worker"]
    account = worker["node_config"]["serviceAccounts"][0]["email"]
    assert launcher["provider"]["availability_zone"] == "us-east1-b"
    assert worker["resources"] == {"CPU": 22}
    assert f"gs://lab-results --member serviceAccount:{account} " in calls
    assert "--allow tcp:22 --source-ranges 198.51.100.0/24" in calls
    assert "lab-42x compute networks subnets create lab --network lab --region us-east1 " in calls
    for node in launcher["available_node_types"].values():
        [interface] = node["node_config"]["networkInterfaces"]
        assert interface["subnetwork"] == "projects/lab-42x/regions/us-east1/subnetworks/lab"


def test_a_launcher_without_tokens_is_refused_and_slurm_is_not(config, jtbf, monkeypatch):
    monkeypatch.setattr(
        Versions, "installed", lambda: Versions("3.11.7", {"ray[default]": "2.55.1"})
    )
    outcome = jtbf("cluster", "config", *AWS)
    assert (outcome.code, FOLDER.exists()) == (2, False)
    assert "token" in outcome.err and "pip install" in outcome.err
    config("slurm")


def test_rayjob_is_locked_down_and_ends_with_its_sweep(config, jtbf):
    config(*KUBERNETES, "--workers", "5", "--cpus", "6", "--instance-type", "n2-standard-8")
    job = load("rayjob.yaml")
    cluster = job["spec"]["rayClusterSpec"]
    [workers] = cluster["workerGroupSpecs"]
    pod = workers["template"]["spec"]

    assert (job["apiVersion"], job["kind"]) == ("ray.io/v1", "RayJob")
    assert job["spec"]["shutdownAfterJobFinishes"] is True
    assert job["spec"]["entrypoint"].endswith("--address auto --out gs://lab-results/jtbf")
    assert (cluster["rayVersion"], cluster["authOptions"]) == (version("ray"), {"mode": "token"})
    assert cluster["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    # KubeRay holds the job back until as many pods as `replicas` are ready.
    assert (workers["replicas"], workers["minReplicas"], workers["maxReplicas"]) == (0, 0, 5)
    assert cluster["enableInTreeAutoscaling"] is True
    assert pod["nodeSelector"] == {"node.kubernetes.io/instance-type": "n2-standard-8"}
    assert pod["containers"][0]["image"] == "example.org/jtbf:3"
    assert pod["containers"][0]["resources"]["limits"]["cpu"] == "6"
    assert f"FROM python:{platform.python_version()}-slim" in (FOLDER / "Dockerfile").read_text()


@pytest.mark.slow
def test_the_wheel_is_this_code_and_makes_the_same_files_once_installed(config, tmp_path):
    config("slurm")
    [wheel] = FOLDER.glob("node/*.whl")
    pins = (FOLDER / "node/requirements.txt").read_text().split()
    assert {f"ray[default]=={version('ray')}", f"numba=={version('numba')}"} <= set(pins)
    assert not any("jtbf" in pin for pin in pins)
    with zipfile.ZipFile(wheel) as archive:
        for module in (jtbf_dist, jtbf_cli):
            source = Path(module.__file__).read_bytes()
            assert archive.read(f"{module.__name__}/__init__.py") == source

    # The libraries are borrowed from this environment; its link to the checkout is not.
    venv.create("node", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", "node/bin/python"]
    subprocess.run([*pip, "install", "-q", "--no-index", "--no-deps", wheel], check=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": tmp_path / "node"}))
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    subprocess.run(["node/bin/jtbf", "cluster", "config", "slurm", "--out", "again"], check=True)
    for name in ("slurm.sbatch", "node/requirements.txt", f"node/{wheel.name}"):
        assert Path("again", name).read_bytes() == (FOLDER / name).read_bytes()


def test_a_tilde_that_names_no_user_is_part_of_the_folders_name(config):
    config("slurm", "--out", "~no-such-user/files")
    assert Path("~no-such-user/files/slurm.sbatch").is_file()


def test_an_edited_file_is_kept_unless_forced(config, jtbf):
    config("slurm")
    config("slurm")
    script = FOLDER / "slurm.sbatch"
    script.write_text("edited")
    refused = jtbf("cluster", "config", "slurm")
    assert (refused.code, script.read_text()) == (2, "edited")
    assert "--force" in refused.err
    assert "no use for --region" in config("slurm", "--force", "--region", "x").err
    assert "#SBATCH --nodes=8" in script.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["slrum"], "Did you mean 'slurm'?"),
        (["aws", *CLOUD], "needs --region"),
        (["gcp", *CLOUD, "--region", "us-east1"], "needs --project"),
        (["aws", "--region", "us-east-2", "--bucket", "abc"], "needs --ssh-cidr"),
        ([*AWS, "--ssh-cidr", "0.0.0.0/0"], "opens SSH to the world"),
        ([*AWS, "--ssh-cidr", "1.2.3.400"], "--ssh-cidr '1.2.3.400' is not valid"),
        ([*AWS, "--region", "us-east-2a"], "--region 'us-east-2a' is not valid"),
        ([*AWS, "--bucket", "gs://lab-results"], "as in s3://"),
        ([*AWS, "--instance-type", "c7g.4xlarge"], "Arm"),
        ([*GCP, "--instance-type", "e2-medium"], "no CPU count"),
        ([*KUBERNETES, "--bucket", "lab-results"], "s3://my-results or gs://"),
        (["slurm", "--workers", "0"], "--workers must be from 1"),
        (["slurm", "--name", "my study"], "--name 'my study' is not valid"),
        (["slurm", "--name", "no"], "--name 'no' is not valid"),
        (["slurm", "--out", os.devnull], "Cannot write to"),
    ],
)
def test_bad_options_get_one_message_and_no_files(jtbf, arguments, message):
    outcome = jtbf("cluster", "config", *arguments)
    assert outcome.code == 2
    assert message in outcome.err
    assert not FOLDER.exists()


def test_a_buckets_secret_is_not_repeated(jtbf):
    outcome = jtbf("cluster", "config", *KUBERNETES, "--bucket", "s3://id:hush@lab-results")
    assert outcome.code == 2
    assert "hush" not in outcome.err
