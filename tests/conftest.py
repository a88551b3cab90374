"""Keeps every test on loopback, seeds Hypothesis, marks slow tests, and holds shared fixtures."""

import os
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from unittest import mock
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.constants_ast import Constants

# Ray and the AWS SDK read these on import, and child processes inherit them.
for variable in [name for name in os.environ if name.startswith("AWS_")] + ["RAY_ADDRESS"]:
    os.environ.pop(variable, None)
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="disabled",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="test-key-id",
    AWS_SECRET_ACCESS_KEY="test-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    NO_PROXY="127.0.0.1,localhost",
    no_proxy="127.0.0.1,localhost",
    COLUMNS="80",
)
# Or a test with another HOME would compile the kernels for itself.
os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))


pytest_plugins = ["made_up_runs"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.register_profile(
    "explore", settings.get_profile("seeded"), derandomize=False, max_examples=2000
)
settings.load_profile("seeded")

SERVER_FIXTURES = {"s3_endpoint", "running_cluster"}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if SERVER_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def examples_that_depend_on_the_test_alone():
    """Hypothesis also draws the literals of whatever modules are loaded, which any edit changes."""
    name = "hypothesis.internal.conjecture.providers._get_local_constants"
    with mock.patch(name, Constants):
        yield


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def jtbf(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder: `jtbf("status", run).out`."""
    from jtbf_cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Outcome(exit_.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def blank_figures(monkeypatch):
    """A report's figures are built but not rendered, which is most of the time that it takes."""
    monkeypatch.setattr("jtbf_dist.report.canvas.file_bytes", lambda *_: b"blank")


@pytest.fixture(scope="session")
def stored_rows():
    """Reads a run's rows in key order, ready for `Table.equals`."""

    from jtbf_dist.store.folder import RunFolder

    def read(run):
        folder = RunFolder.open(run)
        key = folder.manifest.row_format.key
        return folder.dataset().to_table().sort_by([(name, "ascending") for name in key])

    return read


@pytest.fixture(scope="session")
def wait_until():
    """Polls a condition. The deadline is generous: it only ends a test that would hang."""

    def wait(condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the awaited condition never came true"
            time.sleep(0.05)
        return value

    return wait


@pytest.fixture
def closed_port():
    """A loopback port that stays reserved, with nothing listening on it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture(scope="session")
def s3_endpoint(wait_until):
    """The URL of moto's S3 server on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def listening():
        assert server.poll() is None, "moto's server did not start"
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(listening)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.fixture
def s3_uri(s3_endpoint):
    """A URI for --out in a new bucket, with the mock server's address in its query."""
    from pyarrow.fs import S3FileSystem

    bucket = f"bucket-{uuid4().hex[:12]}"
    host = s3_endpoint.removeprefix("http://")
    options = {"endpoint_override": host, "scheme": "http", "region": "us-east-1"}
    S3FileSystem(allow_bucket_creation=True, **options).create_dir(bucket)
    return f"s3://{bucket}/run?" + "&".join(f"{key}={value}" for key, value in options.items())
