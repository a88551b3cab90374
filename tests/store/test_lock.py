import json
import subprocess
import sys

import pytest

from jtbf_dist import InputError, RunError
from jtbf_dist.store import lock
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import has_writer, writer_lock

HOLDER = """
import sys
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import writer_lock
with writer_lock(Location.parse(sys.argv[1]), print):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def quick_heart(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_S", 0.2)


def test_a_second_writer_is_refused_until_the_first_ends(location):
    with writer_lock(location, print) as confirm:
        assert has_writer(location)
        with pytest.raises(InputError, match="Another sweep"), writer_lock(location, print):
            pass
        confirm()
    assert not has_writer(location)
    with writer_lock(location, print) as confirm:
        confirm()


@pytest.mark.parametrize("on_s3", [False, True])
def test_a_killed_writer_on_this_machine_costs_no_wait(request, tmp_path, on_s3):
    target = request.getfixturevalue("s3_uri") if on_s3 else str(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, target], text=True, **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        holder.kill()
    assert not has_writer(Location.parse(target))
    said = []
    with writer_lock(Location.parse(target), said.append):
        assert said == []


def test_a_silent_claim_from_another_machine_runs_out(s3_uri, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", 1.5)
    location = Location.parse(s3_uri)
    location.write_file(".writer/claims/old.claim", json.dumps(["elsewhere", 1]).encode())
    with writer_lock(location, print):
        assert not location.info(".writer/claims/old.claim").is_file


def test_a_suspended_writer_learns_that_it_was_replaced(s3_uri, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", -1.0)
    location = Location.parse(s3_uri)
    with writer_lock(location, print) as first, writer_lock(location, print) as second:
        second()
        with pytest.raises(RunError, match="took over"):
            first()


def test_a_disk_without_file_locks_still_has_one_writer(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError("Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    location = Location.parse(tmp_path)
    with (
        writer_lock(location, print),
        pytest.raises(InputError, match="Another sweep"),
        writer_lock(location, print),
    ):
        pass
