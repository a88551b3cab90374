"""What a dry run and a sweep's start say about memory, cores and slow designs."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest

from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.store.grid import Grid
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping import resource_warnings, slow_tasks
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import PlainProgress
from jtbf_dist.sweeping.request import Resources

SMALL = ["sweep", "--schemes", "nr-jtbf", "--realizations", 3]


@pytest.mark.parametrize("how", ["--dry-run", "--no-ray"])
def test_too_little_memory_is_warned_of_once(jtbf, monkeypatch, how):
    assert not re.search("Warning|memory|Still", jtbf(*SMALL, how, "--out", "fine").err)
    monkeypatch.setattr(resource_warnings, "usable_memory_bytes", lambda: 2e8)
    said = jtbf(*SMALL, how, "--out", "short").err
    assert len(re.findall("memory.* 200 MB.* smaller network", said)) == 1


@pytest.mark.parametrize("how", ["--dry-run", "--no-ray"])
@pytest.mark.parametrize("name", ["zf", "nr-jtbf"])
def test_a_slow_design_is_named_before_it_ends(jtbf, monkeypatch, wait_until, how, name):
    scheme, said = SCHEMES[name], []

    def design_once_named_twice(problem, solver):
        if problem.h.shape[-1] == 5:  # and not the tiny problem that loads the kernels
            wait_until(lambda: sum("Still running" in line for line in said) >= 2, 10)
        return scheme.design(problem, solver)

    monkeypatch.setitem(SCHEMES, name, replace(scheme, design=design_once_named_twice))
    monkeypatch.setattr(PlainProgress, "announce", lambda _, line: said.append(line))
    monkeypatch.setattr(slow_tasks, "GRACE_S", 0.0)
    monkeypatch.setattr(slow_tasks, "_POLL_S", 0.01)
    monkeypatch.setattr(slow_tasks, "_SLACK", 1000.0)  # a guessed cost must not put it off
    flags = ["--schemes", name, "--nt", 5, "--gamma", 7, "--realizations", 1]
    assert jtbf("sweep", *flags, how).code == 0
    warnings = [line for line in said if "Still running" in line]
    assert re.search(rf"{name} on realizations 0 to 0 .*γ = 7 dB", warnings[0])
    assert [line for line in said if "fewer --realizations" in line] == warnings[:1]


def test_a_task_is_not_late_while_it_takes_what_was_measured(monkeypatch, wait_until):
    monkeypatch.setattr(slow_tasks, "GRACE_S", 0.0)
    monkeypatch.setattr(slow_tasks, "_POLL_S", 0.01)
    points = tuple(Grid(schemes=["zf"], axes={"gamma_db": [0, 3, 6]}, realizations=9).points())
    said = []
    with slow_tasks.SlowTaskWatch(said.append) as watch:
        watch.watch({1: (Batch(points, range(4)), 1000.0), 2: (Batch(points, range(4, 9)), 0.0)})
        wait_until(lambda: said)
    assert re.search("4 to 8 .*γ = 0 dB.* 2 more points", said[0])
    assert not re.search("0 to 3|Other tasks", "".join(said))


@pytest.mark.parametrize("how", ["--dry-run", "--no-ray"])
def test_the_warnings_draw_once_for_each_kind_of_design(jtbf, monkeypatch, how):
    calls = []

    def drawn(*arguments):
        calls.append(arguments)
        return Problems.drawn(*arguments)

    monkeypatch.setattr(resource_warnings, "Problems", SimpleNamespace(drawn=drawn))
    assert jtbf(*SMALL, "--nt", "4,5", "--gamma", "0,3,6", how).code == 0
    assert len(calls) == 2


def test_a_dry_run_counts_the_usable_cores_and_says_how_many_fit(jtbf, monkeypatch):
    monkeypatch.setattr(resource_warnings, "usable_cores", lambda: 7)
    monkeypatch.setattr(resource_warnings, "usable_memory_bytes", lambda: 1e9)
    small, large = (jtbf(*SMALL[:-1], count, "--dry-run") for count in (3, 10**7))
    assert not re.search(r"(?m) 0 s|^tables", small.out) and "Give --workers 3." in small.err
    assert re.findall(r"(?m)^(\w+) .* on 7$", large.out) == ["time", "tables"]


def test_a_clusters_memory_is_unknown_so_a_large_need_is_named():
    cluster = Resources("auto", None, False)
    assert resource_warnings.memory_warning(4 * 10**8, cluster) is None
    assert "may need 3 GB" in resource_warnings.memory_warning(3 * 10**9, cluster)


def test_a_larger_task_needs_more_memory(jtbf):
    def megabytes(*flags):
        out = jtbf("sweep", "--schemes", "mrt", "--dry-run", *flags).out
        return float(re.search(r"memory +about ([\d.]+) MB", out)[1])

    # 1,000 realizations of 9 × 3 × 32 complex numbers are 14 MB, and they are held many times.
    assert megabytes("--nt", 32) > megabytes("--realizations", 1) + 50


def test_a_dry_run_counts_the_drawing_once_for_all_schemes(jtbf, monkeypatch):
    from jtbf_dist.network.channels import ChannelBatch
    from jtbf_dist.sweeping import forecast, scoring

    drawn, draw = [], ChannelBatch.draw

    def noted_draw(batch, nt):
        drawn.extend(batch.realizations)
        return draw(batch, nt)

    monkeypatch.setattr(ChannelBatch, "draw", noted_draw)
    for module in (forecast, scoring):  # a clock on which only drawing takes time, 1 s each
        monkeypatch.setattr(module, "work_s", lambda: float(len(drawn)))
    said = jtbf("sweep", "--schemes", "mrt,zf", "--realizations", 40, "--dry-run").out
    assert "about 40 s on one core" in said
