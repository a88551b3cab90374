"""Faults on a real Ray. Each run must end with the rows of an undisturbed one."""

import errno
import os
import re
import shutil
import signal
from collections import Counter
from dataclasses import replace
from pathlib import Path

import boto3
import numpy as np
import pyarrow.compute as pc
import pytest

from jtbf_dist import RunError
from jtbf_dist.analysis import aggregation, work_units
from jtbf_dist.analysis.shuffle import InlineRunner
from jtbf_dist.api import open_run, sweep
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.store.location import Location
from jtbf_dist.store.staging import MIN_PART_ROWS, StagedPart
from jtbf_dist.store.writer import Writer
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import dispatch, pools, table_tasks
from jtbf_dist.sweeping.driver import run_sweep
from jtbf_dist.sweeping.progress import PlainProgress, Progress
from jtbf_dist.sweeping.request import make_request

pytestmark = pytest.mark.slow
STUDY = {"gamma_db": "0:2:20", "schemes": "nr-jtbf,zf", "realizations": 2000}


@pytest.fixture(scope="module", autouse=True)
def _one_ray():
    with ray_session(None, 2):
        yield


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("undisturbed"), no_ray=True, **STUDY)


@pytest.fixture
def sabotage(monkeypatch):
    """Has workers call `fault(problem)` before each nr-jtbf design."""

    def install(fault):
        sound = SCHEMES["nr-jtbf"]

        def design(problem, solver):
            fault(problem)
            return sound.design(problem, solver)

        monkeypatch.setitem(SCHEMES, "nr-jtbf", replace(sound, design=design))

    return install


@pytest.mark.parametrize("workers", [1, 2])
def test_any_worker_count_gives_the_same_rows_and_tables(tmp_path, undisturbed, workers):
    request = make_request(make_study(**STUDY), tmp_path, workers=workers)
    tally = run_sweep(request, Progress()).tally
    assert open_run(tmp_path).rows().equals(undisturbed.rows())
    for table in Path(undisturbed.path, "tables").iterdir():
        assert (tmp_path / "tables" / table.name).read_bytes() == table.read_bytes()
    assert tally.designs == 2 * 11 * 2000
    assert 0 < tally.solving_cpu_s < tally.task_cpu_s


def test_an_interrupt_stores_every_finished_task(tmp_path, undisturbed, monkeypatch):
    class Interrupting(Progress):
        def update(self, tally, total):
            self.finished = tally.designs
            if tally.tasks > 5:
                signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("jtbf_dist.store.writer._MIN_WAIT_S", 100.0)
    progress, handler = Interrupting(), signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(make_request(make_study(**STUDY), tmp_path), progress)
    assert signal.getsignal(signal.SIGTERM) == handler
    assert 0 < len(open_run(tmp_path).rows()) == 3 * progress.finished < len(undisturbed.rows())
    assert sweep(out=tmp_path, **STUDY).rows().equals(undisturbed.rows())


def test_a_killed_worker_is_retried(tmp_path, undisturbed, sabotage, capsys):
    fuse = tmp_path / "fuse"
    fuse.touch()

    def die_once(problem):
        if len(problem) > 50 and fuse.exists():
            fuse.unlink(missing_ok=True)
            os.kill(os.getpid(), 9)

    sabotage(die_once)
    assert sweep(out=tmp_path / "run", **STUDY).rows().equals(undisturbed.rows())
    assert "was lost" in capsys.readouterr().err


def test_a_task_that_always_kills_its_worker_ends_the_sweep(tmp_path, sabotage, monkeypatch):
    monkeypatch.setattr(pools, "MAX_ATTEMPTS", 2)
    sabotage(lambda _: os._exit(1))
    with pytest.raises(RunError, match=r"died 2 times.*nr-jtbf on realizations 0 to 0"):
        sweep(out=tmp_path, schemes="nr-jtbf", realizations=1)


