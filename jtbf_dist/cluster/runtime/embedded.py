"""Gives a sweep a private Ray: on loopback only, behind a one-off token, and gone afterwards.

This is the side of the driver, the process that runs the sweep. Ray itself is started by a second
process, the host (host.py), which can clean up even after the driver has been killed.
"""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from pathlib import Path

from jtbf_dist.cluster.runtime.environment import (
    LEAVE_GPUS_VISIBLE,
    LOOPBACK_ONLY,
    ONE_THREAD,
    SINGLE_MACHINE_TUNING,
    ray_environment,
)
from jtbf_dist.cluster.runtime.host import FAILED
from jtbf_dist.cluster.runtime.internals import require_names_of_private_ray
from jtbf_dist.cluster.runtime.process_tree import dead_children, kill_process_tree
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.system.background import in_background
from jtbf_dist.system.scratch import SCRATCH_VARIABLE, disk_full_message, has_room

# Ray's sockets lie 66 characters below this folder, and macOS allows a socket's path 103.
_MAX_SCRATCH_CHARS = 37
# Each worker is a Python process, and Ray starts them all at once.
_MAX_WORKERS_PER_CORE = 8
START_LIMIT_S = 120.0  # importing Ray from a busy shared disk can take a minute
_END_LIMIT_S = 15.0
_POLL_S = 0.5
_VITAL_PROCESSES = ("gcs_server", "raylet")  # Ray's head, and the manager of its node
_LOG_NAME = "ray.log"  # in the scratch folder, with what the host and Ray's processes print
_INFO_LINE = re.compile(r"\S+ \S+\s(I|INFO) ")  # a date, a time and the level


@contextmanager
def private_ray(workers: int | None) -> Iterator[str]:
    """Start Ray in a process of its own and give its address; this process holds the token.

    Raises MissingNameError if the installed Ray cannot be kept private.
    """
    cores = os.cpu_count() or 1
    if workers and workers > _MAX_WORKERS_PER_CORE * cores:
        raise InputError(
            f"--workers {workers} would swamp this machine, which has {cores} cores. "
            "Leave it out to use them all, or give a cluster's --address."
        )
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    shared = token | SINGLE_MACHINE_TUNING | LEAVE_GPUS_VISIBLE  # by Ray's processes and this one
    with (
        _scratch_folder() as scratch,
        _host(workers, Path(scratch), _host_environment(scratch) | shared) as host,
        ray_environment(shared | {SCRATCH_VARIABLE: scratch}),  # imports Ray while the host starts
    ):
        require_names_of_private_ray()
        yield _await_address(host, Path(scratch))


def did_not_start(cause: object) -> RunError:
    """Make the error for a private Ray that could not be started or joined."""
    return RunError(f"Ray did not start: {cause}\nUse --no-ray to run without it.")


@contextmanager
def _host(
    workers: int | None, scratch: Path, environment: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    """Run the host for the length of the block. Afterwards none of Ray's processes is left."""
    command = [sys.executable, "-P", "-m", "jtbf_dist.cluster.runtime.host"]
    if workers:
        command.append(str(workers))
    try:
        with (scratch / _LOG_NAME).open("ab") as log:
            host = subprocess.Popen(
                command,
                env=environment,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                # Ctrl-C is for the driver, which then saves finished work. These two keep it from
                # the host, on POSIX and on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
    except OSError as error:
        raise did_not_start(error) from None
    assert host.stdin is not None
    with host:
        try:
            yield host
        finally:
            # A byte tells the host to end. Closing the pipe would not, if a fork holds it open.
            with suppress(OSError):
                host.stdin.write(b"\n")
            with suppress(subprocess.TimeoutExpired):
                host.wait(_END_LIMIT_S)
            if host.returncode != 0:  # it is stuck or was killed, so it has not cleaned up
                kill_process_tree(host.pid)
                host.kill()


def _await_address(host: subprocess.Popen[bytes], scratch: Path) -> str:
    """Give the address that the host prints once Ray is up, or raise the reason why it is not."""
    assert host.stdout is not None
    line = in_background(host.stdout.readline)
    deadline = time.monotonic() + START_LIMIT_S
    cause = None
    while not cause and not wait([line], _POLL_S).done:
        # Ray itself would wait half a minute for a process that has died.
        if dead := [name for name in dead_children(host.pid) if name in _VITAL_PROCESSES]:
            cause = f"{dead[0]} has died: {_first_error(scratch)}"
        elif time.monotonic() > deadline:
            cause = f"it gave no answer in {START_LIMIT_S:.0f} s"
    if not cause:
        answer = line.result().decode(errors="replace").strip()
        if answer and not answer.startswith(FAILED):
            return answer
        cause = answer.removeprefix(FAILED).strip() or "its process ended"
    if scratch.is_dir() and not has_room(scratch):
        cause = disk_full_message(scratch.parent)
    kill_process_tree(host.pid)  # the host may be too deep inside Ray to hear that it should end
    raise did_not_start(cause)


def _first_error(scratch: Path) -> str:
    """Give the first complaint that Ray's processes have printed. A stack trace often follows."""
    for line in (scratch / _LOG_NAME).read_text("utf-8", "replace").splitlines():
        if line.strip() and not _INFO_LINE.match(line):
            return line
    return "it printed no error"


@contextmanager
def _scratch_folder() -> Iterator[str]:
    try:
        parent = _scratch_parent()
        if not has_room(parent) and os.access(parent, os.W_OK):
            raise did_not_start(disk_full_message(parent))
        scratch = tempfile.mkdtemp(prefix="jtbf-", dir=parent)
    except OSError as error:
        raise did_not_start(
            f"it needs a temporary folder ({error}). Set TMPDIR to a short, writable one."
        ) from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _scratch_parent() -> str:
    parent = tempfile.gettempdir()
    if sys.platform != "win32":  # where Ray has no socket files, and uses no shell
        is_plain = shlex.quote(parent) == parent  # Ray puts the path in command lines
        if not is_plain or len(parent) + len("/jtbf-12345678") > _MAX_SCRATCH_CHARS:
            return "/tmp"
    return parent


def _host_environment(scratch: str) -> dict[str, str]:
    """Give the environment of the host, which Ray's processes, and so the tasks, inherit."""
    # The user's RAY_* variables describe some other cluster.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {
        **inherited,
        **LOOPBACK_ONLY,
        **ONE_THREAD,
        # Otherwise Ray discards what a process prints before it has opened its own log.
        "RAY_LOG_TO_STDERR": "1",
        "RAY_BACKEND_LOG_LEVEL": "error",
        "RAY_TMPDIR": scratch,
        SCRATCH_VARIABLE: scratch,
        # Tasks import exactly what the driver does, however its path came about.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
