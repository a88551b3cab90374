"""A real Slurm and a GCS emulator. `make test-peers` sets them up and runs these tests."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import Request, urlopen
from uuid import uuid4

import pytest

from jtbf_dist.system.cache import cache_folder

PEERS = os.environ.get("JTBF_PEERS")
collect_ignore_glob = [] if PEERS else ["test_*.py"]

GCS_PORT = 4443  # the network namespace is ours alone
# The nodes' names are no host names, as on many clusters.
SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
PluginDir={plugins}
PlugStackConfig={state}/plugstack.conf
StateSaveLocation={state}
SlurmdSpoolDir={state}/%n
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
SlurmctldDebug=fatal
SlurmdDebug=fatal
AuthInfo=socket={state}/munge.socket,cred_expire=10
KillWait=20
NodeName=first NodeHostname={host} NodeAddr=127.0.0.1 Port=7001 CPUs=1 RealMemory=4000
NodeName=second NodeHostname={host} NodeAddr=127.0.0.1 Port=7002 CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@contextmanager
def serving(*command, **options):
    with subprocess.Popen(command, **options) as server:
        try:
            yield
        finally:
            server.terminate()


@pytest.fixture(scope="session")
def gcs_server(wait_until):
    def listening():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", GCS_PORT)) == 0

    (program,) = Path(PEERS, "gcs").rglob("fake-gcs-server-linux-*")
    program.chmod(0o755)
    options = f"-scheme http -host 127.0.0.1 -port {GCS_PORT} -backend memory -log-level error"
    with serving(program, *options.split()):
        wait_until(listening)
        yield f"127.0.0.1:{GCS_PORT}"


@pytest.fixture
def gs_uri(gcs_server):
    bucket = f"bucket-{uuid4().hex[:12]}"
    body = json.dumps({"name": bucket}).encode()
    urlopen(Request(f"http://{gcs_server}/storage/v1/b", body)).close()
    return f"gs://anonymous@{bucket}/run?endpoint_override={gcs_server}&scheme=http"


@pytest.fixture(scope="session")
def slurm(wait_until):
    """Runs a command of a Slurm with two nodes, and gives what it prints."""
    root = Path(PEERS, "slurm")
    (plugins,) = root.glob("usr/lib/*/slurm-wlm")
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host = socket.gethostname().partition(".")[0]
        (state / "slurm.conf").write_text(
            SLURM_CONF.format(host=host, state=state, plugins=plugins)
        )
        (state / "munge.key").write_bytes(secrets.token_bytes(128))
        (state / "ray_bootstrap_config.yaml").write_text("{}")  # keeps Ray from probing clouds
        environment = os.environ | {
            "PATH": f"{root}/usr/bin:{root}/usr/sbin:{os.environ['PATH']}",
            "LD_LIBRARY_PATH": f"{plugins}:{plugins.parent}",
            "SLURM_CONF": str(state / "slurm.conf"),
            "HOME": str(state),
            "JTBF_CACHE_DIR": str(cache_folder()),
            "JTBF_VENV": sys.prefix,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",  # or no node may join; there is only loopback
            "RAY_OVERRIDE_RESOURCES": '{"TPU": 0}',
        }

        def run(*command, **variables):
            ended = subprocess.run(command, env=environment | variables, stdout=subprocess.PIPE)
            return ended.stdout.decode().strip()

        files = ("socket", "key-file", "pid-file", "seed-file")
        munge = [f"--{name}={state}/munge.{name.removesuffix('-file')}" for name in files]
        stack.enter_context(serving("munged", "--foreground", "--force", *munge, env=environment))
        wait_until((state / "munge.socket").exists)
        stack.enter_context(serving("slurmctld-wlm", "-D", env=environment))
        for node in ("first", "second"):
            (state / node).mkdir()
            stepd = root / "usr/sbin/slurmstepd-wlm"
            stack.enter_context(
                serving("slurmd-wlm", "-D", "-N", node, "-d", stepd, env=environment)
            )
        wait_until(lambda: run("sinfo", "--noheader", "--format=%D %T") == "2 idle", 60)
        yield run
        run("scancel", "--partition=all")
        wait_until(lambda: not run("squeue", "--noheader"))