def test_a_solver_error_is_a_failed_row_until_retried(
    tmp_path, undisturbed, sabotage, monkeypatch, capsys
):
    unlucky = np.array([undisturbed.replay(k).h[0, 0, 0] for k in (7, 1234)])

    def fail_on_two(problem):
        if np.isin(problem.h[:, 0, 0, 0], unlucky).any():
            raise np.linalg.LinAlgError("singular")

    sabotage(fail_on_two)
    rows = sweep(out=tmp_path, **STUDY).rows()
    failed = rows.filter(pc.field("status") == "failed")
    assert set(failed["realization"].to_pylist()) == {7, 1234}
    assert len(failed) == failed["sinr_db"].null_count == 2 * 11 * 3
    said = capsys.readouterr().err
    assert "22 designs. --retry-failed" in said
    assert re.findall(r"failed on realization (\d+).*first of (\d+).*: (.*: .*)", said) == [
        ("7", "22", "LinAlgError: singular")
    ]
    assert open_run(tmp_path).replay(1234).cause == "LinAlgError: singular"
    monkeypatch.undo()
    assert sweep(out=tmp_path, **STUDY).rows().equals(rows)
    assert sweep(out=tmp_path, retry_failed=True, **STUDY).rows().equals(undisturbed.rows())
    assert "Computed 22 designs" in capsys.readouterr().err


def test_a_typo_in_a_built_in_scheme_stops_the_sweep(tmp_path, sabotage):
    sabotage(lambda problem: problem.h.reshape(7))
    with pytest.raises(RunError, match="ValueError: cannot reshape"):
        sweep(out=tmp_path, schemes="nr-jtbf", realizations=3)
    assert not len(open_run(tmp_path).rows())


def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path, undisturbed, monkeypatch):
    def fill_up(_):
        if any((tmp_path / "results").glob("*")):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="disk is full") as error:
        patch.setattr(os, "fsync", fill_up)
        sweep(out=tmp_path, **STUDY)
    assert "same command" in error.value.__notes__[0]
    assert len(open_run(tmp_path).rows()) > 0
    assert not any((tmp_path / ".writer" / "staged").iterdir())
    assert sweep(out=tmp_path, **STUDY).rows().equals(undisturbed.rows())


def test_a_damaged_part_is_named_set_aside_and_recomputed(tmp_path, undisturbed, capsys):
    sweep(out=tmp_path, **STUDY)
    part = max((tmp_path / "results").iterdir(), key=lambda path: path.stat().st_size)
    data = bytearray(part.read_bytes())
    data[len(data) // 2] ^= 1
    part.write_bytes(data)
    with pytest.raises(RunError, match=part.name):
        open_run(tmp_path).rows()
    assert sweep(out=tmp_path, **STUDY).rows().equals(undisturbed.rows())
    assert f"{part.name} is damaged" in capsys.readouterr().err
    assert [path.read_bytes() for path in (tmp_path / "damaged").iterdir()] == [data]


def test_on_s3_workers_write_the_parts_and_a_sweep_resumes(
    s3_uri, s3_endpoint, undisturbed, monkeypatch, capsys
):
    uri = s3_uri.replace("s3://", "s3://someone:hunter2@")
    store, outputs = Writer.store, []

    def store_until_a_worker_has_written(writer, new):
        store(writer, new)
        outputs.extend(new)
        if any(isinstance(output, StagedPart) for output in outputs):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Writer, "store", store_until_a_worker_has_written)
        sweep(out=uri, **STUDY)
    assert len(open_run(uri).rows()) >= MIN_PART_ROWS
    assert sweep(out=uri, **STUDY).rows().equals(undisturbed.rows())

    location = Location.parse(uri)
    listing = boto3.client("s3", endpoint_url=s3_endpoint).list_objects_v2(
        Bucket=location.root.partition("/")[0], Prefix="run/results"
    )
    assert all(entry["Key"].endswith(".parquet") for entry in listing["Contents"])
    seen = location.read_file("run.json").decode() + "".join(capsys.readouterr())
    assert "hunter2" not in seen
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in seen


def test_the_driver_writes_when_the_workers_cannot(s3_uri, undisturbed, monkeypatch, capsys):
    submit, closed = pools.RayPool.submit, Location.parse(s3_uri.replace("bucket-", "absent-"))

    def submit_without_access(pool, task):
        submit(pool, replace(task, location=task.location and closed))

    monkeypatch.setattr(pools.RayPool, "submit", submit_without_access)
    assert sweep(out=s3_uri, **STUDY).rows().equals(undisturbed.rows())
    assert capsys.readouterr().err.count("driver writes") == 1


