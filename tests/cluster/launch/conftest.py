"""A real Ray cluster on loopback, which the tests of this folder share."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.version import Version

from jtbf_dist.system.cache import cache_folder


class LoopbackCluster:
    """A head without CPUs, its job server, and the worker nodes that a test adds."""

    def __init__(self, process, home, environment):
        self._process = process
        self.home = home
        self.environment = environment  # what a process needs to join it
        self.address, self.url, self.client_address = self._answer()
        self.workers = {}  # index: node id

    def add_worker(self):
        index, node_id = self._ask("add")
        self.workers[index] = node_id
        return index

    def kill_worker(self, index):
        self._ask(f"kill {index}")
        del self.workers[index]

    def resize(self, count):
        while len(self.workers) < count:
            self.add_worker()
        while len(self.workers) > count:
            self.kill_worker(max(self.workers))

    def _ask(self, line):
        print(line, file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        return json.loads(self._process.stdout.readline())


@pytest.fixture(scope="module")
def running_cluster():
    with tempfile.TemporaryDirectory(prefix="jtbf-test-", dir="/tmp") as scratch:
        home = Path(scratch, "home")
        home.mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # keeps Ray from probing for clouds
        shared = {"RAY_AUTH_TOKEN": secrets.token_hex(16), "RAY_TMPDIR": scratch}
        shared["RAY_AUTH_MODE"] = "token"  # which older releases of Ray do not assume
        own = {"HOME": str(home), "JTBF_CACHE_DIR": str(cache_folder())}
        with subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("loopback_cluster.py")],
            env=os.environ | shared | own,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            yield LoopbackCluster(process, home, shared)


@pytest.fixture
def launcher_with_tokens():
    """Skips a test of the files for `ray up` under a Ray for which jtbf refuses to write them."""
    if Version(version("ray")) < Version("2.61"):
        pytest.skip("this Ray's launcher has no tokens")


@pytest.fixture
def cluster(running_cluster, monkeypatch):
    """The shared cluster, with this process holding its token."""
    for name, value in running_cluster.environment.items():
        monkeypatch.setenv(name, value)
    return running_cluster
