"""The writer stores each row exactly once, despite retried tasks, crashes and damaged files."""

import itertools
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from jtbf_dist import RunError
from jtbf_dist.store import lock, staging
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid, Point
from jtbf_dist.store.inventory import Coverage, take_inventory
from jtbf_dist.store.location import Location
from jtbf_dist.store.parts import encode
from jtbf_dist.store.paths import STAGING
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.store.staging import EncodedPart, StagedPart, pack
from jtbf_dist.store.writer import open_writer

GRID = Grid(
    schemes=["zf"],
    axes={"gamma_db": [0, 6], "rho": [0.1], "nt": [4], "csi_error": [0.1]},
    realizations=30,
)
POINTS = list(GRID.points())


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(staging, "MIN_PART_ROWS", 12)


def keys(location):
    """Count how often each (γ, realization, UE) is stored."""
    rows = RunFolder.open(location).dataset().to_table().to_pylist()
    return Counter((row["gamma_db"], row["realization"], row["ue"]) for row in rows)


def every_key(count):
    """Return what `keys` gives for a complete run of this many realizations."""
    return Counter(itertools.product([0, 6], range(count), range(2)))


def test_coverage_agrees_with_a_set():
    random = np.random.default_rng(1)
    for _ in range(100):
        coverage, stored = Coverage(), set()
        for start, length in random.integers([0, 1], [40, 6], size=(25, 2)):
            new = range(start, start + length)
            assert coverage.overlaps(POINTS[0], new) == bool(stored & set(new))
            if not stored & set(new):
                coverage.add(POINTS[0], new)
                stored |= set(new)
        count = random.integers(50)
        gaps = [k for gap in coverage.gaps(POINTS[0], range(count)) for k in gap]
        assert gaps == sorted(set(range(count)) - stored)


def test_small_batches_share_a_part(location, manifest, make_rows, monkeypatch):
    monkeypatch.setattr("jtbf_dist.store.writer._MIN_WAIT_S", 100.0)
    with open_writer(location, print) as writer:
        writer.write_manifest(manifest)
        for k in range(30):
            writer.store([pack(make_rows(POINTS, [k]), manifest.row_format, None)])
        writer.flush()
        assert len(writer.folder.parts()) == 1
    assert keys(location) == every_key(30)


def test_buffered_rows_are_written_in_time_without_new_ones(
    tmp_path, manifest, make_rows, monkeypatch, wait_until
):
    monkeypatch.setattr("jtbf_dist.store.writer._MIN_WAIT_S", 0.1)
    with open_writer(Location.parse(tmp_path), print) as writer:
        writer.write_manifest(manifest)
        writer.store([pack(make_rows(POINTS, [0]), manifest.row_format, None)])
        wait_until(lambda: writer.store([]) or writer.folder.parts())
    assert keys(tmp_path) == every_key(1)


def test_retried_and_orphaned_tasks_add_no_rows(location, manifest, make_rows):
    def task(realizations):
        return pack(make_rows(POINTS, realizations), manifest.row_format, location)

    with open_writer(location, print) as writer:
        writer.write_manifest(manifest)
        task(range(10))  # its worker died before reporting
        writer.store([task(range(10))])
    with open_writer(location, print) as writer:
        writer.store([task(range(10, 17))])
        task(range(10, 20))  # from the first sweep's workers, cut another way
        writer.store([task(range(17, 30))])
    assert location.entries(STAGING) == []
    assert isinstance(task(range(20, 30)), StagedPart)  # and later still
    assert keys(location) == every_key(30)