@pytest.fixture
def moved_by_driver(monkeypatch):
    """Counts the parts that this process writes for a worker, and those that it reads."""
    moved, store, read = Counter(), Writer.store, Location.read_file

    def counting_store(writer, outputs):
        moved.update(type(output).__name__ for output in outputs)
        store(writer, outputs)

    def counting_read(location, path):
        moved["read"] += path.startswith("results/")
        return read(location, path)

    monkeypatch.setattr(Writer, "store", counting_store)
    monkeypatch.setattr(Location, "read_file", counting_read)
    monkeypatch.setattr(dispatch, "MIN_ROWS_FOR_RAY", 0)
    return moved


@pytest.mark.parametrize("disk", ["shared", "their own", "their own, little memory", "a copy"])
def test_parts_pass_through_the_driver_only_without_a_shared_disk(
    tmp_path, undisturbed, monkeypatch, capsys, moved_by_driver, disk
):
    submit, run, elsewhere = pools.RayPool.submit, tmp_path / "run", tmp_path / "elsewhere"

    def submit_to_another_disk(pool, task):
        if disk == "a copy" and not elsewhere.exists():  # as a sync tool makes it
            shutil.copytree(run, elsewhere)
        submit(pool, replace(task, location=task.location and Location.parse(elsewhere)))

    if disk != "shared":
        monkeypatch.setattr(pools.RayPool, "submit", submit_to_another_disk)
    if "little memory" in disk:
        monkeypatch.setattr(pools, "_HELD_SHARE", 0.005)
    tally = run_sweep(make_request(make_study(**STUDY), run), PlainProgress()).tally
    moved, parts = moved_by_driver, len(list(run.glob("results/*")))
    assert set(+moved) - {"RowsWithMetrics", "read"} == {
        "StagedPart" if disk == "shared" else "EncodedPart"
    }
    gathered = parts - moved["EncodedPart"]
    if "little memory" in disk:
        assert gathered < moved["read"] <= parts
    else:
        assert moved["read"] == (0 if disk == "shared" else gathered)
    assert capsys.readouterr().err.count("driver writes") == (disk == "a copy")
    assert elsewhere.exists() == (disk == "a copy")
    assert tally.designs == 2 * 11 * 2000
    assert open_run(run).rows().equals(undisturbed.rows())
    for table in Path(undisturbed.path, "tables").iterdir():
        assert (run / "tables" / table.name).read_bytes() == table.read_bytes()


@pytest.mark.parametrize(
    "fault", ["a worker dies", "no worker can read", "held parts are lost", "no read step works"]
)
def test_tables_from_the_workers_are_those_of_the_driver(tmp_path, monkeypatch, fault):
    (fuse := tmp_path / "fuse").touch()
    read, measured_here = table_tasks._run_read_step, []

    def faulty_read(step, *held):
        if fault == "a worker dies" and fuse.exists():
            fuse.unlink(missing_ok=True)
            os.kill(os.getpid(), 9)
        if held:
            fuse.unlink(missing_ok=True)
        if fault == "no read step works" or held:
            raise MemoryError
        if fault == "no worker can read":
            step = replace(step, location=Location.parse(tmp_path / "absent"))
        return read(step)

    if fault == "held parts are lost":
        monkeypatch.setattr(Writer, "marker_file", "absent")
    monkeypatch.setattr(table_tasks, "_run_read_step", faulty_read)
    monkeypatch.setattr(dispatch, "MIN_ROWS_FOR_RAY", 0)
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 1500)
    monkeypatch.setattr(work_units, "_BATCH_ROWS_PER_CORE", 8_000)
    monkeypatch.setattr(work_units, "_BUNDLE_ROWS", 6_000)
    monkeypatch.setattr(aggregation, "_MERGED_AT_ONCE", 3)
    study = STUDY | {"gamma_db": "0,10,20"}
    with monkeypatch.context() as patch:
        start = InlineRunner.start
        patch.setattr(InlineRunner, "start", lambda *a: measured_here.append(1) or start(*a))
        on_ray = sweep(out=tmp_path / "ray", **study)
    assert bool(measured_here) == (fault == "no read step works")
    assert fuse.exists() == (fault not in ("a worker dies", "held parts are lost"))
    monkeypatch.setattr(aggregation, "_MERGED_AT_ONCE", 2)
    assert on_ray.tables() == sweep(out=tmp_path / "here", no_ray=True, **study).tables()
