"""What a dry run and a sweep's start say about memory, cores and slow designs."""

import re

import pytest

from jtbf_dist.errors import RunError
from jtbf_dist.sweeping import resource_warnings as needs
from jtbf_dist.sweeping.dispatch import Dispatcher
from jtbf_dist.sweeping.request import Resources

SMALL = ["sweep", "--schemes", "nr-jtbf", "--realizations", 3]


@pytest.mark.parametrize("how", ["--dry-run", "--no-ray"])
def test_too_little_memory_and_slow_designs_are_warned_of_once(jtbf, monkeypatch, how):
    assert not re.search("Warning|memory", jtbf(*SMALL, how, "--out", "fine").err)
    monkeypatch.setattr(needs, "usable_memory_bytes", lambda: 2e8)
    monkeypatch.setattr(needs, "SLOW_DESIGN_S", 0.0)
    said = jtbf(*SMALL, how, "--out", "short").err
    assert said.count("this process may use 200 MB. Use a smaller network") == 1
    assert said.count("one design of nr-jtbf at γ = 12 dB") == 1
    assert said.index("each design of nr-jtbf at γ = 12 dB") < said.index("one design of")


@pytest.mark.parametrize(
    ("flags", "slow"),
    [
        (["--nt", 32, "--solver", "clarabel"], "r-jtbf"),
        (["--cells", 1, "--bs-per-cell", 1, "--ues-per-cell", 200, "--nt", 256], "r-jtbf"),
        (["--cells", 19, "--ues-per-cell", 3, "--nt", 8], None),
    ],
)
def test_a_sweep_warns_of_slow_designs_before_it_computes_any(jtbf, monkeypatch, flags, slow):
    def stop(*_):
        raise RunError("No design was computed.")

    monkeypatch.setattr(Dispatcher, "start", lambda _: None)
    monkeypatch.setattr(Dispatcher, "compute", stop)
    said = jtbf("sweep", "--schemes", "zf,r-jtbf", *flags, "--no-ray", "--out", "run").err
    assert "No design was computed." in said
    assert re.findall(r"each design of (\S+) .* may take", said) == ([slow] if slow else [])


def test_a_dry_run_counts_the_usable_cores_and_says_how_many_fit(jtbf, monkeypatch):
    monkeypatch.setattr(needs, "usable_cores", lambda: 7)
    monkeypatch.setattr(needs, "usable_memory_bytes", lambda: 1e9)
    small, large = (jtbf(*SMALL[:-1], count, "--dry-run") for count in (3, 10**7))
    assert not re.search(r"(?m) 0 s|^tables", small.out) and "Give --workers 3." in small.err
    assert re.findall(r"(?m)^(\w+) .* on 7$", large.out) == ["time", "tables"]


def test_a_clusters_memory_is_unknown_so_a_large_need_is_named():
    cluster = Resources("auto", None, False)
    assert needs.memory_warning(4 * 10**8, cluster) is None
    assert "may need 3 GB" in needs.memory_warning(3 * 10**9, cluster)


def test_a_larger_task_needs_more_memory(jtbf):
    def megabytes(*flags):
        out = jtbf("sweep", "--schemes", "mrt", "--dry-run", *flags).out
        return float(re.search(r"memory +about ([\d.]+) MB", out)[1])

    # 1,000 realizations of 9 × 3 × 32 complex numbers are 14 MB, and they are held many times.
    assert megabytes("--nt", 32) > megabytes("--realizations", 1) + 50