def test_a_replaced_writer_cannot_store(s3_uri, manifest, make_rows, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", -1.0)
    location = Location.parse(s3_uri)
    with open_writer(location, print) as old:
        old.write_manifest(manifest)
        with open_writer(location, print) as new:
            new.store([pack(make_rows(POINTS, range(30)), manifest.row_format, None)])
        with pytest.raises(RunError, match="took over"):
            old.store([pack(make_rows(POINTS, range(10)), manifest.row_format, None)])
    assert keys(location) == every_key(30)


def test_a_worker_without_access_hands_its_part_over(s3_uri, manifest, make_rows):
    unreachable = Location.parse(s3_uri.replace("bucket-", "absent-"))
    handed = pack(make_rows(POINTS, range(9)), manifest.row_format, unreachable)
    assert isinstance(handed, EncodedPart)
    assert "Cannot write" in handed.staging_fault


def test_a_worker_writes_only_to_the_folder_of_its_own_writer(tmp_path, manifest, make_rows):
    def task(folder, marker_file):
        rows = make_rows(POINTS, range(9))
        return pack(rows, manifest.row_format, Location.parse(tmp_path / folder), marker_file)

    with open_writer(Location.parse(tmp_path / "run"), print) as first:
        first.write_manifest(manifest)
        shutil.copytree(tmp_path / "run", tmp_path / "copy")
        assert isinstance(task("run", first.marker_file), StagedPart)
        assert isinstance(task("copy", first.marker_file), EncodedPart)
        assert isinstance(task("absent", first.marker_file), EncodedPart)
        shutil.copytree(tmp_path / "run", tmp_path / "killed", ignore=lambda *_: ["claims"])
    assert isinstance(task("run", first.marker_file), EncodedPart)
    assert not (tmp_path / "absent").exists()

    late = task("killed", first.marker_file)  # from a worker that outlives its driver
    with open_writer(Location.parse(tmp_path / "killed"), print) as second:
        assert not second.can_read(late)
        assert isinstance(task("killed", first.marker_file), EncodedPart)
        assert not second.check_parts().valid


def test_a_staged_part_counts_only_once_all_of_it_is_there(tmp_path, manifest, make_rows):
    with open_writer(location := Location.parse(tmp_path), print) as writer:
        part = pack(make_rows(POINTS, range(9)), manifest.row_format, location, writer.marker_file)
        assert writer.can_read(part)
        file = tmp_path / [*part.staged.values()][-1].path
        file.write_bytes(file.read_bytes()[:-1])
        assert not writer.can_read(part)


@pytest.fixture
def sweep_once(manifest, make_rows):
    """Retries failed rows and fills a run up to `count`, in tasks of `length` realizations."""

    def sweep(location, count, length, failed=()):
        with open_writer(location, print) as writer:
            writer.write_manifest(manifest)
            for part in writer.check_parts().with_failures:
                writer.drop(part, failed_on(GRID))
            coverage = writer.check_parts().coverage
            for point in POINTS:
                for gap in coverage.gaps(point, range(count)):
                    for start in range(0, len(gap), length):
                        rows = make_rows([point], gap[start : start + length], failed)
                        writer.store([pack(rows, manifest.row_format, None)])
            writer.flush()

    return sweep


@pytest.mark.slow
def test_no_crash_point_loses_or_repeats_a_row(tmp_path, sweep_once, monkeypatch):
    """Cut a round of retrying and extending off at each of its changes to the disk in turn."""
    monkeypatch.setattr("os.fsync", lambda _: None)

    def dying(step):
        def run(location, path, *arguments, **options):
            # A dead process's claim is void, but this process lives on, so its claim must go.
            if "/claims/" not in path and next(steps) >= last_step:
                raise SystemExit
            step(location, path, *arguments, **options)

        return run

    sweep_once(Location.parse(tmp_path / "first"), 20, 6, failed={3, *range(6, 12), 19})
    for last_step in itertools.count():
        location = Location.parse(shutil.copytree(tmp_path / "first", tmp_path / str(last_step)))
        steps, crashed = itertools.count(), False
        with monkeypatch.context() as patch:
            for name in ("write_in_place", "move", "delete_file"):
                patch.setattr(Location, name, dying(getattr(Location, name)))
            try:
                sweep_once(location, 30, 7)
            except SystemExit:
                crashed = True
        assert max(keys(location).values()) == 1
        assert set(every_key(3)) <= set(keys(location))
        sweep_once(location, 30, 9)
        assert keys(location) == every_key(30)
        assert take_inventory(RunFolder.open(location)).statuses == {"zf": {"ok": 60}}
        folder = RunFolder.open(location)
        for stored in map(folder.read_with_metrics, folder.parts()):
            assert stored.metrics["seconds"].to_pylist() == stored.rows["sinr_db"][::2].to_pylist()
        if not crashed:
            break
    assert last_step > 10


def test_only_the_failed_rows_asked_for_are_dropped(location, manifest, make_rows):
    outside = Point("zf", (("gamma_db", 3.0), *POINTS[0].place[1:]))
    with open_writer(location, print) as writer:
        writer.write_manifest(manifest)
        rows = make_rows([POINTS[0], outside], range(40), failed={5, 35})
        writer.store([pack(rows, manifest.row_format, None)])
        writer.drop(*writer.check_parts().with_failures, failed_on(GRID))
        coverage = writer.check_parts().coverage
    assert coverage.gaps(POINTS[0], range(40)) == [range(5, 6)]
    assert coverage.gaps(outside, range(40)) == []


def test_whatever_is_not_a_valid_part_is_set_aside(location, manifest, make_rows):
    def part(realizations, **other):
        return encode(make_rows(POINTS, realizations).rows, replace(manifest.row_format, **other))

    invalid = {
        "cut.parquet": (part(range(10, 20))[:-30], "cut short"),
        "empty.parquet": (b"", "cut short"),
        "foreign.parquet": (part(range(20, 30), fingerprint="another"), "other settings"),
        "other.parquet": (encode(pa.table({"x": [1]}), manifest.row_format), "columns"),
        "twice.parquet": (part(range(5, 15)), "repeats rows"),
        "notes.txt": (b"hello", "not a result file"),
    }
    RunFolder.create(location, manifest).write_file("results/a.parquet", part(range(10)))
    for name, (data, _) in invalid.items():
        location.write_file(f"results/{name}", data)
    said = []
    with open_writer(location, said.append) as writer:
        assert writer.check_parts().coverage.gaps(POINTS[0], range(30)) == [range(10, 30)]
    for name, (_, words) in invalid.items():
        assert any(name in line and words in line for line in said)
    assert [entry.base_name for entry in location.entries("results")] == ["a.parquet"]
    assert len(location.entries("damaged")) == len(invalid)
