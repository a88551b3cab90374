"""Ray's private names exist, and one that Ray renames stops jtbf with a message."""

import re
import socket
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from jtbf_dist import RunError
from jtbf_dist.cluster.runtime import internals
from jtbf_dist.cluster.runtime.environment import ray_environment
from jtbf_dist.cluster.runtime.internals import SUPPORTED_RAY, PrivateName

ROOT = Path(__file__).parents[3]


@pytest.fixture
def use_every_name(monkeypatch, closed_port, tmp_path):
    """Calls each function of internals.py, with no Ray running."""
    import grpc

    head = SimpleNamespace(internal_kv_get=lambda *_, **__: None, get_all_node_info=lambda **_: {})
    monkeypatch.setattr(PrivateName.HEAD_CLIENT.dotted, lambda address: head)
    monkeypatch.setattr(PrivateName.FIND_ADDRESS.dotted, lambda *_: "nowhere")
    monkeypatch.setattr(PrivateName.FIND_NODE_IDS.dotted, set)
    monkeypatch.setattr(PrivateName.ENSURE_TOKEN.dotted, lambda **_: None)

    def use():
        address = f"127.0.0.1:{closed_port}"
        with internals.lean_node(tmp_path), internals.plain_driver(on_loopback=True):
            pass
        with internals.watched_start(tmp_path, print):
            pass
        internals.require_token()
        internals.forget_token()
        internals.find_local_cluster()
        internals.Head(address, 1).versions()
        internals.Head(address, 1).has_node_here()
        internals.job_config_without_current_folder()
        internals.runtime_env_of_job()
        internals.job_client_class(lambda _: 1)
        for scheme in ("", "ray://"):
            with suppress(grpc.RpcError):
                internals.ping(scheme + address, 1)

    with ray_environment({"RAY_AUTH_TOKEN": "any"}):
        use()  # Ray's modules import names from each other, so load them before one goes
        yield use


@pytest.mark.parametrize("name", PrivateName, ids=lambda name: name.name)
def test_each_name_exists(name):
    assert name.find() is not None


@pytest.mark.parametrize("name", PrivateName, ids=lambda name: name.name)
def test_a_renamed_name_is_named_with_the_remedy(use_every_name, monkeypatch, name):
    message = re.escape(name.dotted) + ".*" + re.escape(SUPPORTED_RAY)
    with monkeypatch.context() as patch:
        patch.delattr(name.dotted)
        with pytest.raises(RunError, match=message):
            use_every_name()


def test_a_renamed_module_parameter_or_member_is_named(use_every_name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "ray._private.grpc_utils", None)
        with pytest.raises(RunError, match=r"ray\._private\.grpc_utils"):
            use_every_name()
    for name, stand_in, message in [
        (PrivateName.NODE_PARAMETERS, lambda system_config: None, "_system_config"),
        (PrivateName.CONFIG, type("Config", (), {}), r"Config\.initialize"),
        (PrivateName.HEAD_CLIENT, lambda address: object(), "internal_kv_get"),
    ]:
        with name.replaced(stand_in), pytest.raises(RunError, match=message):
            use_every_name()
    with pytest.raises(RunError, match="_server_ray_version"):
        internals.ray_version_of_server(object())


def test_a_renamed_config_key_is_named_from_the_heads_log(tmp_path):
    log = tmp_path / "ray/session_1/logs/gcs_server.err"
    log.parent.mkdir(parents=True)
    for text, message in [
        ("Out of memory", "^Timed out$"),
        ("Received unexpected config parameter event_stats", "key event_stats.*pip install"),
    ]:
        log.write_text(text)
        with pytest.raises(RuntimeError, match=message), internals.lean_node(tmp_path):
            raise RuntimeError("Timed out")


def test_the_command_gives_one_message(jtbf, monkeypatch):
    PrivateName.JOB_REQUEST.find()
    monkeypatch.delattr(PrivateName.JOB_REQUEST.dotted)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "any")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        outcome = jtbf("submit", "--address", address, "--attach", "job")
    assert outcome.code == 1
    assert "_do_request" in outcome.err
    assert "pip install" in outcome.err


def test_the_remedy_names_the_declared_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert SUPPORTED_RAY in project["dependencies"]
