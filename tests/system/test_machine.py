"""The cores and memory that made-up control groups of both versions leave to a process."""

import os

import pytest

from jtbf_dist.system import machine


@pytest.mark.parametrize(
    ("own", "files", "cores", "memory"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/memory.max": "max"}, 6, None),
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/memory.max": "5000"}, 2, 5000),
        ("0::/", {"cpu.max": "50000 100000"}, 1, None),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {"cpu/job/cpu.cfs_quota_us": "300", "cpu/job/cpu.cfs_period_us": "100"}
            | {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}
            | {"memory/job/memory.limit_in_bytes": "7000"},
            3,
            7000,
        ),
    ],
)
def test_affinity_and_control_groups_count(tmp_path, monkeypatch, own, files, cores, memory):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert machine.usable_cores() == cores
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert machine.usable_memory_bytes() == (memory or whole)
