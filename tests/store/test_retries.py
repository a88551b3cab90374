"""Retries while the mock S3 is away, with the waits cut short. tests/peers waits in full."""

import signal
import subprocess
import sys
import threading

import pytest
from flaky_storage import flaky

from jtbf_dist import RunError
from jtbf_dist.api import sweep
from jtbf_dist.store import retries
from jtbf_dist.store.location import Location
from jtbf_dist.store.retries import Retrier, StorageTimeoutError, announcing_retries

STUDY = {"schemes": "zf", "realizations": 20, "no_ray": True}


@pytest.fixture
def proxy(s3_uri):
    with flaky(s3_uri) as proxy:
        yield proxy


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name, seconds in {"NOTICE_AFTER_S": 2.0, "_PAUSE_S": 0.0, "_POLL_S": 0.01}.items():
        monkeypatch.setattr(retries, name, seconds)


def test_a_sweep_outlasts_more_503s_than_arrow_does_and_says_so(proxy, tmp_path, capsys):
    failed_uploads = set()

    def fail_until_an_upload_is_begun_anew(request):
        """Arrow's own retries keep their invocation id."""
        if len(failed_uploads) < 2 and "results/part-" in request.path:
            failed_uploads.add(request.headers["amz-sdk-invocation-id"])
            return 503 if len(failed_uploads) < 2 else None
        return None

    proxy.fault = fail_until_an_upload_is_begun_anew
    assert sweep(out=proxy.uri, **STUDY).rows().equals(sweep(out=tmp_path, **STUDY).rows())
    said = capsys.readouterr().err
    assert len(failed_uploads) == 2
    assert said.index("not answering") < said.index("answers again")


def test_a_request_that_hangs_is_made_anew(proxy, monkeypatch):
    location = Location.parse(proxy.uri)
    location.write_file("file", b"data")
    monkeypatch.setattr(retries, "FIRST_ATTEMPT_S", 0.3)
    faults = iter(["hang"])
    proxy.fault = lambda _: next(faults, None)
    assert location.read_file("file") == b"data"


def test_a_move_whose_answers_are_lost_is_done_once(proxy):
    location, seen = Location.parse(proxy.uri), set()
    location.write_in_place("staged", b"data")

    def lose_each_first_answer(request):
        is_new = (key := (request.command, request.path)) not in seen
        seen.add(key)
        return "lose the answer" if is_new else None

    proxy.fault = lose_each_first_answer
    location.move("staged", "part")
    assert [entry.base_name for entry in location.entries()] == ["part"]


def test_a_refusal_is_not_waited_for(proxy):
    location, requests = Location.parse(proxy.uri), []
    location.write_file("file", b"data")
    proxy.fault = lambda request: requests.append(request) or 403
    with pytest.raises(RunError, match=r"ACCESS_DENIED.*credentials"):
        location.read_file("file")
    assert len(requests) == 1


@pytest.mark.slow
@pytest.mark.parametrize("store", ["s3://someone:hunter2@", "gs://anonymous@"])
def test_a_first_contact_fails_soon(store, closed_port, monkeypatch, jtbf):
    monkeypatch.setattr(retries, "FIRST_CONTACT_TIMEOUT_S", 0.5)
    uri = f"{store}bucket/run?endpoint_override=127.0.0.1:{closed_port}&scheme=http"
    outcome = jtbf("sweep", "--out", uri)
    assert outcome.code == 1
    assert "://bucket/run: no answer in" in outcome.err
    assert "hunter2" not in outcome.err


def test_retrying_ends_and_cleaning_up_does_not_wait_again(monkeypatch):
    def out():
        raise OSError("AWS Error SLOW_DOWN during PutObject operation")

    retrier, said = Retrier("s3://bucket"), []
    retrier.call(int)
    for name, seconds in {
        "TIMEOUT_S": 0.1,
        "NOTICE_AFTER_S": 0.0,
        "_CLEANUP_TIMEOUT_S": 0.1,
    }.items():
        monkeypatch.setattr(retries, name, seconds)
    with announcing_retries(said.append):
        with pytest.raises(StorageTimeoutError, match="SLOW_DOWN"):
            retrier.call(out)
        monkeypatch.setattr(retries, "TIMEOUT_S", 3600.0)
        with pytest.raises(StorageTimeoutError):
            retrier.call(out)
        assert retrier.call(lambda: 42) == 42
    went_away, came_back = said
    assert "s3://bucket" in went_away and "not answering" in went_away
    assert "s3://bucket" in came_back and "answers again" in came_back


def test_ctrl_c_ends_a_sweep_whose_storage_hangs(proxy, jtbf):
    is_hanging = threading.Event()

    def hang_from_the_first_part(request):
        if "/staged/" in request.path:
            is_hanging.set()
        return "hang" if is_hanging.is_set() else None

    proxy.fault = hang_from_the_first_part
    words = ["sweep", "--schemes", "zf", "--realizations", "20", "--no-ray", "--out", proxy.uri]
    command = [sys.executable, "-m", "jtbf_cli", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as driver:
        try:
            assert is_hanging.wait(240)
            driver.send_signal(signal.SIGINT)
            said = driver.communicate(timeout=50)[1]
        finally:
            driver.kill()
    assert (driver.returncode, "Traceback" in said) == (130, False)
    assert "no answer in" in said
    proxy.fault = lambda _: None
    assert "Computed 20 designs" in jtbf(*words).err
