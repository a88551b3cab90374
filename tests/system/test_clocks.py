"""Compiling counts in no timing, in no time limit, and not towards the warning of a slow task."""

import time
from types import SimpleNamespace
from unittest.mock import Mock, call

from jtbf_dist.store.grid import Point
from jtbf_dist.sweeping import slow_tasks
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.system import clocks, compile_reports


def test_a_pause_is_left_out_once_and_a_timer_goes_on_with_what_was_left(monkeypatch):
    now = [0.0]
    fake_time = SimpleNamespace(perf_counter=lambda: now[0], process_time=lambda: now[0] / 2)
    monkeypatch.setattr(clocks, "time", fake_time)
    monkeypatch.setattr(clocks._Clocks, "paused_wall_s", 0.0)
    monkeypatch.setattr(clocks._Clocks, "paused_cpu_s", 0.0)
    timer = Mock()
    with clocks.countdown(10, timer.start, timer.stop):
        now[0] += 4
        with clocks.paused(), clocks.paused():
            now[0] += 100
        now[0] += 2
    with clocks.paused():
        now[0] += 100
    assert (clocks.work_s(), clocks.work_cpu_s()) == (6, 3)
    assert timer.mock_calls == [call.start(10), call.stop(), call.start(6), call.stop()]


def test_a_task_is_late_only_after_the_compiling_which_is_announced_once(monkeypatch, wait_until):
    monkeypatch.setattr(slow_tasks, "GRACE_S", 0.0)
    monkeypatch.setattr(slow_tasks, "_POLL_S", 0.005)
    monkeypatch.setattr(compile_reports, "REPORT_EVERY_S", 0.005)
    said, batch = [], Batch((Point("zf", ()),), range(1))
    compile_reports.announce_compiling_to(said.append)
    with compile_reports.reporting(), slow_tasks.SlowTaskWatch(said.append) as watch:
        watch.watch({"task": (batch, 0.0)})
        time.sleep(0.1)
        assert said == [compile_reports.NOTICE]
        monkeypatch.setattr(compile_reports, "_REPORT_HOLDS_S", 0.0)
        assert wait_until(lambda: said[1:])[0].startswith("Still running")
