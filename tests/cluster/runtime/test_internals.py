"""Ray's private names exist, and one that Ray renames stops jtbf with a message."""

import re
import socket
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from jtbf_dist import RunError
from jtbf_dist.cluster.runtime import internals
from jtbf_dist.cluster.runtime.compile_relay import send_compile_reports
from jtbf_dist.cluster.runtime.environment import ray_environment
from jtbf_dist.cluster.runtime.internals import SUPPORTED_RAY, PrivateName
from jtbf_dist.system import compile_reports

ROOT = Path(__file__).parents[3]
OPTIONAL = [PrivateName.READ_VALUE, PrivateName.WRITE_VALUE]
REQUIRED = [name for name in PrivateName if name not in OPTIONAL]


@pytest.fixture
def use_every_name(monkeypatch, closed_port):
    """Calls each function of internals.py, with no Ray running."""
    import grpc

    monkeypatch.setattr(PrivateName.FIND_ADDRESS.dotted, lambda *_: "nowhere")
    monkeypatch.setattr(PrivateName.ENSURE_TOKEN.dotted, lambda **_: None)

    def use():
        address = f"127.0.0.1:{closed_port}"
        with internals.without_api_server(), internals.plain_driver(on_loopback=True):
            pass
        internals.require_token()
        internals.forget_token()
        internals.find_local_cluster()
        internals.job_config_without_current_folder()
        for ask in (internals.node_sockets, internals.ping_client_server):
            with suppress(grpc.RpcError):
                ask(address, 1)

    with ray_environment({"RAY_AUTH_TOKEN": "any"}):
        use()  # Ray's modules import names from each other, so load them before one goes
        yield use


@pytest.mark.parametrize("name", PrivateName, ids=lambda name: name.name)
def test_each_name_exists(name):
    assert name.find() is not None


@pytest.mark.parametrize("name", REQUIRED, ids=lambda name: name.name)
def test_a_renamed_name_is_named_with_the_remedy(use_every_name, monkeypatch, name):
    message = re.escape(name.dotted) + ".*" + re.escape(SUPPORTED_RAY)
    with monkeypatch.context() as patch:
        patch.delattr(name.dotted)
        with pytest.raises(RunError, match=message):
            use_every_name()


def test_without_rays_key_value_store_reports_of_compiling_are_only_lost(monkeypatch):
    for name in OPTIONAL:
        name.find()
        monkeypatch.delattr(name.dotted)
    monkeypatch.setattr(compile_reports._Reports, "forward", None)
    send_compile_reports("job")
    compile_reports.report_compiling()
    assert internals.read_shared_value("job") is None


def test_a_renamed_module_parameter_or_member_is_named(use_every_name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "ray._private.grpc_utils", None)
        with pytest.raises(RunError, match=r"ray\._private\.grpc_utils"):
            use_every_name()
    for name, stand_in, message in [
        (PrivateName.CONFIG, type("Config", (), {}), r"Config\.initialize"),
        (PrivateName.HEAD_STUB, lambda channel: object(), "GetAllNodeInfo"),
    ]:
        with name.replaced(stand_in), pytest.raises(RunError, match=message):
            use_every_name()


@pytest.mark.parametrize("name", [PrivateName.START_API_SERVER, PrivateName.USES_UV])
def test_a_replaced_name_is_put_back_after_an_error(name):
    original, stand_in = name.find(), object()
    with pytest.raises(KeyError), name.replaced(stand_in):
        assert name.find() is stand_in
        raise KeyError
    assert name.find() is original


def test_the_command_gives_one_message(jtbf, monkeypatch):
    PrivateName.ENSURE_TOKEN.find()
    monkeypatch.delattr(PrivateName.ENSURE_TOKEN.dotted)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        outcome = jtbf("submit", "--address", address, "--attach", "job")
    assert outcome.code == 1
    assert "ensure_token_if_auth_enabled" in outcome.err
    assert "pip install" in outcome.err


def test_the_remedy_names_the_declared_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert SUPPORTED_RAY in project["dependencies"]
