"""Ray's private names exist, and jtbf does without one that Ray renames."""

import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from jtbf_dist import InputError
from jtbf_dist.cluster.runtime import checks, internals
from jtbf_dist.cluster.runtime.compile_relay import send_compile_reports
from jtbf_dist.cluster.runtime.environment import ray_environment
from jtbf_dist.cluster.runtime.internals import TESTED_RAY, MissingNameError, PrivateName
from jtbf_dist.system import compile_reports

ROOT = Path(__file__).parents[3]


@pytest.fixture
def prepare_to_join(monkeypatch, closed_port):
    """Takes the steps before `ray.init` for a user's cluster, with no Ray running."""
    monkeypatch.setattr(PrivateName.FIND_ADDRESS.dotted, lambda *_: "nowhere")
    monkeypatch.setattr(PrivateName.ENSURE_TOKEN.dotted, lambda **_: None)

    def prepare():
        """Give how many of the two checks could ask the server, and so found that it is absent."""
        with internals.plain_driver(on_loopback=True):
            internals.require_token()
            internals.forget_token()
            internals.find_local_cluster()
            internals.job_config_without_current_folder()
        unanswered = 2
        for check in (checks.check_head, checks.check_client_server):
            with suppress(InputError):
                check(f"127.0.0.1:{closed_port}")
                unanswered -= 1
        return unanswered

    with ray_environment({"RAY_AUTH_TOKEN": "any"}):
        assert prepare() == 2  # Ray's modules import names from each other, so load them first
        yield prepare


@pytest.mark.parametrize("name", PrivateName, ids=lambda name: name.name)
def test_each_name_exists(name):
    assert name.find() is not None


@pytest.mark.parametrize("name", PrivateName, ids=lambda name: name.name)
def test_a_renamed_name_costs_only_the_checks_that_need_it(prepare_to_join, hide_from_jtbf, name):
    hide_from_jtbf(name)
    skipped = {"OPEN": 2, "HEAD": 1, "CLIENT": 1}.get(name.name.partition("_")[0], 0)
    assert not name.exists()
    assert prepare_to_join() == 2 - skipped


def test_without_rays_key_value_store_reports_of_compiling_are_only_lost(
    monkeypatch, hide_from_jtbf
):
    hide_from_jtbf(PrivateName.READ_VALUE, PrivateName.WRITE_VALUE)
    monkeypatch.setattr(compile_reports._Reports, "forward", None)
    send_compile_reports("job")
    compile_reports.report_compiling()
    assert internals.read_shared_value("job") is None


def test_a_renamed_module_or_member_counts_as_missing(prepare_to_join, monkeypatch):
    with PrivateName.HEAD_STUB.replaced(lambda channel: object()):
        assert prepare_to_join() == 1
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "ray._private.grpc_utils", None)
        with pytest.raises(MissingNameError, match=r"ray\._private\.grpc_utils"):
            PrivateName.OPEN_CHANNEL.find()


@pytest.mark.parametrize("name", [PrivateName.START_API_SERVER, PrivateName.USES_UV])
def test_a_replaced_name_is_put_back_after_an_error(name):
    original, stand_in = name.find(), object()
    with pytest.raises(KeyError), name.replaced(stand_in):
        assert name.find() is stand_in
        raise KeyError
    assert name.find() is original


@pytest.mark.slow
def test_a_ray_that_cannot_be_kept_private_is_done_without(jtbf, hide_from_jtbf, stored_rows):
    hide_from_jtbf(PrivateName.START_API_SERVER)
    outcome = jtbf("sweep", "--schemes", "zf", "--realizations", 5, "--out", "run")
    assert outcome.code == 0, outcome.err
    assert "start_api_server" in outcome.err and "one core" in " ".join(outcome.err.split())
    assert len(stored_rows("run")) == 5 * 3


def test_the_remedy_names_versions_from_the_oldest_declared_to_the_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest, newest = TESTED_RAY.split(",<2.")
    assert f"{oldest},<3" in project["dependencies"]
    assert f"ray==2.{int(newest) - 1}." in (ROOT / "constraints.txt").read_text()
