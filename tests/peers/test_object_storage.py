"""gs:// against an emulator, and both stores' outages at full length."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from flaky_storage import flaky

from jtbf_dist.store.location import Location

SWEEP = ["sweep", "--gamma", "0:2:20", "--schemes", "nr-jtbf,zf", "--realizations", "4000"]
OUTAGE_S = 130


@pytest.fixture(params=["gs_uri", "s3_uri"])
def proxy(request):
    with flaky(request.getfixturevalue(request.param)) as proxy:
        yield proxy


def start(*words):
    command = [sys.executable, "-m", "jtbf_cli", *words]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def fail_from_the_first_part(proxy, fault, seconds):
    """Gives an event that is set when the outage begins."""
    began, ends_at = threading.Event(), []

    def fault_of(request):
        if "part-" in request.path and not began.is_set():
            ends_at.append(time.monotonic() + seconds)
            began.set()
        return fault if began.is_set() and time.monotonic() < ends_at[0] else None

    proxy.fault = fault_of
    return began


def test_the_commands_work_on_gs(gs_uri, jtbf, stored_rows, tmp_path):
    assert jtbf(*SWEEP, "--realizations", "2000", "--out", gs_uri).code == 0
    extended = jtbf(*SWEEP, "--out", gs_uri)
    assert "Computed 44,000 designs" in extended.err
    assert "The driver writes" not in extended.err
    assert jtbf(*SWEEP, "--no-ray", "--out", "disk").out == extended.out
    assert stored_rows(gs_uri).equals(stored_rows("disk"))
    assert "complete" in jtbf("status", gs_uri).out
    assert jtbf("report", gs_uri).code == jtbf("drop", gs_uri, "--scheme", "zf").code == 0
    exported = gs_uri.replace("/run?", "/data.npz?")
    assert jtbf("export", gs_uri, "--out", exported).code == 0
    (tmp_path / "data.npz").write_bytes(Location.parse(exported).read_file(""))
    assert len(np.load("data.npz")["h"]) == 4000


def test_a_sweep_rides_out_minutes_of_503s(proxy, jtbf, stored_rows):
    began = fail_from_the_first_part(proxy, 503, OUTAGE_S)
    with start(*SWEEP, "--out", proxy.uri) as driver:
        said = driver.communicate()[1]
    assert (driver.returncode, began.is_set()) == (0, True), said
    assert said.index("is not answering") < said.index("answers again")
    jtbf(*SWEEP, "--no-ray", "--out", "disk")
    assert stored_rows(proxy.uri).equals(stored_rows("disk"))


@pytest.mark.parametrize("fault", [503, "drop", "hang"])
def test_a_first_contact_fails_within_20_s(proxy, fault):
    proxy.fault = lambda _: fault
    with start(*SWEEP, "--out", proxy.uri) as driver:
        try:
            said = driver.communicate(timeout=20)[1]
        finally:
            driver.kill()
    assert (driver.returncode, said.count("\n"), "no answer in" in said) == (1, 1, True), said


@pytest.mark.parametrize("fault", [503, "hang"])
def test_ctrl_c_is_heard_during_an_outage(proxy, fault, jtbf):
    began = fail_from_the_first_part(proxy, fault, 3600)
    with start(*SWEEP, "--out", proxy.uri) as driver:
        try:
            assert began.wait(240)
            driver.send_signal(signal.SIGINT)
            said = driver.communicate(timeout=30)[1]
        finally:
            driver.kill()
    assert (driver.returncode, "Traceback" in said) == (130, False), said
    proxy.fault = lambda _: None
    assert jtbf(*SWEEP, "--no-ray", "--out", proxy.uri).code == 0
