"""Signals at awkward moments: during imports, twice over, under nohup, with the terminal gone."""

import os
import pty
import signal
import subprocess
import sys

import pytest

from jtbf_dist import RunError
from jtbf_dist.system.interrupts import deferred_interrupts, immediate_interrupts

# Sends Ctrl-C from within an import, and takes it as compiled libraries do.
INTERRUPTED_IMPORT = """
import runpy, signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialization failed")
sys.meta_path.insert(0, Finder())
runpy.run_module("jtbf_cli", run_name="__main__")
"""


@pytest.fixture(autouse=True)
def _heeded_hang_up():
    """Under nohup the tests, and the commands that they start, would inherit an ignored SIGHUP."""
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, previous)


@pytest.mark.slow
@pytest.mark.parametrize("module", ["typer", "pyarrow", "numba"])
def test_ctrl_c_during_an_import_ends_the_command_quietly(tmp_path, module):
    script = INTERRUPTED_IMPORT.format(module=module)
    command = [sys.executable, "-c", script, "sweep", "--no-ray", "--realizations", "1000000"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (ended.returncode, "Traceback" in ended.stderr) == (130, False), ended.stderr


@pytest.mark.parametrize(
    ("name", "waits"), [("SIGHUP", True), ("SIGTERM", True), ("SIGINT", False)]
)
def test_only_a_second_ctrl_c_cuts_the_storing_short(name, waits):
    stored = False
    with pytest.raises(KeyboardInterrupt), deferred_interrupts():
        for _ in range(2):
            signal.raise_signal(signal.Signals[name])
        stored = True
    assert stored == waits


def test_under_nohup_a_hang_up_stops_nothing():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with immediate_interrupts(), deferred_interrupts() as interrupted:
        signal.raise_signal(signal.SIGHUP)
        assert not interrupted()
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


def test_a_fault_that_follows_a_signal_is_part_of_the_interrupt():
    with pytest.raises(KeyboardInterrupt) as stop, deferred_interrupts():
        signal.raise_signal(signal.SIGTERM)
        raise RunError("Ray has died.")
    assert stop.value.__notes__ == ["Ray has died."]


@pytest.mark.slow
def test_closing_the_terminal_stops_a_sweep_and_keeps_its_work(tmp_path, stored_rows, wait_until):
    window, terminal = pty.openpty()
    words = ["sweep", "--no-ray", "--realizations", "100000000", "--out", "run"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(
        [sys.executable, "-m", "jtbf_cli", *words], cwd=tmp_path, **streams
    ) as driver:
        try:
            os.close(terminal)
            wait_until(lambda: os.read(window, 2**16) and any(tmp_path.glob("run/results/*")))
            os.close(window)
            driver.send_signal(signal.SIGHUP)
            assert driver.wait(100) == 130
        finally:
            driver.kill()
    assert stored_rows(tmp_path / "run").num_rows > 0
    assert not any(tmp_path.glob("run/.writer/*/*"))
